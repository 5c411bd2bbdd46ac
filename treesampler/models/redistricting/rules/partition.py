"""A plan with its running totals, and the compiled check of all the rules on them.

A chain calls `move_unit` for each unit that moves, `refresh` for both districts, and then
`pair_is_valid`. The change in J is the change in `energy`. Moving the units back undoes it all.
"""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Ints
from treesampler.kernels.intrinsics import keep_rolled
from treesampler.kernels.jit import inlined, loop, signed
from treesampler.models.redistricting.graph.adjacency import Adjacency, length_of
from treesampler.models.redistricting.graph.contiguity import Search, is_whole, new_search
from treesampler.models.redistricting.rules.columns import CUT_EDGES, PERIMETER
from treesampler.models.redistricting.rules.compactness import (
    CompactnessLimits,
    compactness_holds,
    update_parts,
)
from treesampler.models.redistricting.rules.counties import (
    CountyLimits,
    count_in_county,
    counties_hold,
)
from treesampler.models.redistricting.rules.group import GroupLimit, group_floor_holds
from treesampler.models.redistricting.rules.holes import has_hole
from treesampler.models.redistricting.rules.penalties import pair_energy
from treesampler.models.redistricting.rules.population import PopulationLimits, population_holds


class Rules(NamedTuple):
    """What makes a connected plan valid, and its energy."""

    districts: int
    #: By unit and column.
    amounts: Ints
    #: Whether there are areas and lengths. If not, they are all 0.
    geometric: bool
    population: PopulationLimits
    compactness: CompactnessLimits
    counties: CountyLimits
    group_floor: GroupLimit
    #: By district.
    frozen: Any
    no_holes: bool
    penalised: bool
    penalties: Any


class Partition(NamedTuple):
    plan: Any
    #: By district and column.
    totals: Ints
    #: By measure and district, the part of the limit that is used; the last column is their sum.
    compactness: Ints
    #: The units by county and district; the last column counts the county's districts.
    county_units: Any
    #: Indexed by `CUT_EDGES` and its like.
    counts: Ints
    search: Search


def new_partition(graph: Adjacency, rules: Rules, plan: Any) -> tuple[Partition, bool]:
    """A plan's totals, counted afresh, and whether it is valid."""
    k = rules.districts
    partition = Partition(
        plan,
        np.zeros((k, rules.amounts.shape[1]), np.int64),
        np.zeros((len(rules.compactness.measures), k + 1), np.int64),
        np.zeros((len(rules.counties.keep_whole), k + 1), np.int32),
        np.zeros(3, np.int64),
        new_search(graph),
    )
    return partition, _count(graph, rules, partition)


@inlined
def move_unit(
    rules: Rules, partition: Partition, unit: int, old: int, new: int, with_old: int, with_new: int
) -> None:
    """Move a unit that shares these lengths with the two districts.

    The count of cut edges is the caller's, and so is `refresh`.
    """
    partition.plan[unit] = new
    for column in range(rules.amounts.shape[1]):
        keep_rolled()
        amount = rules.amounts[unit, column]
        partition.totals[old, column] -= amount
        partition.totals[new, column] += amount
    partition.totals[old, PERIMETER] += 2 * with_old
    partition.totals[new, PERIMETER] -= 2 * with_new
    if len(rules.counties.county):
        count_in_county(rules.counties, partition.county_units, partition.counts, unit, old, -1)
        count_in_county(rules.counties, partition.county_units, partition.counts, unit, new, 1)


@inlined
def refresh(rules: Rules, partition: Partition, district: int) -> None:
    """Bring up to date what follows from a district's totals."""
    update_parts(rules.compactness, partition.compactness, partition.totals, district)


@inlined
def counts_hold(rules: Rules, partition: Partition) -> bool:
    """Whether the rules hold that every chain checks after a move. A new rule belongs here."""
    return counties_hold(rules.counties, partition.counts) and group_floor_holds(
        rules.group_floor, partition.totals
    )


@inlined
def pair_totals_are_valid(rules: Rules, partition: Partition, a: int, b: int) -> bool:
    """As `pair_is_valid`, but for the rule on holes."""
    return (
        population_holds(rules.population, partition.totals, a)
        and population_holds(rules.population, partition.totals, b)
        and compactness_holds(partition.compactness, rules.districts)
        and counts_hold(rules, partition)
    )


@inlined
def pair_is_valid(graph: Adjacency, rules: Rules, partition: Partition, a: int, b: int) -> bool:
    """Whether a valid plan is still so after a change to two districts that left them connected."""
    if not pair_totals_are_valid(rules, partition, a, b):
        return False
    plan = partition.plan
    return not rules.no_holes or not (
        has_hole(graph, plan, partition.search, a) or has_hole(graph, plan, partition.search, b)
    )


@inlined
def energy(rules: Rules, partition: Partition, a: int, b: int) -> float:
    """The part of J that a move between two districts can change."""
    if not rules.penalised:
        return 0.0
    return pair_energy(rules.penalties, partition.totals, partition.counts, a, b)


@loop
def _count(graph: Adjacency, rules: Rules, partition: Partition) -> bool:
    plan, totals, counts = partition.plan, partition.totals, partition.counts
    for unit in range(len(plan)):
        district = signed(plan[unit])
        for column in range(rules.amounts.shape[1]):
            totals[district, column] += rules.amounts[unit, column]
        for index in range(graph.first_arc[unit], graph.first_arc[unit + 1]):
            arc = graph.arcs[index]
            if plan[arc.head] == district:
                totals[district, PERIMETER] -= length_of(graph, index)
            elif arc.head < unit:
                counts[CUT_EDGES] += 1
        if len(rules.counties.county):
            count_in_county(rules.counties, partition.county_units, counts, unit, district, 1)
    for each in range(rules.districts):
        refresh(rules, partition, each)
    for each in range(rules.districts):
        if not is_whole(graph, plan, partition.search, each, True):
            return False
        if not pair_is_valid(graph, rules, partition, each, each):
            return False
    return True
