"""Why an observed plan is not valid, in terms that an analyst can act on."""

from collections.abc import Iterator

import numpy as np

from treesampler.core.errors import first_few
from treesampler.models.redistricting.ledger import (
    AREA,
    FULL_STRAIN,
    PERIMETER,
    POPULATION,
    SPLIT_COUNTIES,
    Ledger,
)
from treesampler.models.redistricting.rules import Rulebook
from treesampler.models.redistricting.units import pieces


def faults(book: Rulebook, ledger: Ledger) -> Iterator[str]:
    """The rules that the ledger's plan breaks, most basic first."""
    yield from _broken_districts(book)
    rules, given, names = book.rules, book.constraints, book.units.districts
    people = ledger.totals[:, POPULATION]
    if people.min() < rules.least_people or people.max() > rules.most_people:
        deviations = people / people.mean() - 1
        worst = abs(deviations).argmax()
        yield (
            f"District {names[worst]} is {100 * deviations[worst]:+.4g} % from the mean "
            f"population, outside the tolerance of {100 * given.pop_tolerance:g} %. "
            "Raise the tolerance."
        )
    for row, (measure, limit) in enumerate(given.compactness.items()):
        if ledger.strains[row, -1] > FULL_STRAIN + rules.districts:
            value, worst_name = compactness(book, ledger, measure)
            yield (
                f"The plan's {measure} compactness is {value:.8g}, above the limit of {limit:g}; "
                f"district {worst_name} adds most. Raise the limit."
            )
    if (split := ledger.counts[SPLIT_COUNTIES]) > rules.max_split_counties:
        yield f"The plan splits {split} counties, above the cap of {rules.max_split_counties}."
    if given.group_floor:
        with np.errstate(all="ignore"):
            shares = (
                ledger.totals[:, rules.group_column] / ledger.totals[:, rules.group_total_column]
            )
        if (found := (shares >= rules.group_share).sum()) < rules.group_floor:
            yield (
                f"The plan has {found} district(s) where {given.group_floor[0]} has a share of "
                f"{rules.group_share:g} or more, below the floor of {rules.group_floor}."
            )
    if given.no_holes:
        yield from _holes(book)


def compactness(book: Rulebook, ledger: Ledger, measure: str) -> tuple[float, str]:
    """A measure's value, and the district that adds most to it."""
    perimeters = ledger.totals[:, PERIMETER] * book.quanta[0]
    with np.errstate(all="ignore"):
        c = perimeters**2 / (4 * np.pi * ledger.totals[:, AREA] * book.quanta[1])
    values = {
        "perimeter": perimeters.sum(),
        "l1": c.sum(),
        "l2": np.hypot.reduce(c),
        "linf": c.max(),
    }
    worst = (perimeters if measure == "perimeter" else c).argmax()
    return float(values[measure]), book.units.districts[worst]


def _broken_districts(book: Rulebook) -> Iterator[str]:
    units = book.units
    inner = units.plan[units.edges[:, 0]] == units.plan[units.edges[:, 1]]
    piece = pieces(len(units.ids), units.edges[inner])
    for district, name in enumerate(units.districts):
        members = np.flatnonzero(units.plan == district)
        strays = members[piece[members] != np.bincount(piece[members]).argmax()]
        if len(strays):
            yield (
                f"District {name} is not connected: {len(strays):,} unit(s) lie apart from the "
                f"rest of it: {first_few(units.named(strays))}. Correct the plan, or join them by "
                "extra edges (--extra-edges FILE)."
            )


def _holes(book: Rulebook) -> Iterator[str]:
    units = book.units
    for district, name in enumerate(units.districts):
        outside = units.plan != district
        piece = pieces(len(outside), units.edges[outside[units.edges].all(axis=1)])
        enclosed = outside & ~np.isin(piece, piece[outside & book.atlas.on_border])
        if enclosed.any():
            inside = first_few(units.named(np.flatnonzero(enclosed)))
            yield f"District {name} has a hole: it encloses the units {inside}."
