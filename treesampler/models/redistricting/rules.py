"""A user's constraints, turned into the chains' rules and into words."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError, first_few
from treesampler.core.kernel import Floats, Ints
from treesampler.models.redistricting.atlas import Atlas, build_atlas, fixed_point
from treesampler.models.redistricting.ledger import (
    AREA,
    COMPACTNESS,
    NO_CAP,
    PERIMETER,
    POPULATION,
    Rules,
    strain_factor,
)
from treesampler.models.redistricting.units import Units, label

MAX_COUNTY_CELLS = 50_000_000


@dataclass(frozen=True)
class Constraints:
    """As `redistricting` takes them."""

    pop_tolerance: float
    compactness: Mapping[str, float]
    frozen: Sequence[Any]
    county: str | None
    whole_counties: bool
    allow_fewer_splits: bool
    max_split_counties: int | None
    no_holes: bool
    group_floor: tuple[str, str, float, int] | None

    def __post_init__(self) -> None:
        checks.real(self.pop_tolerance, "The population tolerance", 0, 1, ends=True)
        if not isinstance(self.compactness, Mapping):
            raise InputError("compactness must be a dict, such as {'l1': 160}.")
        for measure, limit in self.compactness.items():
            checks.choice(measure, "The compactness measure", COMPACTNESS)
            checks.real(limit, f"The {measure} limit", 0)
        if isinstance(self.frozen, str) or not isinstance(self.frozen, Iterable):
            raise InputError("frozen must be a list of districts.")
        if self.max_split_counties is not None:
            checks.count(self.max_split_counties, "The cap on split counties", 0)
        if self.allow_fewer_splits and not self.whole_counties:
            raise InputError("Allowing fewer splits only loosens the rule of --whole-counties.")
        if self.about_counties and self.county is None:
            raise InputError("A rule on counties needs the column that names them (--county).")
        if self.group_floor is not None:
            if len(self.group_floor) != 4:
                raise InputError(
                    "group_floor must be (group column, total column, share, districts)."
                )
            checks.real(self.group_floor[2], "The group's share", 0, 1, ends=True)
            checks.count(self.group_floor[3], "The group's number of districts")

    @property
    def about_counties(self) -> bool:
        return self.whole_counties or self.max_split_counties is not None


class Rulebook:
    """The atlas and rules of one problem, with all that is needed to speak of them."""

    def __init__(
        self,
        units: Units,
        constraints: Constraints,
        population: str,
        elections: Sequence[tuple[str, str]],
        more_columns: Sequence[str],
    ) -> None:
        self.units, self.constraints = units, constraints
        #: By name: the place in the amounts, and the value of 1 there.
        self.columns: dict[str, tuple[int, float]] = {}
        self._amounts: list[Ints] = []
        self._add(population)
        lengths = self._add_geometry()
        for pair in elections:
            self._add(*pair)
        group, total, share, floor = constraints.group_floor or (population, population, 0.0, 0)
        group_column = self._add(group, total) if floor else POPULATION
        for name in more_columns:
            self._add(name)
        frozen_districts = np.zeros(len(units.districts), bool)
        frozen_districts[[self._district(name) for name in constraints.frozen]] = True
        county, keep_whole = self._counties()
        frozen_units = frozen_districts[units.plan]
        if keep_whole.any():
            # No single flip can move such a county of several units, so none need be proposed.
            frozen_units |= (keep_whole & (np.bincount(county) > 1))[county]
        on_border = units.on_border() if constraints.no_holes else np.zeros(len(units.ids), bool)
        if constraints.no_holes and not on_border.any():
            raise InputError(
                "To tell a hole from the outside, the units on the state's border need "
                "'boundary_node' or 'boundary_perim'; this graph has neither."
            )
        self.atlas: Atlas = build_atlas(units.edges, lengths, frozen_units, on_border)
        mean = Fraction(int(self._amounts[POPULATION].sum()), len(units.districts))
        if not mean:
            raise InputError(f"The population column {population!r} is 0 everywhere.")
        slack = mean * Fraction(repr(float(constraints.pop_tolerance)))
        cap = constraints.max_split_counties
        # The split counties stay split too. Every valid plan then gives these same rules, as it
        # must if the observed one is to be exchangeable with the rest.
        same_splits = constraints.whole_counties and not constraints.allow_fewer_splits
        self.rules = Rules(
            len(units.districts),
            np.column_stack(self._amounts),
            math.ceil(mean - slack),
            math.floor(mean + slack),
            np.array([COMPACTNESS.index(name) for name in constraints.compactness], np.int64),
            np.array(
                [strain_factor(*limit, *self.quanta) for limit in constraints.compactness.items()]
            ),
            frozen_districts,
            bool(constraints.no_holes),
            county.astype(np.uint32),
            keep_whole,
            int(np.count_nonzero(~keep_whole)) if same_splits else 0,
            NO_CAP if cap is None else int(cap),
            group_column,
            group_column + bool(floor),
            float(share),
            int(floor),
        )

    def in_words(self) -> str:
        """What a valid plan is."""
        given, rules, districts = self.constraints, self.rules, self.units.districts
        parts = [f"every district within {100 * given.pop_tolerance:g} % of the mean population"]
        parts += [f"{name} compactness at most {v:g}" for name, v in given.compactness.items()]
        if frozen := [districts[i] for i in np.flatnonzero(rules.frozen_districts)]:
            parts.append(f"the district(s) {first_few(frozen, 50)} as observed")
        if given.whole_counties:
            which = "at least" if given.allow_fewer_splits else "exactly"
            whole = rules.keep_whole.sum()
            parts.append(f"{which} the {whole} counties whole that the observed plan keeps so")
        if given.max_split_counties is not None:
            parts.append(f"at most {given.max_split_counties} split counties")
        if given.no_holes:
            parts.append("no district with a hole")
        if given.group_floor:
            group, total, share, floor = given.group_floor
            parts.append(
                f"at least {floor:.0f} district(s) where {group} is {100 * share:g} % of {total} "
                "or more"
            )
        listed = parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
        return f"plans of {len(districts)} connected districts with {listed}"

    def _add(self, *names: str) -> int:
        """Add columns on one scale, so that they can be compared; return the first one's place."""
        columns = [self.units.numbers(name) for name in names]
        first = len(self._amounts)
        for name, values in zip(names, columns, strict=True):
            fixed, quantum = fixed_point(values, float(np.sum(columns)))
            self.columns.setdefault(name, (len(self._amounts), quantum))
            self._amounts.append(fixed)
        return first

    def _add_geometry(self) -> Ints:
        """Add areas and perimeters, which are 0 unless a limit needs them; return edge lengths."""
        n, edges = len(self.units.ids), self.units.edges
        measured: tuple[Floats, Floats, Floats] = (np.zeros(n), np.zeros(n), np.zeros(len(edges)))
        area, border, lengths = self.units.geometry() if self.constraints.compactness else measured
        total = float(border.sum() + 2 * lengths.sum())
        areas, area_quantum = fixed_point(area, float(area.sum()))
        perimeters, length_quantum = fixed_point(border, total)
        shared = fixed_point(lengths, total)[0]
        np.add.at(perimeters, edges.ravel(), shared.repeat(2))
        self._amounts += [areas, perimeters]
        self.quanta = length_quantum, area_quantum
        if self.constraints.compactness:
            self.columns |= {"area": (AREA, area_quantum), "perimeter": (PERIMETER, length_quantum)}
        return shared

    def _district(self, name: Any) -> int:
        text, districts = label(name), self.units.districts
        for place, district in enumerate(districts):
            if text == district or (text.isdecimal() and text.lstrip("0") == district.lstrip("0")):
                return place
        raise InputError(
            f"Cannot freeze district {text!r}; the plan has {first_few(districts, 20)}."
        )

    def _counties(self) -> tuple[Ints, Any]:
        """Each unit's county, and whether each county must stay whole."""
        given, k = self.constraints, len(self.units.districts)
        if given.county is None or not given.about_counties:
            return np.zeros(0, np.int64), np.zeros(0, bool)
        names, county = self.units.groups(given.county)
        if len(names) * k > MAX_COUNTY_CELLS:
            raise InputError(f"{len(names):,} counties are too many for {k} districts.")
        spread = np.bincount(np.unique(county * k + self.units.plan) // k)
        return county, (spread == 1) & bool(given.whole_counties)
