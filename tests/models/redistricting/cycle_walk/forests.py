"""The cycle walk's laws on small states, found without any of the package's code."""

import collections
import itertools
import math

import networkx as nx
import numpy as np

from tests import laws
from tests.models.redistricting import plans as small


def unlabelled(plan):
    """The walk keeps a district's label as it drifts, so it may never reach some labellings."""
    labels = {}
    return tuple(labels.setdefault(district, len(labels)) for district in np.asarray(plan).tolist())


def plans_of(graph, k, tolerance):
    return sorted({unlabelled(plan) for plan in small.all_plans(graph, k, tolerance)})


def edge_weight(graph, u, v, weight):
    return weight if weight != 1 and graph.nodes[u]["county"] == graph.nodes[v]["county"] else 1


def tree_law(graph, plans, weight=1):
    """By plan, the product of its districts' weighted tree counts (Kirchhoff's theorem)."""
    matrix = np.zeros((len(graph), len(graph)))
    for u, v in graph.edges:
        matrix[u, v] = matrix[v, u] = edge_weight(graph, u, v, weight)

    def count(part):
        inside = matrix[np.ix_(part, part)]
        return np.linalg.det((np.diag(inside.sum(axis=1)) - inside)[1:, 1:])

    return {plan: math.prod(map(count, small.districts_of(plan))) for plan in plans}


def forest_law(graph, plans, weight):
    """By forest, as a set of edges, the product of their weights."""
    law = {}
    for plan in plans:
        trees = (nx.SpanningTreeIterator(graph.subgraph(p)) for p in small.districts_of(plan))
        for forest in itertools.product(*trees):
            edges = frozenset(frozenset(edge) for tree in forest for edge in tree.edges)
            law[edges] = math.prod(edge_weight(graph, *edge, weight) for edge in edges)
    return law


def drawn(law, size, rng):
    """Exact draws of plans."""
    odds = np.array(list(law.values()))
    return np.array(list(law), np.uint16)[rng.choice(len(law), size, p=odds / odds.sum())]


def edges_of(forest):
    parents = enumerate(forest.parent.tolist())
    return frozenset(frozenset(pair) for pair in parents if pair[1] < len(forest.plan))


def has_a_cycle_to_walk(graph, plan):
    between = collections.Counter(frozenset((plan[u], plan[v])) for u, v in graph.edges)
    return any(len(pair) == 2 and edges > 1 for pair, edges in between.items())


def problem_of(graph, plan, **options):
    return small.problem_of(graph, plan, chain="cycle-walk", **options)


def begun(problem, seed=0):
    rng = np.random.default_rng(seed)
    return problem.kernel.begin(problem.kernel.draw_auxiliary(problem.observed, rng), rng)


def walked(problem, draws=3000, steps=1500):
    """Plans of one walk, far enough apart to be independent."""
    cursor, seen = begun(problem), []
    for _ in range(draws):
        problem.kernel.advance(cursor, steps, False)
        seen.append(unlabelled(cursor.plan))
    return seen


def assert_law(graph, law, start=None, **options):
    """The walk has this law on the plans where two districts share two edges; it keeps to those."""
    law = {plan: odds for plan, odds in law.items() if has_a_cycle_to_walk(graph, plan)}
    assert len(law) > 3
    seen = walked(problem_of(graph, start or max(law, key=law.get), **options))
    assert laws.fit(seen, law) > laws.ALARM
    return seen
