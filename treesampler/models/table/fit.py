"""The fitted counts of a family, by maximum likelihood, and its degrees of freedom."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats
from treesampler.models.table.family import Family, Mask

#: Beyond these, a dense matrix or its rank would cost more than the test.
_MOST_DENSE_ENTRIES = 2 * 10**7
_MOST_RANKED_ROWS = 4000


class Fit(NamedTuple):
    #: 0 in exactly the cells that the sufficient statistics force to be empty.
    expected: Floats
    #: ``None`` if the model is too large to tell.
    degrees_of_freedom: int | None
    converged: bool = True


def fit(family: Family, occupied: Mask) -> Fit:
    """Fit the family. ``occupied`` marks any one table's positive cells; all give the same fit."""
    cells = family.open_cells
    if not cells.any():
        return Fit(np.zeros(cells.size), 0)
    if family.symmetric:
        sizes = family.matrix @ cells.astype(np.int64)
        means = family.matrix.T @ (family.statistics / np.maximum(sizes, 1))
        return Fit(means * cells, int(np.count_nonzero(sizes > 1)))
    converged = family.factorises
    if converged:
        expected = _product(family)
    elif family.margins:
        expected, converged = _scaled(family, cells, 300)
    if not converged:
        # The maximum may lie on the boundary, which no iteration reaches.
        cells = _fillable(family.matrix, cells, occupied)
        if family.margins and len(family.statistics) * cells.sum() > _MOST_DENSE_ENTRIES:
            expected, converged = _scaled(family, cells, 5000)
        else:
            expected, converged = _newton(family, cells)
    expected = np.where(cells, np.maximum(expected, 1e-200), 0.0)
    rank = _rank(family, cells)
    return Fit(expected, None if rank is None else int(cells.sum()) - rank, converged)


def _product(family: Family) -> Floats:
    first, *others = (totals.astype(float) for totals in family.level_totals())
    total = first.sum()
    if family.genotypes:
        ways = np.tri(len(first)) + np.tri(len(first), k=-1)
        return np.ravel(ways * np.outer(first, first) / (2 * total))
    for totals in others:
        first = np.outer(first, totals).ravel() / total
    return first


def _scaled(family: Family, cells: Mask, sweeps: int) -> tuple[Floats, bool]:
    """Iterative proportional fitting."""
    fitted = np.where(cells, np.exp(family.log_base), 0.0).reshape(family.shape)
    targets = family.margin_tables()
    for _ in range(sweeps):
        error = 0.0
        for margin, target in zip(family.margins, targets, strict=True):
            sums = fitted.sum(axis=tuple(set(range(fitted.ndim)) - margin), keepdims=True)
            factors = np.divide(target, sums, out=np.ones(sums.shape), where=sums > 0)
            fitted *= factors
            error = max(error, np.abs(factors - 1).max())
        if error < 2e-14:
            break
    return fitted.ravel(), error < 1e-12


def _fillable(matrix: sparse.csr_array, cells: Mask, occupied: Mask) -> Mask:
    """The cells that are positive in some real table with the same sufficient statistics.

    A linear program seeks a direction that keeps the statistics, lowers no empty cell, and raises
    as many as it can. Unlike one on the statistics themselves, it has no large numbers in it.
    """
    empty, full = np.flatnonzero(cells & ~occupied), np.flatnonzero(occupied)
    if not len(empty):
        return cells
    from scipy.optimize import linprog  # Slow to import, and seldom needed.

    sizes = [len(empty), len(empty), len(full)]
    solution = linprog(  # type: ignore[call-overload]  # The stubs omit sparse constraints.
        np.repeat([-1.0, 0.0, 0.0], sizes),
        A_eq=matrix[:, np.concatenate([empty, empty, full])],
        b_eq=np.zeros(matrix.shape[0]),
        bounds=np.repeat([[0, 1], [0, np.inf], [-np.inf, np.inf]], sizes, axis=0),
    )
    if not solution.success:
        raise InputError(f"The model cannot be fitted to these counts: {solution.message}")
    fillable = cells.copy()
    fillable[empty] = solution.x[: len(empty)] > 0.5
    return fillable


def _newton(family: Family, cells: Mask) -> tuple[Floats, bool]:
    """Poisson regression, in an orthonormal basis of the model."""
    expected = np.zeros(cells.size)
    if not cells.any():
        return expected, True
    rows = family.matrix[:, np.flatnonzero(cells)].toarray().astype(float)
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1)
    left, values, basis = np.linalg.svd(rows / norms[:, None], full_matrices=False)
    kept = values > values[0] * max(rows.shape) * np.finfo(float).eps
    basis, to_basis = basis[kept], (left[:, kept] / values[kept]).T / norms
    guess = np.abs(to_basis @ family.statistics @ basis) + 0.5
    logs = family.log_base[cells]
    logs = logs + basis @ (np.log(guess) - logs) @ basis
    converged = False
    for _ in range(1000):
        means = np.exp(np.minimum(logs, 300))
        gradient = to_basis @ (family.statistics - rows @ means)
        step = np.linalg.lstsq(basis * means @ basis.T, gradient)[0]
        change = step @ basis
        # A Newton step that raises no mean by more than a factor e always gains likelihood.
        logs += change / max(1.0, change.max())
        if converged := bool(gradient @ step < 1e-20 * (1 + means.sum())):
            break
    expected[cells] = np.exp(np.minimum(logs, 300))
    return expected, converged


def _rank(family: Family, cells: Mask) -> int | None:
    """The number of parameters that the model has on these cells."""
    levels = [int(np.count_nonzero(totals)) for totals in family.level_totals()]
    if family.genotypes and family.factorises:
        return levels[0]
    if family.margins and cells.sum() == math.prod(levels):
        terms = {
            term
            for margin in family.margins
            for size in range(len(margin) + 1)
            for term in itertools.combinations(sorted(margin), size)
        }
        return sum(math.prod(levels[axis] - 1 for axis in term) for term in terms)
    rows = family.matrix[:, np.flatnonzero(cells)].astype(float)
    if not rows.count_nonzero():
        return 0
    if not family.margins:
        dense = rows.toarray()
        return int(np.linalg.matrix_rank(dense / np.maximum(abs(dense).max(axis=1), 1)[:, None]))
    if min(rows.shape) > _MOST_RANKED_ROWS:
        return None
    gram = rows @ rows.T if rows.shape[0] < rows.shape[1] else rows.T @ rows
    return int(np.linalg.matrix_rank(gram.toarray(), hermitian=True))
