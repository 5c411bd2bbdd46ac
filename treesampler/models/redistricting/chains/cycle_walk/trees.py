"""A spanning tree in each district, as parent pointers, and the move that changes one tree.

Which unit is a tree's root must affect no draw, since a cursor that is copied gets other roots.
"""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Ints
from treesampler.kernels.jit import Bits, below, inlined, uniform, unsigned
from treesampler.models.redistricting.chains.cycle_walk.edges import Edges, resistance

#: The parent of a root.
NO_PARENT = np.uint32(2**32 - 1)


class Trees(NamedTuple):
    #: By unit, in the walk's numbers. ``district`` repeats the plan.
    district: Any
    parent: Any
    #: The population of the unit's subtree.
    people: Ints
    #: Room for the two paths that climb from the ends of an edge.
    paths: Any


@inlined
def reroot(trees: Trees, unit: int, total: int) -> None:
    """Make a unit the root of its tree of ``total`` people, by turning round the path above it."""
    parent, people = trees.parent, trees.people
    child, here, passed = unsigned(NO_PARENT), unsigned(unit), 0
    while here != NO_PARENT:
        above = parent[here]
        parent[here] = child
        passed, people[here] = people[here], total - passed
        child, here = here, above


@inlined
def one_tree_move(edges: Edges, trees: Trees, u: int, v: int, bits: Bits) -> None:
    """Add the edge u–v to the tree of both, and remove an edge of the cycle with odds 1/w.

    The cycle's edges are numbered along the tree's path from u to v, and the added one is last.
    """
    from_u, from_v = _climb_to_meet(trees, u, v)
    if len(edges.resistances):
        place = _draw_by_resistance(edges, trees, from_u, from_v, bits)
    else:
        place = below(bits, from_u + from_v + 1)
    if place < from_u + from_v:
        if place < from_u:
            _hang_from_other_path(trees, 0, from_u, from_v, place)
        else:
            _hang_from_other_path(trees, 1, from_v, from_u, from_u + from_v - 1 - place)


@inlined
def _climb_to_meet(trees: Trees, u: int, v: int) -> tuple[int, int]:
    """Write the paths from two units up to their common ancestor, and count each one's edges."""
    parent, people, paths = trees.parent, trees.people, trees.paths
    from_u = from_v = 0
    paths[0, 0], paths[1, 0] = u, v
    while u != v:
        above_u, above_v = parent[u], parent[v]
        first = (people[u] < people[v]) | (above_v == NO_PARENT)
        u, v = (above_u if first else u), (v if first else above_v)
        from_u, from_v = from_u + first, from_v + (not first)
        paths[0, unsigned(from_u)], paths[1, unsigned(from_v)] = u, v
    # Units with no people can make both paths go past the ancestor.
    while from_u and from_v and paths[0, unsigned(from_u - 1)] == paths[1, unsigned(from_v - 1)]:
        from_u, from_v = from_u - 1, from_v - 1
    return from_u, from_v


@inlined
def _draw_by_resistance(edges: Edges, trees: Trees, from_u: int, from_v: int, bits: Bits) -> int:
    """The number of an edge of the cycle, with odds 1/w."""
    path, length = trees.paths[0], from_u + from_v
    for i in range(from_v):
        path[unsigned(length - i)] = trees.paths[1, i]
    total = resistance(edges, path[0], path[length])
    for i in range(length):
        total += resistance(edges, path[i], path[i + 1])
    left = uniform(bits) * total
    for i in range(length):
        left -= resistance(edges, path[i], path[i + 1])
        if left < 0:
            return i
    return length


@inlined
def _hang_from_other_path(trees: Trees, side: int, own: int, other: int, cut: int) -> None:
    """Cut one path above its unit ``cut``, and hang that subtree from the other path's foot."""
    parent, people, paths = trees.parent, trees.people, trees.paths
    moved = people[paths[side, cut]]
    for i in range(cut + 1, own):
        people[paths[side, unsigned(i)]] -= moved
    for i in range(other):
        people[paths[1 - side, i]] += moved
    above, passed = paths[1 - side, 0], 0
    for i in range(cut + 1):
        unit = paths[side, i]
        parent[unit], above = above, unit
        passed, people[unit] = people[unit], moved - passed
