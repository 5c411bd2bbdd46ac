"""What a result shows of the plan: what was read, its limits and districts, and its shape."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints, Statistic
from treesampler.core.model import Figure, Table
from treesampler.models.redistricting.graph.geometry import Geometry
from treesampler.models.redistricting.graph.units import Units
from treesampler.models.redistricting.measures.measure import AVERAGE, in_full
from treesampler.models.redistricting.null import Null
from treesampler.models.redistricting.ranked import Shares, mean_of
from treesampler.models.redistricting.rules.columns import POPULATION

#: The comparison reads every edge of each of its samples, so a large graph gets fewer.
_COMPARED_SAMPLES, _FEWEST_COMPARED, _COMPARED_EDGES = 200, 20, 10**7
_LABELS = {
    "cut-edges": "cut edges",
    "polsby-popper": "mean Polsby–Popper",
    "split-counties": "split counties",
}


def shapes_of(units: Units) -> Geometry | None:
    """The geometry, if it is whole and possible. What only a report shows must not stop a test."""
    try:
        shapes = units.raw_geometry()
        shapes.check()
    except InputError:
        return None
    return shapes if shapes.border.any() else None


def what_was_read(null: Null) -> str:
    facts = facts_of(null)
    pairs = "; ".join(f"{first} against {second}" for first, second in null.elections)
    votes = pairs and f" The votes are {pairs}."
    return (
        f"The plan has {facts['units']:,} units in {facts['districts']:,} districts, with "
        f"{facts['edges']:,} edges and {facts['population']:,.0f} people "
        f"({null.columns.population}).{votes}"
    )


def facts_of(null: Null) -> dict[str, Any]:
    units = null.units
    return {
        "units": len(units.ids),
        "districts": len(units.districts),
        "edges": len(units.edges),
        "population": float(_people(null).sum()),
        "limits": [limit._asdict() for limit in null.limits()],
    }


def limits_table(null: Null) -> Table:
    rows = [
        (name, f"{'at least' if floor else 'at most'} {in_full(limit)}", f"{observed:.5g}")
        for name, limit, observed, _, floor in null.limits()
    ]
    return Table("The limits, and the plan's own values", ("Rule", "Limit", "The plan"), rows)


def districts_table(null: Null, shapes: Geometry | None = None) -> Table:
    units, totals, people = null.units, null.observed.totals, _people(null)
    columns: dict[str, Any] = {
        "District": units.districts,
        "Units": np.bincount(units.plan),
        "Population": [int(n) if n.is_integer() else n for n in people.round(2).tolist()],
        "Deviation (%)": (100 * null.deviations()).round(3),
    }
    each = {f"{first} share (%)": first for first, _ in null.elections}
    for name, election in (({"Mean share (%)": AVERAGE} if len(each) > 1 else {}) | each).items():
        shares = Shares.of_election(null.elections, election)
        percent = 100 * mean_of(shares.of_totals(totals.T[shares.columns]))
        columns[name] = ["" if np.isnan(share) else share for share in percent.round(2)]
    if shapes:
        columns["Polsby–Popper"] = shapes.polsby_popper(units.plan).round(4)
    rows = list(zip(*columns.values(), strict=True))
    return Table("The districts", list(columns), rows, brief=False)


def figures_of(units: Units, comparison: "Comparison") -> list[Figure]:
    figures = [_comparison(units, comparison)]
    if (pixels := units.pixels()) is not None:
        figures.append(Figure("map", "regions", np.copy, pixels=pixels))
    return figures


def _people(null: Null) -> Floats:
    return np.asarray(null.observed.totals[:, POPULATION] * null.columns.quanta[POPULATION], float)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What tells whether a sample resembles a lawful plan, and how far it is from the observed."""

    observed: Ints
    edges: Ints
    people: Ints
    ideal: float
    shapes: Geometry | None
    #: For each unit, one fixed unit of its county.
    county_unit: Ints | None

    @classmethod
    def of(cls, null: Null, shapes: Geometry | None) -> "Comparison":
        units, county_unit = null.units, None
        if null.layers.county is not None:
            county = null.layers.region(null.layers.county)
            _, first, place = np.unique(county, return_index=True, return_inverse=True)
            county_unit = np.where(county < 0, np.arange(len(county)), first[place])
        people = null.space.rules.amounts[:, POPULATION]
        return cls(units.plan, units.edges, people, float(units.ideal), shapes, county_unit)

    def __call__(self, plan: Any) -> Floats:
        return np.array(list(self.by_name(plan).values()), float)

    def criteria(self) -> dict[str, Statistic]:
        """Compactness and splits, by the names of their measures."""
        found = {
            "cut-edges": self.cut_edges,
            "polsby-popper": self.shapes and self.polsby_popper,
            "split-counties": self.county_unit is not None and self.split_counties,
        }
        return {name: function for name, function in found.items() if callable(function)}

    def cut_edges(self, plan: Any) -> float:
        return float(np.count_nonzero(np.not_equal(*plan.take(self.edges).T)))

    def polsby_popper(self, plan: Any) -> float:
        return float(self.shapes.polsby_popper(plan).mean()) if self.shapes else math.nan

    def split_counties(self, plan: Any) -> float:
        unit: Any = self.county_unit
        return len(np.unique(unit[plan != plan[unit]]))

    def by_name(self, plan: Any) -> dict[str, float]:
        values = {_LABELS[name]: function(plan) for name, function in self.criteria().items()}
        people = np.bincount(plan, self.people)
        largest = abs(people / (people.mean() * self.ideal) - 1).max()
        values["largest population deviation (%)"] = 100 * largest
        both = np.bincount(self.observed * (self.observed.max() + 1) + plan, self.people)
        pairs = (np.bincount(self.observed, self.people) ** 2).sum()
        values["people kept together (%)"] = 100 * (both**2).sum() / pairs
        return values


def compared_samples(units: Units) -> int:
    affordable = _COMPARED_EDGES // (len(units.edges) + len(units.districts) ** 2)
    return min(max(affordable, _FEWEST_COMPARED), _COMPARED_SAMPLES)


def _comparison(units: Units, compare: Comparison) -> Figure:
    return Figure(
        "comparison",
        "summary",
        compare,
        samples=compared_samples(units),
        labels=list(compare.by_name(units.plan)),
        caption="A null is a fair comparison only if its plans resemble lawful ones. People kept "
        "together are the share of the pairs of people in one district of the observed plan that "
        "a sample also puts in one district: near 100 %, the samples are close to the plan.",
    )
