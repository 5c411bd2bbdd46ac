"""Statistics that look for one kind of departure: a trend, an odds ratio, too few heterozygotes."""

import math
from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import inlined, subroutine
from treesampler.models.table.statistics import PROBABILITY, Expected, measure
from treesampler.models.table.strata import Strata

CMH, TREND, ODDS_RATIO, HETEROZYGOTES = range(PROBABILITY + 1, PROBABILITY + 5)
#: The quadratic form of the CMH statistic has this many rows and columns at most.
MOST_CMH_CELLS = 1000
#: Two equal values can still be rounded apart. This relative tolerance spans that above 0.1.
TIE_TOLERANCE = 1e-8


class Association(NamedTuple):
    """What these statistics need. It depends on the margins alone."""

    #: By stratum, row and column: the number of the cell.
    cells: Ints
    #: For the CMH statistic: the mean of the sum of the strata, and a matrix that turns its
    #: deviations into uncorrelated ones of variance 1.
    means: Floats
    whitening: Floats
    #: For the trend: by row and column, the product of the scores; and the mean and the standard
    #: deviation of their sum over the subjects.
    products: Floats
    centre: float
    spread: float

    @classmethod
    def none(cls) -> Self:
        nothing = np.empty((0, 0))
        return cls(np.empty((0, 0, 0), np.int64), np.empty(0), nothing, nothing, 0.0, 0.0)

    @classmethod
    def of_genotypes(cls, alleles: int) -> Self:
        return cls.none()._replace(cells=np.arange(alleles**2).reshape(1, alleles, alleles))

    @classmethod
    def of_pairs(cls, expected: Floats, scores: Floats) -> Self:
        """For a symmetric table, the trend is the sum over the pairs of their change in score."""
        whole = _whole_if_decimal(scores)
        changes = whole - whole[:, None]
        spread = math.sqrt(math.fsum((expected * changes**2).ravel()))
        return cls.of_genotypes(len(scores))._replace(products=changes, spread=spread)

    @classmethod
    def of(cls, strata: Strata, codes: Collection[int], scores: list[Floats]) -> Self:
        association = cls.none()._replace(cells=strata.cells)
        if CMH in codes:
            means = strata.expected()[strata.cells].sum(axis=0).ravel()
            association = association._replace(means=means, whitening=_whitening(strata))
        if TREND in codes:
            down, across = map(_whole_if_decimal, scores)
            sizes = strata.sizes.astype(float)
            sums = (strata.rows * down).sum(axis=1) * (strata.columns * across).sum(axis=1)
            squares = _squares(strata.rows, down) * _squares(strata.columns, across)
            association = association._replace(
                products=np.outer(down, across),
                centre=math.fsum(sums / np.maximum(sizes, 1)),
                spread=math.sqrt(math.fsum(squares / np.maximum(sizes - 1, 1))),
            )
        return association


def _whole_if_decimal(scores: Floats) -> Floats:
    """Scores with the same trend that are small whole numbers, whose sums tie exactly."""
    scores = np.asarray(scores - scores.min())
    for digits in range(7):
        scaled = scores * 10**digits
        if np.allclose(scaled, np.rint(scaled), rtol=1e-12, atol=1e-9 * min(scaled.max(), 1)):
            return np.asarray(np.rint(scaled))
    return scores


def _squares(totals: Ints, scores: Floats) -> Floats:
    """By stratum, the sum over its subjects of the squared deviations of their scores."""
    # From a score that is in use, so that the sum is exactly 0 if no other is.
    shifted = scores - scores[totals.argmax(axis=1), None]
    means = (totals * shifted).sum(axis=1) / np.maximum(totals.sum(axis=1), 1)
    return np.asarray((totals * (shifted - means[:, None]) ** 2).sum(axis=1))


def _whitening(strata: Strata) -> Floats:
    size = strata.cells[0].size
    if size > MOST_CMH_CELLS:
        raise InputError(
            f"cmh takes at most {MOST_CMH_CELLS:,} cells in a stratum, not {size:,}. Use chi2, or "
            "merge levels."
        )
    informative = strata.sizes > 1
    sizes = strata.sizes[informative].astype(float)

    def covariances(totals: Ints) -> Floats:
        shares = totals[informative] / sizes[:, None]
        return np.asarray(shares[:, :, None] * (np.eye(shares.shape[1]) - shares[:, None, :]))

    down = covariances(strata.rows) * (sizes**2 / (sizes - 1))[:, None, None]
    covariance = np.einsum("kia,kjb->ijab", down, covariances(strata.columns)).reshape(size, size)
    deviations = np.sqrt(covariance.diagonal())
    scales = np.divide(1, deviations, out=np.zeros(size), where=deviations > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(scales, scales))
    kept = values > 1e-10
    return np.ascontiguousarray((vectors[:, kept] / np.sqrt(values[kept])).T * scales)


@inlined
def _cmh(counts: Ints, association: Association, sums: Floats) -> float:
    """Cochran, Mantel and Haenszel's statistic of general association."""
    strata, height, width = association.cells.shape
    for i in range(height):
        for j in range(width):
            count = 0
            for k in range(strata):
                count += counts[association.cells[k, i, j]]
            sums[i * width + j] = count - association.means[i * width + j]
    total = 0.0
    for row in range(len(association.whitening)):
        contrast = 0.0
        for cell in range(len(sums)):
            contrast += association.whitening[row, cell] * sums[cell]
        total += contrast * contrast
    return _rounded(total)


@inlined
def _rounded(value: float) -> float:
    """Keep 30 bits, so that values tie which differ by rounding alone."""
    grain = math.ldexp(1.0, max(0, math.frexp(value)[1]) - 30)
    return float(np.rint(value / grain)) * grain


@inlined
def _trend(counts: Ints, association: Association) -> float:
    """The sum over the subjects of the product of their two scores, standardised."""
    strata, height, width = association.cells.shape
    total = 0.0
    for k in range(strata):
        for i in range(height):
            for j in range(width):
                total += association.products[i, j] * counts[association.cells[k, i, j]]
    if not association.spread:
        return 0.0
    # Taking the centre away magnifies the sum's rounding error.
    return _rounded((total - association.centre) / association.spread)


@inlined
def _odds_ratio(counts: Ints, cells: Ints) -> float:
    """Mantel and Haenszel's, which for one table is ad / bc.

    The two most extreme tables have 0 and ∞. Adding halves would rank them among ordinary ones.
    """
    along = against = 0.0
    for k in range(len(cells)):
        a, b = float(counts[cells[k, 0, 0]]), float(counts[cells[k, 0, 1]])
        c, d = float(counts[cells[k, 1, 0]]), float(counts[cells[k, 1, 1]])
        size = max(a + b + c + d, 1.0)
        along += a * d / size
        against += b * c / size
    if against:
        return along / against
    return math.inf if along else 1.0


@subroutine
def _directed(code: int, counts: Ints, association: Association, sums: Floats) -> float:
    if code == CMH:
        return _cmh(counts, association, sums)
    if code == TREND:
        return _trend(counts, association)
    if code == ODDS_RATIO:
        return _odds_ratio(counts, association.cells)
    heterozygotes = 0
    for i in range(association.cells.shape[1]):
        for j in range(i):
            heterozygotes += counts[association.cells[0, i, j]]
    return float(heterozygotes)


@inlined
def any_statistic(
    code: int, counts: Ints, expected: Expected, association: Association, sums: Floats
) -> float:
    """One of these statistics, or one of the fit. ``sums`` is room as long as the means."""
    if code <= PROBABILITY:
        return measure(code, counts, expected)
    return _directed(code, counts, association, sums)
