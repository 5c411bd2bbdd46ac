"""Marked trees: the tree method of Howes (2023), and how X0 is placed and the edges oriented."""

import bisect
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.method import UNMARKED, X0, Design, Leg, Method, Walk
from treesampler.core.streams import stream
from treesampler.core.tree_checks import checked_tree

MAX_DRAWN_NODES = 200


class _Branch(NamedTuple):
    """A node, with the edge that hangs it from a fixed root."""

    above: int
    marked: bool
    copies: int
    #: Whether the arrow points from the node above to this one.
    downward: bool
    steps: int
    length: int
    #: The number of the first marked vertex below the node above.
    first: int

    @property
    def marks(self) -> int:
        """Marked vertices of one copy: those inside the edge, then the node itself."""
        return self.length - 1 + self.marked


class MarkedTree(Method):
    """The tree method: X0 lands on a random marked vertex, and the others are the samples.

    An edge walked with its arrow runs K, and against it K̂. Under the null, X0 and the samples
    are exchangeable, however slowly K mixes.

    Parameters
    ----------
    graph : networkx.DiGraph
        A tree, with arrows either way. Every node has ``marked`` (a bool), and an edge may have
        ``steps`` (default 1). An edge with ``length=n`` stands for n edges in a row, with the
        vertices between them marked. A leaf with ``copies=n`` stands for n leaves, each on its
        own edge.

    Examples
    --------
    >>> import networkx as nx, treesampler as ts
    >>> graph = nx.DiGraph()
    >>> graph.add_node("hub", marked=False)
    >>> graph.add_node("tip", marked=True, copies=4)
    >>> graph.add_edge("hub", "tip", steps=10, length=25)
    >>> ts.MarkedTree(graph).samples
    99
    """

    def __init__(self, graph: Any) -> None:
        self._graph = checked_tree(graph)
        self._branches = _hang(self._graph)
        self._below: list[list[int]] = [[] for _ in self._branches]
        for index, branch in enumerate(self._branches[1:], 1):
            self._below[branch.above].append(index)
        marks = sum(branch.marks * branch.copies for branch in self._branches)
        if marks < 2:
            raise InputError(f"A tree needs at least two marked vertices; this one has {marks}.")
        total = sum(branch.steps * branch.length * branch.copies for branch in self._branches)
        checks.count(total, "The number of steps in the whole tree")
        self._named("tree", {})

    def _named(self, name: str, parameters: Mapping[str, float]) -> Self:
        branches, graph = self._branches, self._graph
        steps = {branch.steps for branch in branches[1:]}
        drawn = {node: i for i, node in enumerate(graph)} if len(graph) <= MAX_DRAWN_NODES else {}
        self._design = Design(
            name,
            samples=sum(branch.marks * branch.copies for branch in branches) - 1,
            steps=steps.pop() if len(steps) == 1 else None,
            exchangeable=True,
            parameters=parameters,
            nodes=tuple((graph.nodes[n]["marked"], graph.nodes[n]["copies"]) for n in drawn),
            edges=tuple(
                (drawn[tail], drawn[head], data["steps"], data["length"])
                for tail, head, data in graph.out_edges(drawn, data=True)
            ),
        )
        return self

    @property
    def graph(self) -> Any:
        """A copy of the tree as a ``networkx.DiGraph``, with every attribute filled in."""
        return self._graph.copy()

    def _identity(self) -> Any:
        return super()._identity(), repr([tuple(branch) for branch in self._branches])

    def _pvalue(self, extreme: int, outlying_paths: int) -> float:
        return (extreme + 1) / (self.samples + 1)

    def _orient(self, seed: int) -> Walk:
        return self._oriented_from(int(stream(seed, "origin").integers(self.samples + 1)))

    def _oriented_from(self, origin: int) -> Walk:
        legs: list[Leg] = []
        # Branches with no marks share their number with the next one, so the last match holds it.
        index = bisect.bisect_right(self._branches, origin, key=lambda branch: branch.first) - 1
        branch = self._branches[index]
        copy, inside = divmod(origin - branch.first, branch.marks)
        end = _descend(legs, X0, branch, range(copy, copy + 1), done=inside + 1)
        pending = [(child, end) for child in self._below[index]]
        source = X0
        while index:
            above = self._branches[branch.above]
            source = _ascend(legs, source, branch, above, copy, inside)
            for others in (range(copy), range(copy + 1, branch.copies)):
                _descend(legs, source, branch, others)
            pending += [(child, source) for child in self._below[branch.above] if child != index]
            index, branch, copy, inside = branch.above, above, 0, above.length - 1
        while pending:
            index, source = pending.pop()
            branch = self._branches[index]
            end = _descend(legs, source, branch, range(branch.copies))
            pending += [(child, end) for child in self._below[index]]
        return Walk(legs, origin)


def _hang(graph: Any) -> list[_Branch]:
    """List the nodes depth first, numbering the marked vertices on the way."""
    nodes = graph.nodes
    root = next(node for node in graph if nodes[node]["copies"] == 1)
    branches = [_Branch(-1, nodes[root]["marked"], 1, True, 0, 1, 0)]
    position = {root: 0}
    number = branches[0].marks
    neighbours = {node: [*graph.succ[node], *graph.pred[node]] for node in graph}
    stack = [(root, node) for node in reversed(neighbours[root])]
    while stack:
        above, node = stack.pop()
        downward = graph.has_edge(above, node)
        edge = graph.edges[(above, node) if downward else (node, above)]
        marked, copies = nodes[node]["marked"], nodes[node]["copies"]
        branch = _Branch(
            position[above], marked, copies, downward, edge["steps"], edge["length"], number
        )
        position[node] = len(branches)
        branches.append(branch)
        number += branch.marks * copies
        stack += [(node, other) for other in reversed(neighbours[node]) if other not in position]
    return branches


def _descend(legs: list[Leg], source: int, branch: _Branch, copies: range, done: int = 0) -> int:
    """Add the legs down a branch, past its first ``done`` edges. Return the one that ends it."""
    backward, marks = not branch.downward, branch.marks - done
    if marks and copies:
        first = branch.first + copies.start * branch.marks + done
        legs.append(Leg(source, backward, branch.steps, marks, len(copies), first))
        source = len(legs) - 1
    # An unmarked leaf leads to no sample, so its copies are not worth walking.
    if not branch.marked and branch.copies == 1 and copies:
        legs.append(Leg(source, backward, branch.steps, 1, 1, UNMARKED))
        source = len(legs) - 1
    return source


def _ascend(
    legs: list[Leg], source: int, branch: _Branch, above: _Branch, copy: int, inside: int
) -> int:
    """Add the legs up a branch, through ``inside`` inner vertices, to the node above."""
    if inside:
        first = branch.first + copy * branch.marks + inside - 1
        legs.append(Leg(source, branch.downward, branch.steps, inside, 1, first, -1))
        source = len(legs) - 1
    number = above.first + above.length - 1 if above.marked else UNMARKED
    legs.append(Leg(source, branch.downward, branch.steps, 1, 1, number))
    return len(legs) - 1
