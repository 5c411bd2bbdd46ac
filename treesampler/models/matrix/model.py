"""The test of a binary matrix against all those with its margins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.problem import Details, Problem
from treesampler.kernels.compiled import Builtin, Statistics, chosen_statistics, chosen_tails
from treesampler.models.matrix.chains import CHAINS, CURVEBALL, SWAP
from treesampler.models.matrix.inputs import checked_matrix, group_numbers, split_off_groups
from treesampler.models.matrix.kernel import MatrixKernel
from treesampler.models.matrix.packed import Matrix, pack
from treesampler.models.matrix.rasch import Groups
from treesampler.models.matrix.statistics import ANDERSEN_LR, MEANINGS, Margin

__all__ = ["CHAINS", "STATISTICS", "binary_matrix", "default_steps"]

STATISTICS = tuple(MEANINGS)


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
        An array or a pandas frame of 0 and 1. Subjects and species are rows.
    statistic
        ``"c-score"``, ``"s2"``, ``"nodf"``, ``"max-correlation"``, ``"andersen-lr"``, a function of
        a 2-D integer array, or a list or dict of these.
    chain
        ``"curveball"``, ``"rectangle-loop"`` or ``"swap"``. They have the same law.
    groups
        For ``"andersen-lr"``: one label for each row, or the name of a column of the frame. Without
        it, the rows whose sum is at most the median are one group, and the rest another.
    alternative
        ``"greater"`` (the default), ``"less"``, ``"two-sided"``, or a dict of these by statistic.

    Examples
    --------
    >>> import treesampler as ts
    >>> apart = [[1] * 6 + [0] * 6] * 4 + [[0] * 6 + [1] * 6] * 4
    >>> result = ts.run(ts.binary_matrix(apart), ts.serial(999, 30), seed=1)
    >>> round(result.statistic, 2), result.pvalue
    (20.57, 0.001)
    """
    chosen = chosen_statistics(statistic, STATISTICS)
    codes = {name: STATISTICS.index(s) for name, s in chosen.items() if isinstance(s, str)}
    chain_code = CHAINS.index(checks.choice(chain, "chain", CHAINS))
    data, groups = split_off_groups(data, groups)
    matrix = checked_matrix(data)
    height, width = matrix.shape
    rows = Margin.of(matrix.sum(axis=1, dtype=np.int64), width)
    columns = Margin.of(matrix.sum(axis=0, dtype=np.int64), height)
    labels = None if groups is None else group_numbers(groups, height)

    rasch = None
    if ANDERSEN_LR in codes.values():
        if labels is None:
            labels = (rows.sums > np.median(rows.sums)).astype(np.int64)
        rasch = Groups.of(labels, rows.sums, columns.sums)
    kernel = MatrixKernel(chain_code, rows, columns, rasch)

    asymptotic = {}
    if rasch and rasch.degrees_of_freedom:
        tail = float(chdtrc(rasch.degrees_of_freedom, Builtin(kernel, ANDERSEN_LR)(matrix)))
        asymptotic = {name: tail for name, code in codes.items() if code == ANDERSEN_LR}
    tails = chosen_tails(chosen, {}, alternative)
    details = Details(
        subject="matrix",
        null="the uniform law on binary matrices with the observed row and column sums",
        warnings=_doubts(matrix, kernel, grouped=groups is not None),
        meanings={name: MEANINGS[STATISTICS[code]] for name, code in codes.items()},
        # The chi-square approximation is of the upper tail only.
        asymptotic={
            name: tail
            for name, tail in asymptotic.items()
            if (tails.get(name) if isinstance(tails, Mapping) else tails) == "greater"
        },
        effect_size=True,
    )
    functions = {
        name: Builtin(kernel, codes[name]) if isinstance(item, str) else item
        for name, item in chosen.items()
    }
    return Problem(matrix, kernel, functions, tails, _details=details)


def default_steps(problem: Problem) -> int:
    """An L after which most cells have had a chance to change. It depends on the margins alone."""
    kernel = problem.kernel
    if not isinstance(kernel, MatrixKernel):
        raise InputError("problem must come from binary_matrix().")
    height, width = kernel.shape
    if kernel.chain == CURVEBALL:
        steps = 2.0 * height
    else:
        steps = height * width
        if kernel.chain == SWAP:  # It finds its checkerboards blindly, which costs more if rare.
            fill = int(kernel.rows.sums.sum()) / steps
            steps /= max(2 * fill * (1 - fill), 1e-6)
    return int(np.clip(steps, 30, 20_000 if kernel.chain == CURVEBALL else 100_000))


def _doubts(matrix: Matrix, kernel: MatrixKernel, grouped: bool) -> tuple[str, ...]:
    falling = pack(matrix)[kernel.rows.order]
    if not (falling[1:] & ~falling[:-1]).any():
        return (
            "No other matrix has these row and column sums, since each row's ones lie within those "
            "of every fuller row. The chain cannot move, so p = 1.",
        )
    if kernel.groups is None:
        unused = "The groups are not used: only andersen-lr reads them, and the null ignores them."
        return (unused,) if grouped else ()
    if not kernel.groups.degrees_of_freedom:
        split = "groups" if grouped else "groups of the split at the median score"
        return (
            f"No two {split} have rows that inform on the same items, so andersen-lr is always 0 "
            "and its p = 1. Give other groups.",
        )
    return ()
