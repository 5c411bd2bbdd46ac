"""What makes a networkx graph a marked tree."""

from typing import Any

import networkx as nx
import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError, first_few

_NODE_ATTRIBUTES = ("marked", "copies")
_EDGE_ATTRIBUTES = ("steps", "length")
# Any other attribute is the user's own, but these near misses would silently change the tree.
_SLIPS = {"mark": "marked", "copy": "copies", "step": "steps", "len": "length"}


def checked_tree(graph: Any) -> Any:
    """Return a copy of ``graph`` with every attribute of a marked tree checked and filled in."""
    if not isinstance(graph, nx.DiGraph):
        raise InputError(
            f"A marked tree must be a networkx.DiGraph, not {type(graph).__name__}: "
            "each edge's arrow says which way K runs."
        )
    tree = nx.DiGraph()
    for node, data in graph.nodes(data=True):
        place = f"node {node!r}"
        _refuse_slips(data, _NODE_ATTRIBUTES, place)
        if not isinstance(data.get("marked"), bool | np.bool_):
            found = f"marked={data['marked']!r}" if "marked" in data else "no 'marked' attribute"
            raise InputError(f"The tree's {place} has {found}; it must be True or False.")
        copies = checks.count(data.get("copies", 1), f"copies of {place}")
        tree.add_node(node, marked=bool(data["marked"]), copies=copies)
    for tail, head, data in graph.edges(data=True):
        place = f"edge {tail!r} -> {head!r}"
        _refuse_slips(data, _EDGE_ATTRIBUTES, place)
        if tail == head:
            raise InputError(f"The graph has a cycle: the {place} is a loop.")
        if tree.has_edge(head, tail):
            raise InputError(f"The graph has opposite edges between {head!r} and {tail!r}.")
        if tree.has_edge(tail, head):
            raise InputError(f"The graph has the {place} twice.")
        sizes = {k: checks.count(data.get(k, 1), f"{k} of {place}") for k in _EDGE_ATTRIBUTES}
        tree.add_edge(tail, head, **sizes)
    _check_shape(tree)
    _check_copies(tree)
    return tree


def _refuse_slips(data: dict[Any, Any], allowed: tuple[str, ...], place: str) -> None:
    for key in data:
        if key in allowed:
            continue
        meant = _SLIPS.get(str(key).lower(), str(key).lower())
        if meant in allowed:
            raise InputError(f"The tree's {place} has {key!r}; did you mean {meant!r}?")
        if meant in _NODE_ATTRIBUTES + _EDGE_ATTRIBUTES:
            owner = "a node" if meant in _NODE_ATTRIBUTES else "an edge"
            raise InputError(f"The tree's {place} has {key!r}, which belongs on {owner}.")


def _check_shape(tree: Any) -> None:
    if not tree:
        raise InputError("The graph is empty; a tree needs at least two marked vertices.")
    pieces = nx.utils.UnionFind(tree)
    for tail, head in tree.edges:
        if pieces[tail] == pieces[head]:
            rest = nx.restricted_view(tree, [], [(tail, head)]).to_undirected(as_view=True)
            cycle = [repr(node) for node in nx.shortest_path(rest, tail, head)]
            raise InputError(f"The graph has a cycle through the nodes {first_few(cycle, 8)}.")
        pieces.union(tail, head)
    if tree.number_of_edges() < len(tree) - 1:
        first = next(iter(tree))
        other = next(node for node in tree if pieces[node] != pieces[first])
        raise InputError(
            f"The graph is not connected: it has {len(tree) - tree.number_of_edges()} pieces, "
            f"and no path joins {first!r} and {other!r}."
        )


def _check_copies(tree: Any) -> None:
    copied = [node for node, copies in tree.nodes(data="copies") if copies > 1]
    for node in copied:
        if tree.degree(node) != 1:
            raise InputError(f"The tree's node {node!r} has copies, which only a leaf may have.")
    if len(copied) == len(tree):
        raise InputError(f"Both ends of the edge between {copied} have copies; only one may.")
