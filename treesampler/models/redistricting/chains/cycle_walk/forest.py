"""The cycle walk's state: a plan with a spanning tree in each district. How one is drawn."""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Ints
from treesampler.kernels.jit import Bits, below, inlined, loop, signed, uniform, unsigned
from treesampler.models.redistricting.chains.cycle_walk.edges import (
    LANES,
    Edges,
    lane_of,
    resistance,
)
from treesampler.models.redistricting.chains.cycle_walk.trees import NO_PARENT, Trees
from treesampler.models.redistricting.graph.adjacency import Adjacency


class Forest(NamedTuple):
    """A plan, and each unit's parent. A tree's root is its first unit, so a forest has one form."""

    plan: Any
    parent: Any


def draw_forest(graph: Adjacency, edges: Edges, plan: Any, bits: Bits) -> Forest:
    """In each district of a valid plan, a tree with odds the product of its edges' weights."""
    parent, joined = np.full(len(plan), NO_PARENT), np.zeros(len(plan), bool)
    joined[_first_units(plan)] = True
    _wilson(graph, edges, plan, parent, joined, bits)
    return Forest(plan, parent)


def trees_of(edges: Edges, forest: Forest, people: Ints) -> Trees:
    """A forest as the walk keeps it. ``people`` are by unit of the graph."""
    n, order, parent = len(people), edges.in_graph, forest.parent
    if parent.shape == (n,) and np.all((parent < n) | (parent == NO_PARENT)):
        parent = _renumbered(parent[order], edges.in_walk)
        trees = Trees(forest.plan[order], parent, people[order], np.empty((2, n), np.uint32))
        if _add_up_subtrees(edges, trees) == forest.plan.max() + 1:
            return trees
    raise InputError("The forest must have one spanning tree in each district of its plan.")


def forest_of(edges: Edges, trees: Trees) -> Forest:
    plan = trees.district[edges.in_walk]
    parent = _renumbered(trees.parent[edges.in_walk], edges.in_graph)
    _root_at(parent, _first_units(plan))
    return Forest(plan, parent)


def _renumbered(parent: Any, numbers: Any) -> Any:
    return np.where(parent == NO_PARENT, NO_PARENT, numbers.take(parent, mode="clip"))


def _first_units(plan: Any) -> Ints:
    first = np.full(plan.max() + 1, len(plan), np.int64)
    np.minimum.at(first, plan, np.arange(len(plan)))
    return first


@loop
def _wilson(
    graph: Adjacency, edges: Edges, plan: Any, parent: Any, joined: Any, bits: Bits
) -> None:
    """Join each unit in turn to its district's tree, by a loop-erased random walk."""
    for start in range(len(plan)):
        unit = start
        while not joined[unit]:
            head = _weighted_neighbour(graph, edges, plan, unit, bits)
            parent[unit], unit = head, head
        unit = start
        while not joined[unit]:
            joined[unit], unit = True, signed(parent[unit])


@inlined
def _weighted_neighbour(graph: Adjacency, edges: Edges, plan: Any, unit: int, bits: Bits) -> int:
    first, least = signed(graph.first_arc[unit]), 1.0
    for each in edges.resistances:
        least *= min(1.0, each)
    while True:
        head = signed(graph.heads[first + below(bits, signed(graph.first_arc[unit + 1]) - first)])
        if plan[head] != plan[unit]:
            continue
        if not len(edges.resistances):
            return head
        if uniform(bits) * resistance(edges, edges.in_walk[unit], edges.in_walk[head]) < least:
            return head


@loop
def _add_up_subtrees(edges: Edges, trees: Trees) -> int:
    """Turn each unit's own ``people`` into its subtree's.

    Return the number of trees, or 0 if a unit is joined to no root by edges of its district.
    """
    parent, order, size = trees.parent, trees.paths[0], 0
    for unit in range(len(parent)):
        if parent[unit] == NO_PARENT:
            order[size] = unit
            size += 1
    roots, taken = size, 0
    while taken < size:
        row = here = order[taken]
        taken += 1
        while True:
            for lane in range(LANES):
                head = edges.rows[lane_of(row, lane)]
                if parent[head] == here and trees.district[head] == trees.district[here]:
                    order[size] = head
                    size += 1
            row = edges.next_row[row]
            if not row:
                break
    for i in range(size - 1, roots - 1, -1):
        trees.people[parent[order[i]]] += trees.people[order[i]]
    return roots if size == len(parent) else 0


@loop
def _root_at(parent: Any, roots: Ints) -> None:
    for root in roots:
        child, here = unsigned(NO_PARENT), unsigned(root)
        while here != NO_PARENT:
            above = parent[here]
            parent[here] = child
            child, here = here, above
