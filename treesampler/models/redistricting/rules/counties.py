"""Counties that must stay whole, and a cap on the number that are split."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Ints
from treesampler.kernels.jit import inlined
from treesampler.models.redistricting.graph.units import Units
from treesampler.models.redistricting.rules.columns import BROKEN_COUNTIES, SPLIT_COUNTIES
from treesampler.models.redistricting.rules.rule import (
    EDGE,
    WHERE_LIMITS_COME_FROM,
    Limit,
    Options,
    Rule,
    Tallies,
)

MAX_COUNTY_CELLS = 50_000_000
_NO_CAP = 2**62


class CountyLimits(NamedTuple):
    #: By unit; empty if nothing asks how many counties are split.
    county: Any
    #: By county.
    keep_whole: Any
    fewest_split: int
    most_split: int


@inlined
def count_in_county(
    limits: CountyLimits, units: Any, counts: Ints, unit: int, district: int, change: int
) -> None:
    """``units`` is by county and district, and its last column counts the county's districts."""
    county, k = limits.county[unit], units.shape[1] - 1
    was_there, was_split = units[county, district] > 0, units[county, k] > 1
    units[county, district] += change
    units[county, k] += int(units[county, district] > 0) - int(was_there)
    splits = int(units[county, k] > 1) - int(was_split)
    counts[SPLIT_COUNTIES] += splits
    counts[BROKEN_COUNTIES] += splits * limits.keep_whole[county]


@inlined
def counties_hold(limits: CountyLimits, counts: Ints) -> bool:
    if counts[BROKEN_COUNTIES]:
        return False
    return bool(limits.fewest_split <= counts[SPLIT_COUNTIES] <= limits.most_split)


class Counties(Rule):
    def __init__(self, units: Units, options: Options) -> None:
        self._units = units
        self._column: Any = options.get("county")
        self._whole = bool(options.get("whole_counties"))
        self.read_off_the_plan = "whole counties" if self._whole else ""
        self._fewer = bool(options.get("allow_fewer_splits"))
        self._cap = options.get("max_split_counties")
        if self._cap is not None:
            self._cap = checks.count(self._cap, "The cap on split counties", 0)
        if self._fewer and not self._whole:
            raise InputError("Allowing fewer splits only loosens the rule of --whole-counties.")
        #: The split counties stay split too. Every valid plan then gives this same rule, as it
        #: must if the observed one is to be exchangeable with the rest.
        self.same_splits = self._whole and not self._fewer
        self.compiled = CountyLimits(np.zeros(0, np.uint32), np.zeros(0, bool), 0, _NO_CAP)
        if self._whole or self._cap is not None:
            self.count_splits("A rule on counties")

    def of_units(self, purpose: str) -> Ints:
        """Each unit's county. ``purpose`` starts the message if no column names them."""
        if self._column is None:
            raise InputError(f"{purpose} needs the column that names the counties (--county).")
        return self._county

    def count_splits(self, purpose: str) -> None:
        """Have the chain keep count of the split counties."""
        county, k = self.of_units(purpose), len(self._units.districts)
        if (county.max() + 1) * k > MAX_COUNTY_CELLS:
            raise InputError(f"{county.max() + 1:,} counties are too many for {k} districts.")
        whole = (districts_by_county(county, self._units.plan, k) == 1) & self._whole
        fewest = int(np.count_nonzero(~whole)) if self.same_splits else 0
        most = _NO_CAP if self._cap is None else self._cap
        self.compiled = CountyLimits(county.astype(np.uint32), whole, fewest, most)
        self.identity = ("counties", county, whole, self._fewer, self._cap)

    def unmovable(self) -> Any:
        """The units of whole counties that no single flip can move, so none need be proposed."""
        county, whole = self.compiled.county, self.compiled.keep_whole
        return (whole & (np.bincount(county) > 1))[county] if whole.any() else False

    @property
    def inexact(self) -> str:
        """Why the p-value is not exact under this rule, if it is not."""
        if not self._fewer:
            return ""
        return (
            "It can be much too small: the samples may split fewer counties than the observed "
            "plan but never more, which alone can make the plan stand out. Run without "
            "--allow-fewer-splits for an exact one."
        )

    def in_words(self) -> Iterator[str]:
        if self._whole:
            which, whole = "at least" if self._fewer else "exactly", self.compiled.keep_whole.sum()
            yield f"{which} the {whole} counties whole that the observed plan keeps so"
        if self._cap is not None:
            yield f"at most {self._cap} split counties"

    def obstacles(self, observed: Tallies) -> Iterator[str]:
        if (split := observed.counts[SPLIT_COUNTIES]) > self.compiled.most_split:
            yield (
                f"The plan splits {split} counties, above the cap of {self._cap}. "
                f"{WHERE_LIMITS_COME_FROM}"
            )

    def limits(self, observed: Tallies) -> Iterator[Limit]:
        if self._cap is not None:
            split = int(observed.counts[SPLIT_COUNTIES])
            yield Limit("split counties", self._cap, split, split > EDGE * self._cap > 0)

    @cached_property
    def _county(self) -> Ints:
        return self._units.groups(self._column)[1]


def districts_by_county(county: Ints, plan: Any, districts: int) -> Ints:
    """How many districts each county lies in."""
    return np.bincount(np.unique(county * districts + plan) // districts).astype(np.int64)
