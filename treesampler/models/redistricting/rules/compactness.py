"""Upper limits on the plan's compactness scores, with c = perimeter²/(4π·area) for each district.

Each district uses a *part* of each limit. The parts are integers that add up to at most
`WHOLE_LIMIT`, so a move changes two of them and nothing drifts.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import inlined, unsigned
from treesampler.models.redistricting.rules.columns import AREA, PERIMETER, Columns
from treesampler.models.redistricting.rules.rule import (
    EDGE,
    WHERE_LIMITS_COME_FROM,
    Limit,
    Options,
    Rule,
    Tallies,
    in_full,
)

MEASURES = ("perimeter", "l1", "l2", "linf")
_SUM_OF_PERIMETERS, _L1, _L2 = 0, 1, 2
WHOLE_LIMIT = 2**44


class CompactnessLimits(NamedTuple):
    #: Places in `MEASURES`, and the factor that divides each one's term by its limit.
    measures: Ints
    factors: Floats


@inlined
def part_of_limit(limits: CompactnessLimits, row: int, perimeter: int, area: int) -> int:
    """A district's perimeter, c or c² over the limit; for linf, none or too much."""
    measure, part = limits.measures[row], perimeter * limits.factors[row]
    if measure != _SUM_OF_PERIMETERS:
        part *= perimeter / area
        if measure == _L2:
            part *= part
        elif measure != _L1:
            part = 0.0 if part <= 1 + 1e-13 else 2.0
    # Written so that the NaN of a district with no area is too much as well.
    return int((part if part < 2 else 2.0) * WHOLE_LIMIT)


@inlined
def within_limit(total: int, districts: int) -> bool:
    """With room for each district's rounding, so that a plan exactly at its limit is valid."""
    return total <= WHOLE_LIMIT + districts


@inlined
def set_part(parts: Ints, districts: int, row: int, district: int, now: int) -> None:
    """``parts`` is by measure and district, and its last column is their sum."""
    parts[row, unsigned(districts)] += now - parts[row, district]
    parts[row, district] = now


@inlined
def update_parts(limits: CompactnessLimits, parts: Ints, totals: Ints, district: int) -> None:
    perimeter, area = totals[district, PERIMETER], totals[district, AREA]
    for row in range(len(limits.measures)):
        set_part(parts, len(totals), row, district, part_of_limit(limits, row, perimeter, area))


@inlined
def compactness_holds(parts: Ints, districts: int) -> bool:
    holds = True
    for row in range(len(parts)):
        holds &= within_limit(parts[row, districts], districts)
    return holds


class Compactness(Rule):
    def __init__(self, columns: Columns, options: Options) -> None:
        given = options.get("compactness") or {}
        if not isinstance(given, Mapping):
            raise InputError("compactness must be a dict, such as {'l1': 160}.")
        self._columns, self._limits = columns, {}
        for measure, limit in given.items():
            checks.choice(measure, "The compactness measure", MEASURES)
            self._limits[measure] = checks.real(limit, f"The {measure} limit", 0)
        if self._limits:
            columns.add_geometry()
            self.identity = ("compactness", sorted(self._limits.items()))
        length, area = columns.length_quantum, columns.area_quantum
        factors = [
            length / limit
            if measure == "perimeter"
            else length * length / (4 * math.pi * area * limit)
            for measure, limit in self._limits.items()
        ]
        places = [MEASURES.index(measure) for measure in self._limits]
        self.compiled = CompactnessLimits(np.array(places, np.int64), np.array(factors))

    def in_words(self) -> Iterator[str]:
        for measure, limit in self._limits.items():
            yield f"{measure} compactness at most {in_full(limit)}"

    def obstacles(self, observed: Tallies) -> Iterator[str]:
        districts = self._columns.units.districts
        for row, (measure, limit) in enumerate(self._limits.items()):
            if observed.compactness[row, -1] > WHOLE_LIMIT + len(districts):
                value, worst = self._score(observed, measure)
                yield (
                    f"The plan's {measure} compactness is {value:.8g}, above the limit of "
                    f"{in_full(limit)}; district {districts[worst]} adds most. "
                    f"{WHERE_LIMITS_COME_FROM}"
                )

    def limits(self, observed: Tallies) -> Iterator[Limit]:
        for measure, limit in self._limits.items():
            value = self._score(observed, measure)[0]
            yield Limit(f"{measure} compactness", limit, value, value > EDGE * limit)

    def _score(self, observed: Tallies, measure: str) -> tuple[float, int]:
        """A measure's value, and the district that adds most to it."""
        perimeters = observed.totals[:, PERIMETER] * self._columns.length_quantum
        areas = observed.totals[:, AREA] * self._columns.area_quantum
        if measure == "perimeter":
            return float(perimeters.sum()), int(perimeters.argmax())
        with np.errstate(all="ignore"):
            c = perimeters**2 / (4 * np.pi * areas)
        value = {"l1": c.sum(), "l2": np.hypot.reduce(c), "linf": c.max()}[measure]
        return float(value), int(c.argmax())
