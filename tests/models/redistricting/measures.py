"""A small state with every kind of column, and its measures worked out without the package."""

import collections
import functools
import statistics

import networkx as nx
import numpy as np

import treesampler as ts
from tests.models.redistricting import plans as small
from tests.models.redistricting.cycle_walk import forests

TOLERANCE = 0.4
OPTIONS = {"pop_tolerance": TOLERANCE, "votes": [("A", "B"), ("B", "C")], "county": "county"}


@functools.cache
def state():
    """The graph, and the plans of three districts that the cycle walk can leave."""
    graph = small.grid(3, 4)
    graph.add_edges_from([(0, 5), (6, 11)], shared_perim=0.5)
    labels = {
        "county": "aabbaabbcccc",
        "town": ["x", "x", "x", "x", "y", "", "y", "y", "x", "x", "", "z"],
        "old": "112211223333",
        "incumbents": [1, 1, 0, 0, 0, 1, 0, 1, 0, 0, 0, 0],
        "C": [3, 9, 4, 1, 6, 2, 8, 5, 7, 2, 9, 4],
    }
    for unit, row in graph.nodes(data=True):
        y, x = divmod(unit, 4)
        row.update({name: values[unit] for name, values in labels.items()})
        row.update(min_x=x, max_x=x + 1, min_y=y / 2, max_y=y / 2 + 0.5)
    plans = forests.plans_of(graph, 3, TOLERANCE)
    return graph, [plan for plan in plans if forests.has_a_cycle_to_walk(graph, plan)]


def problem_of(plan, **options):
    return small.problem_of(state()[0], plan, **OPTIONS | options)


def _total(plan, column):
    return small.totals(state()[0], plan, column)


def _met(plan, *columns):
    """By region, the number of its districts."""
    met = collections.defaultdict(set)
    for unit, row in state()[0].nodes(data=True):
        if all(name := tuple(row[column] for column in columns)):
            met[name].add(plan[unit])
    return np.array([len(districts) for districts in met.values()])


def _retained(plan):
    parts = collections.defaultdict(collections.Counter)
    for unit, row in state()[0].nodes(data=True):
        parts[row["old"]][plan[unit]] += row["people"]
    return sum(max(part.values()) for part in parts.values()) / _total(plan, "people").sum()


def _box_reock(plan):
    sides = [np.ptp(divmod(np.array(part), 4), axis=1) + 1 for part in small.districts_of(plan)]
    return np.mean(_total(plan, "area") / (np.prod(sides, axis=1) / 2))


def _polsby_popper(plan):
    graph = state()[0]
    cut = [nx.cut_size(graph, part, weight="shared_perim") for part in small.districts_of(plan)]
    return np.mean(4 * np.pi * _total(plan, "area") / (_total(plan, "boundary_perim") + cut) ** 2)


def _shares(plan, first="A", second="B"):
    return _total(plan, first) / (_total(plan, first) + _total(plan, second))


def margin(totals):
    return abs(totals[0] - totals[1]) / (totals[0] + totals[1])


OWN = ts.measure("widest margin", margin, ["A", "B"], total="max", band=0.1)
BY_HAND = {
    "cut-edges": lambda plan: sum(plan[u] != plan[v] for u, v in state()[0].edges),
    "split-counties": lambda plan: (_met(plan, "county") > 1).sum(),
    "splits:town": lambda plan: (_met(plan, "town") > 1).sum(),
    "multi-splits:county": lambda plan: (_met(plan, "county") > 2).sum(),
    "total-splits:county,town": lambda plan: (_met(plan, "county", "town") - 1).sum(),
    "total-splits:county=b": lambda plan: _met(plan, "county")[1] - 1,
    "most-splits": lambda plan: _met(plan, "county").max() - 1,
    "core-retention:old": _retained,
    "paired-incumbents:incumbents": lambda plan: (_total(plan, "incumbents") - 1).clip(0).sum(),
    "box-reock": _box_reock,
    "polsby-popper": _polsby_popper,
    "deviation": lambda plan: abs(_total(plan, "people") / _total(plan, "people").mean() - 1).max(),
    "group-districts:B:people:0.45": lambda p: (_total(p, "B") / _total(p, "people") >= 0.45).sum(),
    "competitive-districts:A:0.06": lambda plan: (abs(_shares(plan) - 0.5) <= 0.06).sum(),
    "variance:A": lambda plan: statistics.pvariance(_shares(plan)),
    "seats:average": lambda p: ((_shares(p) > 0.5).sum() + (_shares(p, "B", "C") > 0.5).sum()) / 2,
    OWN: lambda plan: abs(2 * _shares(plan) - 1).max(),
}


@functools.cache
def values(measure):
    """By plan."""
    return {plan: float(BY_HAND[measure](plan)) for plan in state()[1]}


@functools.cache
def tree_law(weight=1):
    return forests.tree_law(*state(), weight)


def name_of(measure):
    return getattr(measure, "name", measure)
