"""The graph's edges and their weights, laid out so that the cycle walk finds them in the cache.

The walk numbers the units anew, so that neighbours lie near each other in memory. It keeps the
graph's order of edges and of each unit's neighbours, so the new numbers affect no draw.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from treesampler.core.kernel import Ints
from treesampler.kernels.jit import inlined
from treesampler.models.redistricting.graph.adjacency import Adjacency

#: Neighbours are read this many at a time, so that the loop over them has no branch to mispredict.
LANES = 8
#: A row has that many neighbours, and then the edges to them.
ROW = 2 * LANES
_CACHE_LINE = 64


class Edges(NamedTuple):
    #: By the walk's number of a unit, the graph's; and the other way round.
    in_graph: Any
    in_walk: Any
    #: By edge, its two units.
    ends: Any
    #: Rows, end to end. Unit v has row v, and then ``next_row[v]`` and so on until that is 0.
    #: The lanes that it has no use for hold v itself.
    rows: Any
    next_row: Any
    #: By unit; empty if all edges weigh 1. An edge inside a county has ``weight``.
    county: Any
    weight: float


def build_edges(graph: Adjacency, county: Ints, weight: float) -> Edges:
    first, edge = graph.first_arc.astype(np.int64), graph.arcs["edge"][:-1]
    n, degrees = len(first) - 1, np.diff(first)
    matrix = csr_array((np.ones(len(edge), bool), graph.heads, first), (n, n))
    in_graph = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.uint32)
    in_walk = np.empty_like(in_graph)
    in_walk[in_graph] = np.arange(n)
    tails = np.arange(n).repeat(degrees)
    ends, rising = np.empty((len(edge) // 2, 2), np.uint32), tails < graph.heads
    ends[edge[rising]] = in_walk[np.column_stack([tails, graph.heads])[rising]]

    turn, lane = np.divmod(np.arange(len(tails)) - first[tails], LANES)
    opens = (turn > 0) & (lane == 0)
    row = np.where(turn > 0, n - 1 + opens.cumsum(), in_walk[tails])
    owners = np.concatenate([np.arange(n), in_walk[tails[opens]]])
    next_row = np.zeros(len(owners), np.uint32)
    next_row[row[np.flatnonzero(opens) - 1]] = row[opens]
    narrow = max(n, len(ends)) <= 2**16
    rows = _aligned(len(owners) * ROW, np.uint16 if narrow else np.uint32).reshape(-1, ROW)
    rows[:] = owners[:, None]
    rows[row, lane], rows[row, LANES + lane] = in_walk[graph.heads], edge
    counties = (county[in_graph] if len(county) else county).astype(np.uint32)
    return Edges(in_graph, in_walk, ends, rows.ravel(), next_row, counties, float(weight))


def _aligned(size: int, kind: Any) -> Any:
    room = np.empty(size + _CACHE_LINE, kind)
    return room[-room.ctypes.data % _CACHE_LINE // room.itemsize :][:size]


@inlined
def lane_of(row: int, lane: int) -> np.uint64:
    """A place in ``rows``."""
    return np.uint64(row) * np.uint64(ROW) + np.uint64(lane)


@inlined
def resistance(edges: Edges, u: int, v: int) -> float:
    """One over the weight of the edge between two units, where there are weights."""
    return 1 / edges.weight if edges.county[u] == edges.county[v] else 1.0
