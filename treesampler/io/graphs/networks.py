"""A network from a file in any format, with its loops, repeats and weights kept."""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import networkx as nx

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.io.graphs.adjacency import read_matrix_market
from treesampler.io.graphs.edge_lists import read_tabular
from treesampler.io.graphs.files import node_id, parse_xml
from treesampler.io.graphs.listed import Edge, Listed, with_nodes
from treesampler.io.graphs.pajek import read_pajek
from treesampler.io.graphs.parts import MAX_GRAPH_BYTES
from treesampler.io.tables.records import MAX_TABLE_BYTES
from treesampler.io.text import (
    ZIP_MAGIC,
    FilePath,
    check_size,
    decode,
    parse_json,
    paused_collector,
    quoted,
    read_bytes,
)

_GML = re.compile(r"^[ \t]*graph\s*\[", re.M)


def read_network(
    path: FilePath,
    *,
    directed: bool | None = None,
    ends: Sequence[str] | None = None,
    nodes: FilePath | None = None,
    two_mode: bool | None = None,
) -> nx.Graph:
    """Read a network as a networkx graph.

    The file is an edge list, an adjacency matrix, GraphML, GML, GEXF, Pajek, Matrix Market or
    node-link JSON. Nothing is dropped: repeated edges give a multigraph, and weights are kept.

    Parameters
    ----------
    path
        The file, whose content shows its format. It may be gzipped.
    directed
        Whether the edges have a direction. It must be given unless the file says. ``False`` also
        removes the directions of a directed file.
    ends
        The headings of an edge list's two columns of nodes, if they are not usual ones; or their
        numbers, from 1.
    nodes
        A table with a row for each node: its label, and its attributes.
    two_mode
        Whether an edge list's two columns, or a matrix's rows and columns, are two kinds of node.
        They then get the attribute ``bipartite``, and `network` uses the two-mode null, as it
        does for a file that declares two kinds.
    """
    name = os.fspath(path)
    if directed not in (None, True, False):
        raise InputError(f"directed must be True, False or None, not {quoted(directed)}.")
    if ends is not None and (isinstance(ends, str) or len(ends) != 2):
        raise InputError(f"ends must be the names of two columns, not {quoted(ends)}.")
    two_mode = None if two_mode is None else checks.flag(two_mode, "two_mode")
    with paused_collector():
        listed = _read(name, None if ends is None else (str(ends[0]), str(ends[1])), two_mode)
        if nodes is not None:
            listed = with_nodes(listed, nodes)
        directed, note = _direction(name, listed, directed)
        graph = _graph(nx.DiGraph() if directed else nx.Graph(), listed)
        if graph.number_of_edges() < len(listed.edges):
            graph = _graph(nx.MultiDiGraph() if directed else nx.MultiGraph(), listed)
    graph.graph["treesampler:read"] = "\n".join([*listed.notes, *note])
    if listed.two_mode or two_mode is not None:
        graph.graph["treesampler:two-mode"] = listed.two_mode if two_mode is None else two_mode
    elif listed.sign:
        graph.graph["treesampler:sign"] = listed.sign
    return graph


def _graph(graph: nx.Graph, listed: Listed) -> nx.Graph:
    graph.add_nodes_from(listed.nodes.items())
    graph.add_edges_from(listed.edges)
    return graph


def _direction(name: str, listed: Listed, asked: bool | None) -> tuple[bool, list[str]]:
    if (said := listed.directed) is None:
        if asked is None:
            raise InputError(
                f"{name} does not say whether its edges have a direction. Give --directed or "
                "--undirected (directed=True or False)."
            )
        return bool(asked), []
    if asked and not said and listed.two_mode:
        raise InputError(
            f"{name} is read as two kinds of node, whose edges have no direction, so it cannot be "
            "read as directed. Leave out --directed (directed=True)."
        )
    if asked and not said:
        raise InputError(
            f"{name} holds an undirected graph, so it cannot be read as directed. Leave out "
            "--directed (directed=True), or export it again with its directions."
        )
    if said and asked is not None and not asked:
        return False, ["The file's edges are directed; their directions were dropped on request."]
    return said, []


def _read(name: str, ends: tuple[str, str] | None, two_mode: bool | None) -> Listed:
    data = read_bytes(name, MAX_GRAPH_BYTES)
    start = data[:65536].replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    if not data.startswith(ZIP_MAGIC):
        reader: Callable[[str, bytes], Listed] | None = None
        if re.match(r"<(\?xml|!|graphml|gexf)", start):
            reader = _gexf if "<gexf" in start else _graphml
        elif re.match("%%?MatrixMarket", start, re.I):
            reader = partial(read_matrix_market, two_mode=two_mode)
        elif re.search(r"(^|\r)\s*\*(Vertices|Network)\b", start, re.I | re.M):
            reader = read_pajek
        elif re.match(r'\{\s*["}]|\[\s*[\[{]', start):
            reader = _json
        elif _GML.search(start.replace("\r", "\n")):
            reader = _gml
        if reader and ends:
            raise InputError(f"{name} is no edge list, so it has no columns for --ends (ends=).")
        if reader:
            return reader(name, data)
    check_size(name, len(data), MAX_TABLE_BYTES)
    return read_tabular(name, data, ends, two_mode)


def _listed(name: str, nodes: list[tuple[Any, Any]], edges: list[Edge], directed: Any) -> Listed:
    known = dict(nodes)
    if len(known) < len(nodes):
        twice = Counter(node for node, _ in nodes).most_common(1)[0][0]
        raise InputError(f"{name} has the node {quoted(twice)} twice. Give each its own id.")
    for edge in edges:
        for end in edge[:2]:
            if end not in known:
                raise InputError(
                    f"{name}: the edge from {quoted(edge[0])} to {quoted(edge[1])} names "
                    f"{quoted(end)}, which is not among the nodes. Add it, or remove its edges."
                )
    notes = [f"{name} lists {len(nodes):,} nodes and {len(edges):,} edges."]
    return Listed(known, edges, directed, notes)


def _graphml(name: str, data: bytes) -> Listed:
    nodes, graph = parse_xml(name, data)
    said = re.search(rb"""edgedefault\s*=\s*["'](un)?directed""", data.replace(b"\0", b""))
    if not said:
        # networkx would take the edges as undirected, and so forget which end came first.
        raise InputError(
            f'{name} does not say whether its edges have a direction. Add edgedefault="directed" '
            'or edgedefault="undirected" to its <graph> element.'
        )
    declared = [(node, graph.nodes[node]) for node in nodes]
    return _listed(name, declared, list(graph.edges(data=True)), graph.is_directed())


def _gexf(name: str, data: bytes) -> Listed:
    """In GEXF a graph is undirected unless it says otherwise."""
    nodes, graph = parse_xml(name, data, gexf=True)
    declared = [(node, graph.nodes[node]) for node in nodes]
    listed = _listed(name, declared, list(graph.edges(data=True)), graph.is_directed())
    if graph.graph.get("mode") == "dynamic":
        listed.notes.append("It changes over time; the edges of all times are taken together.")
    return listed


def _gml(name: str, data: bytes) -> Listed:
    """In GML a graph is undirected unless it says otherwise."""
    # Repeated edges are for the model to refuse or count, whatever the file declares.
    text = _GML.sub(r"\g<0> multigraph 1 ", decode(name, data), count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except (nx.NetworkXError, AttributeError, LookupError, TypeError, ValueError) as error:
        detail = str(error).splitlines()[0][:200]
        raise InputError(
            f"{name} is truncated, or is not GML ({detail}). Export the graph again."
        ) from error
    except RecursionError as error:
        raise InputError(f"{name}: the GML is nested too deeply. Export it again.") from error
    labels = {node: label for node, label in graph.nodes("label") if isinstance(label, str | int)}
    if len(set(labels.values())) < len(graph):
        labels = {node: node for node in graph}
    nodes = [(labels[node], attributes) for node, attributes in graph.nodes(data=True)]
    edges = [(labels[a], labels[b], attributes) for a, b, attributes in graph.edges(data=True)]
    return _listed(name, nodes, edges, graph.is_directed())


def _json(name: str, data: bytes) -> Listed:
    document = parse_json(name, decode(name, data))
    keys = document if isinstance(document, dict) else {}
    layouts = [key for key in ("links", "edges") if key in keys]
    if "nodes" not in keys or len(layouts) != 1:
        raise InputError(
            f"{name} is JSON, but not a node-link graph, which has 'nodes' and one of 'links' and "
            "'edges'. Export it with networkx's node_link_data."
        )
    if not isinstance(directed := keys.get("directed"), bool | None):
        raise InputError(f"{name}: 'directed' must be true or false, not {quoted(directed)}.")
    try:
        # In D3's older layout, nodes have no id and an edge gives their places in the list.
        numbered = not any("id" in node for node in keys["nodes"])
        nodes = [
            (place if numbered else node_id(node.pop("id")), dict(node))
            for place, node in enumerate(keys["nodes"])
        ]
        if any(node is None for node, _ in nodes):
            raise KeyError("id")
        edges = [
            (node_id(edge.pop("source")), node_id(edge.pop("target")), edge)
            for edge in keys[layouts[0]]
        ]
        return _listed(name, nodes, edges, directed)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(
            f"{name}: a node or an edge has no {error}. Export it with networkx's node_link_data."
        ) from error
    except (AttributeError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"{name} is not in the node-link layout ({error}). Export it with networkx's "
            "node_link_data."
        ) from error
