"""The measures that one problem uses, as the rows that the compiled code reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from treesampler.models.redistricting.measures import measure as given
from treesampler.models.redistricting.measures.measure import DISTRICT, ELECTION, TOTALS, Measure
from treesampler.models.redistricting.rules.columns import AREA, PERIMETER, POPULATION, Columns
from treesampler.models.redistricting.rules.layers import Layers
from treesampler.models.redistricting.rules.values import FUNCTIONS, Compiled


class Measured:
    """Adding a measure adds the columns and the layer that it needs."""

    def __init__(self, columns: Columns, layers: Layers, parties: Sequence[str]) -> None:
        self._columns, self._layers, self._parties = columns, layers, list(parties)
        self._codes: dict[Any, int] = {}
        self.rows: list[tuple[Any, ...]] = []
        self.inputs: list[tuple[int, float, float]] = []
        #: By code, a user's function or None.
        self.own: list[Compiled | None] = []

    def code(self, measure: Measure, arguments: tuple[Any, ...]) -> int:
        if (measure, arguments) not in self._codes:
            built_in = measure.function in FUNCTIONS[measure.scope]
            function = FUNCTIONS[measure.scope].index(measure.function) if built_in else -1
            place = self._place(measure, arguments)
            own = None if built_in else Compiled(measure)
            self._codes[measure, arguments] = len(self.rows)
            self.rows.append((measure.scope, function, TOTALS.index(measure.total), *place))
            self.own.append(own)
        return self._codes[measure, arguments]

    def _place(self, measure: Measure, arguments: tuple[Any, ...]) -> tuple[int, int, int, float]:
        """A row's ``first``, ``stop``, ``layer`` and ``constant``."""
        if measure.scope == DISTRICT:
            first = len(self.inputs)
            self.inputs += [*map(self._input, measure.reads), *self.arguments(arguments)]
            return first, len(self.inputs), 0, 0.0
        if measure.scope == ELECTION:
            one = arguments[0] in self._parties
            first = self._parties.index(arguments[0]) if one else 0
            return first, first + 1 if one else len(self._parties), 0, sum(arguments[1:])
        if measure.scope == given.REGIONS:
            people = self._columns.amounts[POPULATION] if given.PEOPLE in measure.reads else None
            return *self._layers.add(arguments[0], people), 0.0
        return 0, 0, 0, 0.0

    def _input(self, read: int | str) -> tuple[int, float, float]:
        columns, units = self._columns, self._columns.units
        if read == given.DISTRICTS:
            return POPULATION, 0.0, len(units.districts)
        if read == given.ALL_PEOPLE:
            return POPULATION, 0.0, float(columns.all_people) * columns.quanta[POPULATION]
        if read in (given.WIDTH, given.HEIGHT):
            return -1 - (read == given.HEIGHT), columns.add_boxes(), 0.0
        if read in (given.AREA, "area", given.PERIMETER, "perimeter"):
            columns.add_geometry()
            column = AREA if read in (given.AREA, "area") else PERIMETER
        else:
            column = columns.add(read) if isinstance(read, str) else POPULATION
        return column, columns.quanta[column], 0.0

    def arguments(self, arguments: tuple[Any, ...]) -> list[tuple[int, float, float]]:
        """Add the columns among them, and return each as an input."""
        names, columns = [one for one in arguments if isinstance(one, str)], self._columns
        first = columns.add(*names) if names else 0
        if len(names) == 2 and np.sum(columns.amounts[first] - columns.amounts[first + 1]) > 0:
            columns.units.warnings.append(
                "The group {!r} adds up to more than its total, {!r}. The group's column comes "
                "first, and the total's second.".format(*names)
            )
        read = [(first + i, columns.quanta[first + i], 0.0) for i in range(len(names))]
        return read + [(POPULATION, 0.0, number) for number in arguments[len(names) :]]
