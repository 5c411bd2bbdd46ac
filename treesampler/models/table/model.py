"""Exact conditional tests of a table of counts."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Ints
from treesampler.core.problem import Details, Problem
from treesampler.core.streams import stream
from treesampler.kernels.compiled import Builtin, Statistics, chosen_statistics, chosen_tails
from treesampler.models.table import bases, inputs
from treesampler.models.table.family import Axes, Family, hardy_weinberg, log_linear
from treesampler.models.table.fit import Fit, fit
from treesampler.models.table.kernel import Law, MoveKernel, ShuffleKernel, TableKernel
from treesampler.models.table.markov import markov_basis
from treesampler.models.table.statistics import MEANINGS, PROBABILITY, Expected

__all__ = ["MODELS", "STATISTICS", "count_table", "default_steps", "exponential_family"]

STATISTICS = tuple(MEANINGS)
_NULLS = {
    "independence": "independence of the table's axes, given their totals",
    "no-three-way": "no three-way interaction, given the two-way margins",
    "hardy-weinberg": "Hardy–Weinberg equilibrium, given the counts of the alleles",
}
MODELS = tuple(_NULLS)

#: With more subjects than this to a cell, or in all, moves mix faster than shuffles.
_SHUFFLED_PER_CELL, _MOST_SHUFFLED = 20, 2**21
_TRIAL_STEPS = 2**20
_COMPLETE = '4ti2 computes a complete basis: moves="4ti2", or --moves 4ti2.'


def count_table(
    data: Any,
    *,
    model: str = "independence",
    margins: Any = None,
    structural_zeros: Any = None,
    moves: Any = None,
    statistic: Statistics = "chi2",
    alternative: str | Mapping[str, str] | None = None,
) -> Problem:
    """Test a table of counts against a model, given the model's sufficient statistics.

    Parameters
    ----------
    data
        An array or a pandas frame of counts, with an axis for each factor. For Hardy–Weinberg, a
        square table of genotypes with one triangle filled in.
    model
        ``"independence"`` of all axes, ``"no-three-way"`` interaction, or ``"hardy-weinberg"``.
    margins
        In place of ``model``, any log-linear model: the margins that it fixes, as tuples of axes.
    structural_zeros
        The cells that cannot occur: a bool array of the table's shape, or a list of indices.
    moves
        ``None`` for the built-in moves, ``"4ti2"`` for a Markov basis from that program, or a list
        of integer arrays of the table's shape.
    statistic
        ``"chi2"``, ``"g2"``, ``"probability"`` (its logarithm, which orders tables as Fisher's test
        does), a function of an integer array, or a list or dict of these.
    alternative
        ``"greater"``, ``"less"``, ``"two-sided"``, or a dict of these by statistic. The default is
        ``"less"`` for ``"probability"`` and ``"greater"`` for the rest.

    Examples
    --------
    >>> import treesampler as ts
    >>> problem = ts.count_table([[3, 1], [1, 3]], statistic="probability")
    >>> result = ts.run(problem, ts.serial(99_999, 30), seed=1)
    >>> round(result.pvalue, 1)
    0.5
    """
    genotypes = checks.choice(model, "model", MODELS) == "hardy-weinberg"
    if margins is not None and model != "independence":
        raise InputError("Give model or margins, not both.")
    counts = inputs.checked_counts(data, "data", 2, triangle=genotypes)
    zeros = inputs.checked_zeros(structural_zeros, counts, triangle=genotypes)
    if genotypes:
        family = hardy_weinberg(counts, zeros)
    else:
        family = log_linear(counts, _margins(model, margins, counts.ndim), zeros)
    inputs.refuse_filled_zeros(family, counts, data)
    null = _NULLS[model]
    if margins is not None:
        named = ", ".join(str(sorted(margin)) for margin in family.margins)
        null = f"the log-linear model with the margins {named}, given those margins"
    if family.has_holes:
        null += " and the structural zeros"
    null += f", for a {' × '.join(map(str, counts.shape))} table that adds up to {counts.sum():,}"
    return _problem(counts, family, null, moves, statistic, alternative)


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
    table = inputs.checked_counts(counts, "counts", 1)
    family = inputs.checked_family(table, matrix, log_base)
    inputs.refuse_filled_zeros(family, table, counts)
    null = "the given exponential family, given its sufficient statistics"
    return _problem(table, family, null, moves, statistic, alternative)


def default_steps(problem: Problem) -> int:
    """An L after which most cells have had a chance to change. It depends on the margins alone."""
    if not isinstance(problem.kernel, TableKernel):
        raise InputError("problem must come from count_table() or exponential_family().")
    return problem.kernel.default_steps


def _margins(model: str, margins: Any, axes: int) -> list[Axes]:
    if margins is not None:
        return inputs.checked_margins(margins, axes)
    if model == "no-three-way" and axes < 3:
        raise InputError(f"no-three-way needs a table with at least 3 axes, but data has {axes}.")
    size = 1 if model == "independence" else 2
    return [frozenset(margin) for margin in itertools.combinations(range(axes), size)]


def _problem(
    counts: Ints,
    family: Family,
    null: str,
    moves: Any,
    statistic: Statistics,
    alternative: str | Mapping[str, str] | None,
) -> Problem:
    chosen = chosen_statistics(statistic, STATISTICS)
    tails = chosen_tails(chosen, {"probability": "less"}, alternative)
    fitted = fit(family, counts.ravel() > 0)
    kernel, caveats = _kernel(family, fitted, moves)
    functions, meanings, asymptotic = {}, {}, {}
    for name, item in chosen.items():
        if not isinstance(item, str):
            functions[name] = item
            continue
        code = STATISTICS.index(item)
        functions[name], meanings[name] = Builtin(kernel, code), MEANINGS[item]
        # The chi-square approximation is of the upper tail only.
        upper = (tails.get(name) if isinstance(tails, Mapping) else tails) == "greater"
        if upper and code != PROBABILITY and fitted.degrees_of_freedom:
            asymptotic[name] = float(chdtrc(fitted.degrees_of_freedom, functions[name](counts)))
    details = Details(
        subject="table",
        null=null,
        caveats=caveats,
        warnings=_doubts(counts, kernel, fitted, complete=not caveats),
        meanings=meanings,
        asymptotic=asymptotic,
    )
    return Problem(counts, kernel, functions, tails, _details=details)


def _kernel(family: Family, fitted: Fit, moves: Any) -> tuple[TableKernel, tuple[str, ...]]:
    """The chain, and what must be said of its moves."""
    support, freedom = fitted.expected > 0, fitted.degrees_of_freedom
    expected, law = Expected.of(family, fitted.expected), Law.of(family, fitted.expected)
    cells = int(support.sum())
    listed, doubted = None, ""
    if isinstance(moves, str):
        checks.choice(moves, "moves", ["4ti2"])
    elif moves is not None:
        listed, doubted = inputs.checked_moves(moves, family), "given"

    if freedom == 0:
        basis, doubted = bases.assemble(family, support), ""
    elif isinstance(moves, str):
        listed = bases.spread(markov_basis(family.matrix[:, expected.cells]), support)
        basis = bases.assemble(family, support, listed)
    elif listed is not None:
        basis = bases.assemble(family, support, listed)
    elif family.factorises and (subjects := _subjects(family)) <= min(
        _SHUFFLED_PER_CELL * cells, _MOST_SHUFFLED
    ):
        steps = int(np.clip(subjects * len(family.shape) // 2, 30, 100_000))
        return ShuffleKernel(family.shape, expected, steps, law.places, family.genotypes), ()
    else:
        basis, complete = bases.built_in(family, support, freedom)
        doubted = "" if complete else "built-in"

    caveat = (
        f"The {doubted} moves may not connect all the tables that share these sufficient "
        f"statistics. The p-value is valid, but the test may lose power. {_COMPLETE}"
    )
    steps = int(np.clip(20 * (cells if freedom is None else freedom), 100, 50_000))
    return MoveKernel(family.shape, expected, steps, law, basis), (caveat,) if doubted else ()


def _subjects(family: Family) -> int:
    return int(family.level_totals()[0].sum()) // (2 if family.genotypes else 1)


def _doubts(counts: Ints, kernel: TableKernel, fitted: Fit, complete: bool) -> tuple[str, ...]:
    if fitted.degrees_of_freedom == 0:
        return (
            "No other table has these sufficient statistics: they fix every cell. The chain "
            "cannot move, so p = 1.",
        )
    cursor = kernel.begin(counts, stream(0, "trial"))
    if not any(kernel.advance(cursor, 2**10, False) for _ in range(_TRIAL_STEPS // 2**10)):
        stuck = f"The chain did not move in {_TRIAL_STEPS:,} trial steps, so expect p = 1."
        if complete:
            return (f"{stuck} No other table seems to have these sufficient statistics.",)
        return (f"{stuck} Every move that it drew was refused. {_COMPLETE}",)
    if not fitted.converged:
        return (
            "The fit of the model did not converge. The p-value is valid, but chi2, g2 and their "
            "asymptotic p-values are approximate.",
        )
    return ()
