"""Some districts alone, and districts that nest in larger ones.

Both hold some lines of the observed plan fixed, so the test is of its other lines, given those.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from treesampler.core.errors import InputError, first_few
from treesampler.core.kernel import Floats, Ints
from treesampler.models.redistricting.graph.units import Units

_OUTLINE = "count as the state's border, and not as cut edges"


def confine(units: Units, people: Floats | None, options: Mapping[str, Any]) -> bool:
    """Apply ``only`` and ``nested_in``. Return whether either was given."""
    only, outer = options.get("only", ()), options.get("nested_in")
    if isinstance(only, str) or not isinstance(only, Iterable):
        raise InputError("only must be a list of districts.")
    chosen = sorted({units.district(name, "--only names") for name in only})
    if not chosen and outer is None:
        return False
    tested = np.isin(units.plan, chosen) | (not chosen)
    region = np.where(tested, 0 if outer is None else _outer_districts(units, outer, tested), -1)
    ends, plan = region[units.edges], units.plan[units.edges]
    if not ((ends[:, 0] == ends[:, 1]) & (ends[:, 0] >= 0) & (plan[:, 0] != plan[:, 1])).any():
        raise InputError(
            "No line of the plan could move: --only and --nested-in must leave two districts that "
            "are neighbours."
        )
    if chosen:
        _say_alone(units, chosen)
        if people is not None and people[tested].any():
            share = Fraction(math.fsum(people[tested])) / Fraction(math.fsum(people))
            units.ideal = Fraction(len(chosen), len(units.districts)) / share
    if outer is not None:
        units.given.append(f"as many districts inside each of {outer!r} as observed")
        units.changes.append(f"No district may cross the lines of {outer!r}, which {_OUTLINE}.")
        units.caveats.append(
            f"The test takes the lines of {outer!r} as given, and says nothing of how they were "
            "chosen."
        )
    units.confine(region)
    return True


def _outer_districts(units: Units, column: str, tested: Any) -> Ints:
    labels = np.array(units.labels(column))
    if blank := units.named(np.flatnonzero(tested & (labels == ""))):
        raise InputError(f"The column {column!r} is empty at the units {first_few(blank)}.")
    outer = np.unique(labels, return_inverse=True)[1]
    met = np.unique(np.column_stack([units.plan, outer])[tested], axis=0)[:, 0]
    if across := [units.districts[district] for district in np.flatnonzero(np.bincount(met) > 1)]:
        raise InputError(
            f"The district(s) {first_few(across)} cross the lines of {column!r}, so the plan is "
            "not nested in it. Correct the plan, or drop --nested-in."
        )
    return outer


def _say_alone(units: Units, chosen: list[int]) -> None:
    names, k = first_few([units.districts[d] for d in chosen], 50), len(units.districts)
    units.given.append(
        f"the territory of the observed districts {names}, each piece of it holding as many "
        f"districts as observed, where the mean population is that of all {k:,}"
    )
    units.changes.append(
        f"Only the districts {names} are tested, and every measure counts only their territory. "
        f"Its lines with other districts {_OUTLINE}."
    )
    units.caveats.append(
        "The territory was read off the observed plan, and the test says nothing of its outline. "
        "If its districts were picked for how they divide it, the p-value is not valid."
    )
