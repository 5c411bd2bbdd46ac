"""The count in every cell, as one statistic with an entry for each."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from treesampler.core.kernel import Ints
from treesampler.data.labelled import Counts, sorted_levels
from treesampler.models.table.family import Family

CELLS = "cells"


@dataclass(frozen=True, eq=False)
class Cells:
    """The counts in some cells, which are numbered in C order and labelled by their levels."""

    cells: Ints
    labels: list[tuple[str, ...]]

    @classmethod
    def of(cls, table: Counts, family: Family, fillable: Ints, one_sided: bool) -> Self:
        """The cells that can be filled, since each other one would only raise Holm's factor."""
        cells = fillable
        if family.symmetric:  # The diagonal is fixed, and a cell below it mirrors one above.
            rows, columns = np.unravel_index(cells, family.shape)
            if one_sided and table.unordered:  # An order by the counts would choose the tail.
                rank = np.array(list(map(sorted_levels(table.levels[0]).index, table.levels[0])))
                rows, columns = rank[rows], rank[columns]
            cells = cells[rows < columns]
        cells = cells if len(cells) else np.arange(table.values.size)
        places = zip(table.levels, np.unravel_index(cells, family.shape), strict=True)
        return cls(cells, list(zip(*([names[i] for i in at] for names, at in places), strict=True)))

    @property
    def identity(self) -> tuple[str, Ints]:
        return CELLS, self.cells

    def __call__(self, state: Ints) -> Ints:
        return state.take(self.cells)
