"""The kernel on simple graphs with fixed degrees, and the statistics that need its help.

A state is an array with a row for each edge, which holds the places of its ends in
`NetworkKernel.nodes`. Rows are sorted, so that a state shows nothing of how it was reached.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints, Statistic
from treesampler.kernels.compiled import CompiledKernel
from treesampler.kernels.intrinsics import LANES
from treesampler.kernels.jit import loop, new_bits
from treesampler.models.network import chain, statistics
from treesampler.models.network.chain import Cursor, Stubs
from treesampler.models.network.statistics import Scratch


def sorted_edges(tails: Any, heads: Any) -> Ints:
    keys = np.sort(tails.astype(np.int64) << 32 | heads)
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1)


@dataclass(frozen=True, eq=False)
class NetworkKernel(CompiledKernel):
    """The switch chain, on the graphs that have the given degrees."""

    #: The nodes' labels, by rising degree.
    nodes: tuple[Hashable, ...]
    stubs: Stubs
    #: By vertex: a number for its value of the attribute. It is empty if there is none.
    groups: Ints
    shifts_and_scales: Floats

    def begin(self, state: Any, rng: np.random.Generator) -> Cursor:
        return self.paired(state, new_bits(rng))

    def paired(self, state: Any, bits: Any) -> Cursor:
        """Pair the stubs as a state does. It is checked, since compiled code checks no bounds."""
        start, owner, n, directed = self.stubs
        edges = np.asarray(state)
        if edges.shape == (len(owner) // 2, 2) and edges.dtype.kind == "i":
            tails, heads = edges.T.astype(np.int64)
            ends = np.stack([tails, heads + n * directed], axis=1)
            if (
                0 <= edges.min() <= edges.max() < n
                and (tails != heads if directed else tails < heads).all()
                and (np.diff(tails << 32 | heads) > 0).all()
                and (np.bincount(ends.ravel(), minlength=len(start) - 1) == np.diff(start)).all()
            ):
                cursor = Cursor(np.zeros(len(owner) + LANES, np.uint32), np.empty_like(owner), bits)
                chain.fill(cursor, ends, start.copy())
                return cursor
        raise InputError("The state must be the sorted edges of a graph with the model's degrees.")

    def current(self, cursor: Cursor) -> Ints:
        _, owner, n, directed = self.stubs
        other = cursor.neighbour[: len(owner)]
        once = np.flatnonzero(owner < other)
        return sorted_edges(owner[once], other[once] - n * directed)

    def run(self, cursor: Cursor, steps: int, codes: Ints, out: Floats) -> int:
        fixed = self.stubs, self.groups, self.shifts_and_scales
        return _trace(cursor, *fixed, Scratch.empty(self.stubs), steps, codes, out)


@loop
def _trace(
    cursor: Cursor,
    stubs: Stubs,
    groups: Ints,
    shifts_and_scales: Floats,
    scratch: Scratch,
    steps: int,
    codes: Ints,
    out: Floats,
) -> int:
    moves = 0
    for sample in range(out.shape[1]):
        moves += chain.walk(cursor, stubs, scratch.drawn, steps)
        for row, code in enumerate(codes):
            count = statistics.count(code, cursor, stubs, groups, scratch)
            out[row, sample] = (count - shifts_and_scales[code, 0]) * shifts_and_scales[code, 1]
    return moves


@dataclass(frozen=True, eq=False)
class TriadCensus:
    """How many sets of three nodes are of each of the 16 types."""

    kernel: NetworkKernel
    labels = tuple(statistics.TRIADS)
    identity = "triads"

    def __call__(self, state: Any) -> Ints:
        stubs, counts = self.kernel.stubs, np.zeros(16, np.int64)
        cursor = self.kernel.paired(state, np.zeros(4, np.uint64))
        statistics.census(cursor, stubs, Scratch.empty(stubs), counts)
        counts[0] = math.comb(stubs.nodes, 3) - int(counts[1:].sum())
        return counts


@dataclass(frozen=True, eq=False)
class OnGraph:
    """A user's statistic, which is given a new networkx graph for each state."""

    function: Statistic
    #: Each node with its attributes, in the kernel's order; and the graph's own attributes.
    nodes: tuple[tuple[Hashable, Mapping[Any, Any]], ...]
    about: Mapping[Any, Any]
    directed: bool

    @property
    def labels(self) -> Any:
        return getattr(self.function, "labels", None)

    @property
    def identity(self) -> tuple[Any, ...]:
        return "on a graph", self.function, self.nodes, self.about

    def __call__(self, state: Ints) -> Any:
        graph = nx.DiGraph() if self.directed else nx.Graph()
        graph.graph.update(self.about)
        graph.add_nodes_from(self.nodes)
        names = list(graph)
        graph.add_edges_from((names[a], names[b]) for a, b in state.tolist())
        return self.function(graph)
