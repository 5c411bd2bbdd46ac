"""A null for counts: P(x) ∝ ∏ exp(log_base·x) / x! on the tables with given ``matrix @ x``."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import numpy.typing as npt
from scipy import sparse

from treesampler.core.kernel import Floats, Ints

Mask: TypeAlias = npt.NDArray[np.bool_]
Axes: TypeAlias = frozenset[int]


@dataclass(frozen=True, eq=False)
class Family:
    """The law of a table given its sufficient statistics. Cells are numbered in C order.

    It holds nothing of the observed table but those statistics, so that no fit and no move that is
    made from it can favour X0 over the samples.
    """

    shape: tuple[int, ...]
    matrix: sparse.csr_array
    statistics: Ints
    #: −∞ at a structural zero.
    log_base: Floats
    #: For a log-linear model: its margins, whose cells are the rows of ``matrix``, in order.
    margins: tuple[Axes, ...] = ()
    genotypes: bool = False
    #: Whether each sum is of a cell and its mirror image.
    symmetric: bool = False

    @property
    def unforced(self) -> Mask:
        """The cells that are not in a sum that is 0."""
        signed = abs(self.matrix).sum(axis=1) != self.matrix.sum(axis=1)
        empty = (self.statistics == 0) & ~signed
        unforced: Mask = self.matrix.T @ empty.astype(np.int64) == 0
        if self.genotypes:
            unforced &= np.tri(self.shape[0], dtype=bool).ravel()
        return unforced

    @property
    def open_cells(self) -> Mask:
        """The cells that are neither that, nor structural zeros."""
        return self.unforced & np.isfinite(self.log_base)

    @property
    def has_holes(self) -> bool:
        """Whether a structural zero rules out a table."""
        return bool((self.unforced & np.isinf(self.log_base)).any())

    @property
    def factorises(self) -> bool:
        """Whether this is plain independence or Hardy–Weinberg, which have closed forms."""
        singles = tuple(frozenset({axis}) for axis in range(len(self.shape)))
        return (self.genotypes or self.margins == singles) and not self.has_holes

    def margin_tables(self) -> list[Ints]:
        """Each margin of a log-linear model, in a shape that broadcasts against the table."""
        shapes = [_margin_shape(self.shape, margin) for margin in self.margins]
        ends = list(itertools.accumulate(map(math.prod, shapes)))
        parts = np.split(self.statistics, ends)[:-1]
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def level_totals(self) -> list[Ints]:
        """By axis, the count at each level; ones for an axis whose totals are not fixed."""
        if self.genotypes:
            return [self.statistics, self.statistics]
        totals = [np.ones(size, np.int64) for size in self.shape]
        for margin, table in zip(self.margins, self.margin_tables(), strict=True):
            for axis in margin:
                totals[axis] = np.moveaxis(table, axis, 0).reshape(self.shape[axis], -1).sum(axis=1)
        return totals


def log_linear(counts: Ints, margins: Iterable[Axes], zeros: Mask) -> Family:
    """The hierarchical model that fixes these margins."""
    kept = maximal(margins)
    blocks = []
    for margin in kept:
        shape = _margin_shape(counts.shape, margin)
        sums = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), counts.shape)
        blocks.append(_indicators(sums.ravel(), math.prod(shape)))
    matrix = sparse.csr_array(sparse.vstack(blocks))
    log_base = np.where(zeros.ravel(), -np.inf, 0.0)
    return Family(counts.shape, matrix, matrix @ counts.ravel(), log_base, kept)


def hardy_weinberg(counts: Ints, zeros: Mask) -> Family:
    """Genotypes in a lower triangle, given the alleles. A heterozygote arises in two ways."""
    first, second = np.indices(counts.shape).reshape(2, -1)
    matrix = _indicators(first, len(counts)) + _indicators(second, len(counts))
    log_base = np.where(zeros.ravel() | (first < second), -np.inf, np.log(2) * (first != second))
    return Family(counts.shape, matrix, matrix @ counts.ravel(), log_base, genotypes=True)


def symmetry(counts: Ints, zeros: Mask) -> Family:
    """Pairs, given how many have each two levels. Either member is as likely to come first."""
    low, high = np.sort(np.indices(counts.shape).reshape(2, -1), axis=0)
    matrix = _indicators(high * (high + 1) // 2 + low, math.comb(len(counts) + 1, 2))
    log_base = np.where(zeros.ravel(), -np.inf, 0.0)
    return Family(counts.shape, matrix, matrix @ counts.ravel(), log_base, symmetric=True)


def multinomial(counts: Ints, proportions: Floats) -> Family:
    """One factor, given its total."""
    uniform = log_linear(counts, [frozenset()], np.zeros(counts.shape, bool))
    return replace(uniform, log_base=np.log(proportions))


def maximal(margins: Iterable[Axes]) -> tuple[Axes, ...]:
    """The margins that lie in no other, in a fixed order."""
    distinct = set(margins)
    return tuple(sorted((m for m in distinct if not any(m < o for o in distinct)), key=sorted))


def _margin_shape(shape: tuple[int, ...], margin: Axes) -> list[int]:
    return [size if axis in margin else 1 for axis, size in enumerate(shape)]


def _indicators(rows: Ints, height: int) -> sparse.csr_array:
    entries = np.ones(len(rows), np.int64), (rows, np.arange(len(rows)))
    return sparse.csr_array(entries, shape=(height, len(rows)))
