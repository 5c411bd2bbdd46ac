"""Every district is within a tolerance of the mean population."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import inlined
from treesampler.models.redistricting.rules.columns import POPULATION, Columns
from treesampler.models.redistricting.rules.rule import (
    EDGE,
    WHERE_LIMITS_COME_FROM,
    Limit,
    Options,
    Rule,
    Tallies,
    in_full,
    percent,
)

DEFAULT_TOLERANCE = 0.02


class PopulationLimits(NamedTuple):
    """In fixed point. Both ends are allowed."""

    least: int
    most: int


@inlined
def population_holds(limits: PopulationLimits, totals: Ints, district: int) -> bool:
    return bool(limits.least <= totals[district, POPULATION] <= limits.most)


class Population(Rule):
    def __init__(self, columns: Columns, options: Options) -> None:
        given = options.get("pop_tolerance", DEFAULT_TOLERANCE)
        self._tolerance = checks.real(given, "The population tolerance", 0, 1, ends=True)
        self._districts = columns.units.districts
        mean = Fraction(int(columns.amounts[POPULATION].sum()), len(self._districts))
        if not mean:
            raise InputError(f"The population column {columns.population!r} is 0 everywhere.")
        slack = mean * Fraction(repr(self._tolerance))
        self.compiled = PopulationLimits(math.ceil(mean - slack), math.floor(mean + slack))
        self.identity = ("population", self._tolerance)

    def in_words(self) -> Iterator[str]:
        yield f"every district within {percent(self._tolerance)} of the mean population"

    def obstacles(self, observed: Tallies) -> Iterator[str]:
        people = observed.totals[:, POPULATION]
        if outside := int(((people < self.compiled.least) | (people > self.compiled.most)).sum()):
            off = deviations(people)
            worst = abs(off).argmax()
            others = f", as are {outside - 1} more district(s)" if outside > 1 else ""
            yield (
                f"District {self._districts[worst]} is {100 * off[worst]:+.4g} % from the mean "
                f"population, outside the tolerance of {percent(self._tolerance)}{others}. "
                f"{WHERE_LIMITS_COME_FROM}"
            )

    def limits(self, observed: Tallies) -> Iterator[Limit]:
        largest = float(abs(deviations(observed.totals[:, POPULATION])).max())
        at_edge = largest > EDGE * self._tolerance > 0
        limit = float(in_full(100 * self._tolerance))  # So that 0.07 gives 7, to the last bit.
        yield Limit("population deviation (%)", limit, 100 * largest, at_edge)


def deviations(people: Ints | Floats) -> Floats:
    """How far each district is from the mean population, as a share of it."""
    off: Floats = people / people.mean() - 1
    return off
