"""Small states, and every valid plan of them, found without any of the package's code."""

import itertools
import math

import networkx as nx
import numpy as np

import treesampler as ts


def furnished(graph, border=None, seed=0):
    """Give a graph uneven people, votes, areas and lengths."""
    rng = np.random.default_rng(seed)
    outer = set(graph if border is None else border)
    for node, unit in graph.nodes(data=True):
        unit.update(
            people=int(rng.integers(8, 13)),
            A=float(rng.uniform(1, 9)),
            B=int(rng.integers(1, 9)),
            area=float(rng.uniform(0.8, 1.2)),
            boundary_perim=float(rng.uniform(0.5, 1.5)) * (node in outer),
        )
    for *_, edge in graph.edges(data=True):
        edge["shared_perim"] = float(rng.uniform(0.7, 1.3))
    for node, unit in graph.nodes(data=True):  # No shape has more area than a disc.
        perimeter = graph.degree(node, weight="shared_perim") + unit["boundary_perim"]
        unit["area"] = min(unit["area"] / 4, perimeter**2 / 13)
    return nx.convert_node_labels_to_integers(graph)


def grid(rows, columns):
    graph = nx.grid_2d_graph(rows, columns)
    return furnished(
        graph, [node for node in graph if graph.degree(node) < 4 or min(rows, columns) < 3]
    )


def districts_of(plan):
    return [
        [unit for unit, d in enumerate(plan) if d == district] for district in sorted(set(plan))
    ]


def totals(graph, plan, column):
    return np.array([sum(graph.nodes[u][column] for u in part) for part in districts_of(plan)])


def compactness(graph, plan):
    cut = [nx.cut_size(graph, part, weight="shared_perim") for part in districts_of(plan)]
    perimeters = totals(graph, plan, "boundary_perim") + cut
    c = perimeters**2 / (4 * math.pi * totals(graph, plan, "area"))
    return {"perimeter": perimeters.sum(), "l1": c.sum(), "l2": math.hypot(*c), "linf": c.max()}


def has_hole(graph, plan):
    for part in districts_of(plan):
        for piece in nx.connected_components(graph.subgraph(set(graph) - set(part))):
            if not any(graph.nodes[unit]["boundary_perim"] for unit in piece):
                return True
    return False


def split_counties(graph, plan):
    pairs = {(county, plan[unit]) for unit, county in graph.nodes(data="county")}
    counties = [county for county, _ in pairs]
    return {county for county in counties if counties.count(county) > 1}


def all_plans(graph, k, tolerance):
    """Every labelled plan of k connected districts within the population tolerance."""
    people = dict(graph.nodes(data="people"))
    mean = sum(people.values()) / k
    parts = [
        frozenset(part)
        for size in range(1, len(graph))
        for part in itertools.combinations(graph, size)
        if abs(sum(people[unit] for unit in part) - mean) <= tolerance * mean + 1e-9
        and nx.is_connected(graph.subgraph(part))
    ]

    def fill(left, depth):
        if depth == 0:
            yield from [[]] if not left else []
            return
        for part in parts:
            if part <= left:
                yield from ([part, *rest] for rest in fill(left - part, depth - 1))

    return [
        tuple(next(d for d, part in enumerate(chosen) if unit in part) for unit in graph)
        for chosen in fill(frozenset(graph), k)
    ]


def reachable(plans, start):
    """The plans that single flips connect to ``start``."""
    valid, found, stack = set(plans), {start}, [start]
    while stack:
        plan = stack.pop()
        for unit, district in itertools.product(range(len(plan)), set(plan)):
            other = (*plan[:unit], district, *plan[unit + 1 :])
            if other in valid and other not in found:
                found.add(other)
                stack.append(other)
    return sorted(found)


def tree_weight(graph, plan):
    counts = (nx.number_of_spanning_trees(graph.subgraph(part)) for part in districts_of(plan))
    return round(math.prod(counts))


def problem_of(graph, plan, **options):
    return ts.redistricting(graph, plan=dict(enumerate(plan)), population="people", **options)


def assert_same_totals(kept, counted):
    """Two partitions agree, but for what is brought up to date only for a statistic."""
    for name in ("plan", "totals", "compactness", "cut_edges", "energy"):
        assert np.array_equal(getattr(kept, name), getattr(counted, name))
    assert np.array_equal(kept.values.sizes, counted.values.sizes)
    assert np.array_equal(kept.values.meeting, counted.values.meeting)
