"""Exact conditional tests of a table of counts."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.problem import Problem
from treesampler.data.labelled import Counts, numbered
from treesampler.kernels.compiled import Statistics
from treesampler.models.table import frames, inputs
from treesampler.models.table.family import Axes, hardy_weinberg, log_linear
from treesampler.models.table.problem import table_problem
from treesampler.models.table.strata import Strata

__all__ = ["MODELS", "count_table", "exponential_family"]

_NULLS = {
    "independence": "independence of the table's axes, given their totals",
    "no-three-way": "no three-way interaction, given the two-way margins",
    "hardy-weinberg": "Hardy–Weinberg equilibrium, given the counts of the alleles",
}
MODELS = tuple(_NULLS)


def count_table(
    data: Any,
    *,
    factors: Sequence[Any] | None = None,
    count: Any = None,
    drop_missing: bool = False,
    model: str = "independence",
    given: Any = None,
    margins: Any = None,
    structural_zeros: Any = None,
    sampler: str | None = None,
    moves: Any = None,
    statistic: Statistics | None = None,
    scores: Mapping[Any, Any] | None = None,
    alternative: str | Mapping[str, str] | None = None,
) -> Problem:
    """Test a table of counts against a model, given the model's sufficient statistics.

    Parameters
    ----------
    data
        Counts with an axis for each factor: an array, a sparse matrix, a pandas frame, a series
        with an index level for each factor, or what `read_counts` returns. For Hardy–Weinberg, a
        square table with one triangle filled in, or a dict or a series of counts by genotype.
    factors, count
        For a frame or a dict of columns: the columns of the factors, and that of the counts.
        Without ``count``, each row is one subject.
    drop_missing
        Whether to drop, and count, the rows that lack a level. Otherwise they are refused.
    model
        ``"independence"`` of all axes, ``"no-three-way"`` interaction, or ``"hardy-weinberg"``.
    given
        One or more factors, by name or axis. The others are tested for independence within each
        stratum of these.
    margins
        In place of ``model``, any log-linear model: the margins that it fixes, as tuples of axes
        or of the factors' names.
    structural_zeros
        The cells that cannot occur: a bool array of the table's shape, or a list of indices.
    sampler
        ``"exact"`` draws independent tables, and is the default for two independent factors, alone
        or within strata. ``"chain"`` uses a Markov chain, as every other model does.
    moves
        ``None`` for the built-in moves, ``"4ti2"`` for a Markov basis from that program, or a list
        of integer arrays of the table's shape.
    statistic
        ``"chi2"``, ``"g2"``, ``"probability"`` (its logarithm, which orders tables as Fisher's test
        does); for two independent factors ``"cmh"``, ``"trend"`` and ``"odds-ratio"``; for
        genotypes ``"heterozygotes"``; a function of an integer array; or a list or dict of these.
        The default is ``"cmh"`` for two factors within given strata, and otherwise ``"chi2"``.
    scores
        For ``"trend"``: by factor, the scores of its levels, as a list or as a dict by level.
    alternative
        ``"greater"``, ``"less"``, ``"two-sided"``, or a dict of these by statistic. The default is
        ``"less"`` for ``"probability"``, ``"two-sided"`` for ``"trend"``, ``"odds-ratio"`` and
        ``"heterozygotes"``, and ``"greater"`` for the rest.

    Examples
    --------
    >>> import treesampler as ts
    >>> problem = ts.count_table([[3, 1], [1, 3]], statistic="probability")
    >>> round(ts.run(problem, seed=1).pvalue, 1)
    0.5
    """
    genotypes = checks.choice(model, "model", MODELS) == "hardy-weinberg"
    if margins is not None and model != "independence":
        raise InputError("Give model or margins, not both.")
    if given is not None and (margins is not None or model != "independence"):
        raise InputError("given is for the model of independence, and takes no margins.")
    strata = [] if given is None else [given] if np.ndim(given) == 0 else list(given)
    if factors is not None:
        factors = [factors] if isinstance(factors, str | int) else list(factors)
        named = [str(factor).casefold() for factor in factors]
        factors += [key for key in strata if isinstance(key, str) and key.casefold() not in named]
    table = frames.labelled_counts(data, factors, count, drop_missing, structural_zeros, genotypes)
    counts = table.values
    structural_zeros = frames.aligned_zeros(structural_zeros, table)
    zeros = inputs.checked_zeros(structural_zeros, counts, triangle=genotypes)
    within = frozenset(inputs.axis_of(table, key, "An axis in given") for key in strata)
    if genotypes:
        family = hardy_weinberg(counts, zeros)
    else:
        family = log_linear(counts, _margins(model, margins, within, table), zeros)
    is_array = isinstance(data, np.ndarray | list | tuple)
    inputs.refuse_filled_zeros(family, counts, None if is_array else table.levels)
    null = _NULLS[model]
    if within:
        tested = " and ".join(name for axis, name in enumerate(table.names) if axis not in within)
        stratum = " and ".join(table.names[axis] for axis in sorted(within))
        null = (
            f"independence of {tested} within each stratum of {stratum}, given the strata's totals"
        )
    elif margins is not None:
        keys: Sequence[Any] = range(counts.ndim) if is_array else table.names
        listed = ", ".join(str([keys[axis] for axis in sorted(m)]) for m in family.margins)
        null = f"the log-linear model with the margins {listed}, given those margins"
    if family.has_holes:
        null += " and the structural zeros"
    null += f", for a {' × '.join(map(str, counts.shape))} table that adds up to {counts.sum():,}"
    if statistic is None:
        statistic = "cmh" if within and Strata.of(family) else "chi2"
    return table_problem(table, family, null, sampler, moves, statistic, scores, alternative)


def exponential_family(
    counts: Any,
    matrix: Any,
    *,
    moves: Any = None,
    log_base: Any = None,
    statistic: Statistics = "chi2",
    alternative: str | Mapping[str, str] | None = None,
) -> Problem:
    """Test counts against a discrete exponential family, given its sufficient statistics.

    The counts are Poisson with log means ``log_base + θ @ matrix``, or multinomial if a row of
    ``matrix`` is all ones. Given ``matrix @ counts``, their law is ∝ ∏ exp(log_base·x) / x!.

    Parameters
    ----------
    counts
        An array of counts, of any shape.
    matrix
        Integers: a row for each sufficient statistic, and a column for each cell, in C order.
    moves, statistic, alternative
        As in `count_table`.
    log_base
        For each cell, the logarithm of its base measure or exposure; -inf for a structural zero.

    Examples
    --------
    Do five counts follow a log-linear trend?

    >>> import treesampler as ts
    >>> problem = ts.exponential_family([30, 2, 1, 3, 25], [[1, 1, 1, 1, 1], [0, 1, 2, 3, 4]])
    >>> ts.run(problem, ts.serial(999, 100), seed=1).pvalue
    0.001
    """
    if np.ma.is_masked(counts) and np.size(log_base) == counts.size and log_base is not None:
        counts = inputs.unmasked(counts, np.reshape(np.equal(log_base, -np.inf), counts.shape))
    values = inputs.checked_counts(counts, "counts", 1)
    family = inputs.checked_family(values, matrix, log_base)
    inputs.refuse_filled_zeros(family, values, None)
    null = "the given exponential family, given its sufficient statistics"
    names = [f"axis {axis}" for axis in range(values.ndim)]
    table = Counts(values, names, [numbered(size) for size in values.shape])
    return table_problem(table, family, null, None, moves, statistic, None, alternative)


def _margins(model: str, margins: Any, within: Axes, table: Counts) -> list[Axes]:
    axes = len(table.names)
    if margins is not None:
        return inputs.checked_margins(margins, table)
    if model == "no-three-way":
        if axes < 3:
            raise InputError(
                f"no-three-way needs a table with at least 3 axes, but data has {axes}."
            )
        return [frozenset(margin) for margin in itertools.combinations(range(axes), 2)]
    if axes - len(within) < 2:
        raise InputError(
            f"The table's factors are {', '.join(table.names)}, so the strata leave fewer than two "
            "to test."
        )
    return [within | {axis} for axis in range(axes) if axis not in within]
