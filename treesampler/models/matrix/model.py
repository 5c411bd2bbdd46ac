"""The test of a binary matrix against all those with its margins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc

from treesampler.core import checks
from treesampler.core.kernel import Ints, Statistic
from treesampler.core.model import Model
from treesampler.core.problem import Problem
from treesampler.kernels.compiled import Builtin, Statistics, chosen_statistics, chosen_tails
from treesampler.models.matrix.chains import CHAINS, CURVEBALL, SWAP
from treesampler.models.matrix.inputs import matrix_input
from treesampler.models.matrix.kernel import MatrixKernel
from treesampler.models.matrix.pairs import PAIR_MEANINGS, PAIRS, PairLabels, Pairs
from treesampler.models.matrix.rasch import Groups
from treesampler.models.matrix.statistics import ANDERSEN_LR, MEANINGS, Margin

__all__ = ["CHAINS", "STATISTICS", "binary_matrix"]

#: Those that return one number, in the order of their codes.
STATISTICS = tuple(MEANINGS)
#: It changes whenever a seed would give other samples.
STREAM_VERSION = 1
_SOURCES = {
    "curveball": "Strona, Nappo, Boccacci, Fattorini and San-Miguel-Ayanz (2014). A fast and "
    "unbiased procedure to randomize ecological binary matrices with fixed row and column totals.",
    "rectangle-loop": "Wang (2020). A fast MCMC algorithm for the uniform sampling of binary "
    "matrices with fixed margins.",
    "swap": "Besag and Clifford (1989). Generalized Monte Carlo significance tests.",
    "c-score": "Stone and Roberts (1990). The checkerboard score and species distributions.",
    "s2": "Roberts and Stone (1990). Island-sharing by archipelago species.",
    "nodf": "Almeida-Neto, Guimarães, Guimarães, Loyola and Ulrich (2008). A consistent metric for "
    "nestedness analysis in ecological systems: reconciling concept and measurement.",
    "andersen-lr": "Andersen (1973). A goodness of fit test for the Rasch model.",
}


def binary_matrix(
    data: Any,
    *,
    statistic: Statistics = "c-score",
    chain: str = "curveball",
    groups: Any = None,
    alternative: str | Mapping[str, str] | None = None,
) -> Problem:
    """Test a binary matrix against the uniform law on those with its row and column sums.

    This is the Rasch model given its sufficient statistics, and ecology's fixed-fixed null.

    Parameters
    ----------
    data
        An array, a sparse matrix or a pandas frame of 0 and 1, or what `read_matrix` returns.
        Subjects and species are rows.
    statistic
        ``"c-score"``, ``"s2"``, ``"nodf"``, ``"max-correlation"``, ``"andersen-lr"``, ``"pairs"``,
        a function of a 2-D integer array, or a list or dict of these. ``"pairs"`` tests each pair
        of rows, by the number of columns that they share; see the result's ``entries``.
    chain
        ``"curveball"``, ``"rectangle-loop"`` or ``"swap"``. They have the same law.
    groups
        For ``"andersen-lr"``: one label for each row, or the name of a column of the frame. A
        series or a dict is matched to the rows by their labels. Without groups, the rows whose sum
        is at most the median are one group, and the rest another.
    alternative
        ``"greater"``, ``"less"``, ``"two-sided"``, or a dict of these by statistic. The default is
        two-sided for ``"pairs"``, and ``"greater"`` for the rest.

    Examples
    --------
    >>> import treesampler as ts
    >>> apart = [[1] * 6 + [0] * 6] * 4 + [[0] * 6 + [1] * 6] * 4
    >>> result = ts.run(ts.binary_matrix(apart), ts.serial(999, 30), seed=1)
    >>> round(result.statistic, 2), result.pvalue
    (20.57, 0.001)
    """
    chosen = chosen_statistics(statistic, [*STATISTICS, PAIRS])
    ours = {name: item for name, item in chosen.items() if isinstance(item, str)}
    chain_code = CHAINS.index(checks.choice(chain, "chain", CHAINS))
    given = matrix_input(data, groups)
    matrix, labels = given.values, given.groups
    height, width = matrix.shape
    rows = Margin.of(matrix.sum(axis=1, dtype=np.int64), width)
    columns = Margin.of(matrix.sum(axis=0, dtype=np.int64), height)
    grouped = labels is not None

    rasch = None
    if "andersen-lr" in ours.values():
        if labels is None:
            labels = (rows.sums > np.median(rows.sums)).astype(np.int64)
        rasch = Groups.of(labels, rows.sums, columns.sums)
    kernel = MatrixKernel(chain_code, rows, columns, rasch)

    def compiled(item: str | Statistic) -> Statistic:
        if not isinstance(item, str):
            return item
        if item == PAIRS:
            return Pairs(PairLabels.of(given.rows))
        return Builtin(kernel, STATISTICS.index(item), name=item)

    tails = chosen_tails(chosen, {PAIRS: "two-sided"}, alternative)
    # The chi-square approximation is of the upper tail only.
    asymptotic = {
        name: float(chdtrc(rasch.degrees_of_freedom, compiled(item)(matrix)))
        for name, item in ours.items()
        if rasch and rasch.degrees_of_freedom and item == "andersen-lr"
        if (tails.get(name) if isinstance(tails, Mapping) else tails) == "greater"
    }
    free = _free_margins(rows.sums, columns.sums)
    causes = _constant(*free, rasch)
    model = Model(
        null="the uniform law on binary matrices with the observed row and column sums",
        subject="matrix",
        warnings=(*given.warnings, *_doubts(rasch, grouped, unique=not len(free[0]))),
        meanings={name: MEANINGS.get(item, PAIR_MEANINGS) for name, item in ours.items()},
        asymptotic=asymptotic,
        effect_size=True,
        constant={name: causes[item] for name, item in ours.items() if item in causes},
        advice="" if chain_code == CURVEBALL else "The curveball chain moves faster.",
        read=given.read,
        facts=given.facts,
        references=[_SOURCES[key] for key in (chain, *ours.values()) if key in _SOURCES],
        steps=_default_steps(chain_code, rows.sums, width),
        identity=(
            "matrix", STREAM_VERSION, chain, rows.sums, columns.sums, labels if rasch else None
        ),
    )  # fmt: skip
    statistics = {name: compiled(item) for name, item in chosen.items()}
    return Problem(matrix, kernel, statistics, tails, model=model)


def _default_steps(chain: int, row_sums: Ints, width: int) -> int:
    """An L after which most cells have had a chance to change. It depends on the margins alone."""
    if chain == CURVEBALL:
        steps = 2.0 * len(row_sums)
    else:
        steps = len(row_sums) * width
        if chain == SWAP:  # It finds its checkerboards blindly, which costs more if rare.
            fill = int(row_sums.sum()) / steps
            steps /= max(2 * fill * (1 - fill), 1e-6)
    return int(np.clip(steps, 30, 20_000 if chain == CURVEBALL else 100_000))


def _free_margins(rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """The sums that are left when lines of all 0 or all 1 are taken out, again and again."""
    while True:
        size = len(rows) + len(columns)
        rows, columns = _without_constant(rows, columns)
        columns, rows = _without_constant(columns, rows)
        if len(rows) + len(columns) == size:
            return rows, columns


def _without_constant(lines: Ints, across: Ints) -> tuple[Ints, Ints]:
    full = lines == len(across)
    return lines[(lines > 0) & ~full], across - full.sum()


def _constant(rows: Ints, columns: Ints, rasch: Groups | None) -> dict[str, str]:
    """By statistic: why it cannot vary, where the free margins or the groups show that."""
    every = [*STATISTICS, PAIRS]
    if not len(rows):
        return dict.fromkeys(every, "no other matrix has these row and column sums")
    reordered = "{}all matrices with these sums differ only in the order of their {}"
    if set(columns) in ({1}, {len(rows) - 1}):
        reason = "only two rows can change, so " if len(rows) == 2 else ""
        return dict.fromkeys(every, reordered.format(reason, "columns"))
    causes = {}
    if set(rows) in ({1}, {len(columns) - 1}):
        reason = "only two columns can change, so " if len(columns) == 2 else ""
        causes = dict.fromkeys(STATISTICS[:ANDERSEN_LR], reordered.format(reason, "rows"))
    if rasch and not rasch.degrees_of_freedom:
        causes["andersen-lr"] = "no two groups inform on the same items"
    return causes


def _doubts(rasch: Groups | None, grouped: bool, unique: bool) -> tuple[str, ...]:
    if unique:
        return (
            "No other matrix has these row and column sums, since each row's ones lie within those "
            "of every fuller row. The chain cannot move, so p = 1.",
        )
    if rasch is None:
        unused = "The groups are not used: only andersen-lr reads them, and the null ignores them."
        return (unused,) if grouped else ()
    if not rasch.degrees_of_freedom:
        split = "groups" if grouped else "groups of the split at the median score"
        return (
            f"No two {split} have rows that inform on the same items, so andersen-lr is always 0 "
            "and its p = 1. Give other groups.",
        )
    return ()
