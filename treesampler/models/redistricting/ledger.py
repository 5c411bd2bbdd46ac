"""The districts' running totals, and the rules on them. All are integers, so nothing drifts."""

import math
from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.intrinsics import keep_rolled
from treesampler.kernels.jit import inlined, signed, subroutine, unsigned
from treesampler.models.redistricting.atlas import Atlas, length_of

#: The first columns of the amounts. Votes follow, in pairs, and then the rest.
POPULATION, AREA, PERIMETER, VOTES = 0, 1, 2, 3
COMPACTNESS = ("perimeter", "l1", "l2", "linf")
_SUM_OF_PERIMETERS, _L1, _L2 = 0, 1, 2
#: A district's *strain* is its part of a compactness limit, which is this in all.
FULL_STRAIN = 2**44
CUT_EDGES, SPLIT_COUNTIES, BROKEN_COUNTIES = 0, 1, 2
NO_CAP = 2**62


class Rules(NamedTuple):
    """What makes a connected plan valid."""

    districts: int
    #: By unit and column, in fixed point. A unit's perimeter is all of its own.
    amounts: Ints
    least_people: int
    most_people: int
    #: Places in `COMPACTNESS`, and the factor that turns each one's term into a strain.
    measures: Ints
    strain_factors: Floats
    frozen_districts: Any
    no_holes: bool
    #: By unit; empty if no rule is about counties.
    county: Any
    keep_whole: Any
    min_split_counties: int
    max_split_counties: int
    #: At least ``group_floor`` districts have ``group_share`` of one column in the other.
    group_column: int
    group_total_column: int
    group_share: float
    group_floor: int


class Ledger(NamedTuple):
    plan: Any
    #: By district and column.
    totals: Ints
    #: By measure and district; the last column is their sum.
    strains: Ints
    #: The units by county and district; the last column counts the county's districts.
    county_units: Any
    #: Indexed by `CUT_EDGES` and its like.
    counts: Ints


def new_ledger(rules: Rules, plan: Any) -> Ledger:
    """An empty ledger, for `recount` to fill."""
    k = rules.districts
    return Ledger(
        plan,
        np.zeros((k, rules.amounts.shape[1]), np.int64),
        np.zeros((len(rules.measures), k + 1), np.int64),
        np.zeros((len(rules.keep_whole), k + 1), np.int32),
        np.zeros(3, np.int64),
    )


def strain_factor(measure: str, limit: float, length: float, area: float) -> float:
    """What `strain` multiplies by, given the fixed-point units of length and area."""
    if measure == "perimeter":
        return length / limit
    return length * length / (4 * math.pi * area * limit)


@inlined
def strain(rules: Rules, row: int, perimeter: int, area: int) -> int:
    """With c = perimeter²/(4π·area): perimeter, c or c² over the limit; for linf, all or none."""
    measure, part = rules.measures[row], perimeter * rules.strain_factors[row]
    if measure != _SUM_OF_PERIMETERS:
        part *= perimeter / area
        if measure == _L2:
            part *= part
        elif measure != _L1:
            part = 0.0 if part <= 1 + 1e-13 else 2.0
    # Written so that the NaN of a district with no area is too much as well.
    return int((part if part < 2 else 2.0) * FULL_STRAIN)


@inlined
def bearable(rules: Rules, total: int) -> bool:
    """With room for each district's rounding, so that a plan exactly at its limit is valid."""
    return total <= FULL_STRAIN + rules.districts


@inlined
def set_strain(rules: Rules, ledger: Ledger, row: int, district: int, now: int) -> None:
    ledger.strains[row, unsigned(rules.districts)] += now - ledger.strains[row, district]
    ledger.strains[row, district] = now


@inlined
def restrain(rules: Rules, ledger: Ledger, district: int) -> None:
    """Bring a district's strains up to date with its totals."""
    perimeter, area = ledger.totals[district, PERIMETER], ledger.totals[district, AREA]
    for row in range(len(rules.measures)):
        set_strain(rules, ledger, row, district, strain(rules, row, perimeter, area))


@inlined
def _count_in_county(rules: Rules, ledger: Ledger, unit: int, district: int, change: int) -> None:
    county, k = rules.county[unit], rules.districts
    was_there, was_split = (
        ledger.county_units[county, district] > 0,
        ledger.county_units[county, k] > 1,
    )
    ledger.county_units[county, district] += change
    ledger.county_units[county, k] += int(ledger.county_units[county, district] > 0) - int(
        was_there
    )
    splits = int(ledger.county_units[county, k] > 1) - int(was_split)
    ledger.counts[SPLIT_COUNTIES] += splits
    ledger.counts[BROKEN_COUNTIES] += splits * rules.keep_whole[county]


@inlined
def transfer(
    rules: Rules, ledger: Ledger, unit: int, old: int, new: int, with_old: int, with_new: int
) -> None:
    """Move a unit that shares these lengths with the two districts. Strains are not updated."""
    ledger.plan[unit] = new
    for column in range(rules.amounts.shape[1]):
        keep_rolled()
        amount = rules.amounts[unit, column]
        ledger.totals[old, column] -= amount
        ledger.totals[new, column] += amount
    ledger.totals[old, PERIMETER] += 2 * with_old
    ledger.totals[new, PERIMETER] -= 2 * with_new
    if len(rules.county):
        _count_in_county(rules, ledger, unit, old, -1)
        _count_in_county(rules, ledger, unit, new, 1)


@inlined
def has_group(rules: Rules, ledger: Ledger, district: int) -> bool:
    totals = ledger.totals
    share = totals[district, rules.group_column] / totals[district, rules.group_total_column]
    return bool(share >= rules.group_share)


@inlined
def counts_hold(rules: Rules, ledger: Ledger) -> bool:
    """Whether the rules on counties and on the group hold."""
    if ledger.counts[BROKEN_COUNTIES]:
        return False
    if not rules.min_split_counties <= ledger.counts[SPLIT_COUNTIES] <= rules.max_split_counties:
        return False
    lacking = rules.group_floor
    for district in range(rules.districts if lacking else 0):
        lacking -= has_group(rules, ledger, district)
    return lacking <= 0


@subroutine
def totals_hold(rules: Rules, ledger: Ledger) -> bool:
    """Whether every rule holds that the ledger can tell."""
    for district in range(rules.districts):
        if not rules.least_people <= ledger.totals[district, POPULATION] <= rules.most_people:
            return False
    for row in range(len(rules.measures)):
        if not bearable(rules, ledger.strains[row, rules.districts]):
            return False
    return counts_hold(rules, ledger)


@subroutine
def recount(atlas: Atlas, rules: Rules, ledger: Ledger) -> None:
    """Fill a new ledger from its plan."""
    plan = ledger.plan
    for unit in range(len(plan)):
        district = signed(plan[unit])
        for column in range(rules.amounts.shape[1]):
            ledger.totals[district, column] += rules.amounts[unit, column]
        for index in range(atlas.first_arc[unit], atlas.first_arc[unit + 1]):
            arc = atlas.arcs[index]
            if plan[arc.head] == district:
                ledger.totals[district, PERIMETER] -= length_of(atlas, index)
            elif arc.head < unit:
                ledger.counts[CUT_EDGES] += 1
        if len(rules.county):
            _count_in_county(rules, ledger, unit, district, 1)
    for each in range(rules.districts):
        restrain(rules, ledger, each)
