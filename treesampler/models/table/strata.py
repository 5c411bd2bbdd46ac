"""Two factors that are independent within each stratum of the others, if there are others."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.models.table.family import Family


@dataclass(frozen=True, eq=False)
class Strata:
    """The two-way tables of such a model, and their margins."""

    #: The axes of the rows and of the columns.
    axes: tuple[int, int]
    #: By stratum, row and column: the number of the cell.
    cells: Ints
    #: By stratum: the totals of its rows, and of its columns.
    rows: Ints
    columns: Ints

    @classmethod
    def of(cls, family: Family) -> Self | None:
        """The strata, if the family is of this kind."""
        if len(family.margins) != 2 or family.has_holes:
            return None
        first, second = family.margins
        shared = sorted(first & second)
        if not len(first) == len(second) == len(shared) + 1 == len(family.shape) - 1:
            return None
        (down,), (across,) = first - second, second - first
        totals = dict(zip((down, across), family.margin_tables(), strict=True))
        down, across = sorted(totals)

        def stacked(table: Ints) -> Ints:
            moved = table.transpose(*shared, down, across)
            return np.ascontiguousarray(moved.reshape(-1, *moved.shape[-2:]))

        cells = stacked(np.arange(len(family.log_base)).reshape(family.shape))
        rows, columns = stacked(totals[down])[:, :, 0], stacked(totals[across])[:, 0, :]
        return cls((down, across), cells, rows.copy(), columns.copy())

    @property
    def sizes(self) -> Ints:
        return np.asarray(self.rows.sum(axis=1))

    @property
    def degrees_of_freedom(self) -> int:
        down, across = (
            (np.count_nonzero(t, axis=1) - 1).clip(0) for t in (self.rows, self.columns)
        )
        return int(down @ across)

    def expected(self) -> Floats:
        """By cell, the mean count."""
        products = self.rows[:, :, None].astype(float) * self.columns[:, None, :]
        means = np.empty(self.cells.size)
        means[self.cells] = products / np.maximum(self.sizes, 1)[:, None, None]
        return means
