"""Graphs of units, from any supported file and back to JSON."""

import gzip
import json
import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import networkx as nx
import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.files import write_output
from treesampler.io.graphs.files import from_graphml, from_json, to_json
from treesampler.io.graphs.parts import MAX_GRAPH_BYTES, GraphParts, column_ids
from treesampler.io.maps.ids import IdIndex, match_ids
from treesampler.io.maps.layers import (
    GEOPACKAGE_MAGIC,
    SHAPEFILE_MAGIC,
    Layer,
    from_geojson,
    from_gis_file,
)
from treesampler.io.maps.precinct_list import from_precinct_list
from treesampler.io.tables.cells import is_numeric
from treesampler.io.tables.table import read_table
from treesampler.io.text import (
    ZIP_MAGIC,
    FilePath,
    decode,
    parse_json,
    paused_collector,
    read_bytes,
    warn,
)


def _load(name: str) -> GraphParts | Layer:
    """Recognise a file by its content, since names such as .json and .txt say little."""
    data = read_bytes(name, MAX_GRAPH_BYTES)
    if name.lower().endswith((".dbf", ".shx", ".prj")):
        raise InputError(f"{name} is one part of a shapefile. Give the path of the .shp file.")
    if data.startswith((SHAPEFILE_MAGIC, GEOPACKAGE_MAGIC, ZIP_MAGIC)):
        return from_gis_file(name, data)
    text = decode(name, data)
    start = text[:4096].lstrip()
    if start.startswith("<"):
        return from_graphml(name, data)
    if start.startswith("precinctlist"):
        return from_precinct_list(name, text)
    if not start.startswith(("{", "[")):
        raise InputError(
            f"{name} is not a graph of units. Give networkx JSON, GraphML, a precinct list, "
            "a shapefile, GeoJSON or a GeoPackage."
        )
    del data
    document = parse_json(name, text)
    if isinstance(document, dict) and document.get("type") == "FeatureCollection":
        return from_geojson(name, document)
    return from_json(name, document)


def _add_edges(parts: GraphParts, path: FilePath) -> None:
    table, index = read_table(path), IdIndex(parts.nodes)
    first = table.rows[0]
    # R and pandas put row numbers before the two columns.
    start = int(table.width == 3 and not first[0])
    if table.width - start != 2:
        raise InputError(
            f"{table.name} has {table.width} column(s), but extra edges need two, each an id. "
            "Put one pair of units on each row."
        )
    if start or not (index.count(first) or any(map(is_numeric, first))):
        table = table.with_header()
        # Mistyped ids in the first row look just like headings.
        if not start and not all(is_numeric(str(node)) for node in parts.nodes):
            warn(f"{table.name}: the first row ({', '.join(first)}) is read as a header.")
    units = dict(zip(parts.nodes, parts.attributes, strict=True))
    position = {node: number for number, node in enumerate(parts.nodes)}
    ends = match_ids(table.name, [cell for row in table.rows for cell in row[start:]], index, units)
    for row, pair in enumerate(zip(ends[::2], ends[1::2], strict=True)):
        a, b = sorted(position[node] for node in pair)
        if a == b:
            raise table.fault(row, start + 1, "the same unit as its other end. Name two units.")
        parts.edges.setdefault((a, b), {"shared_perim": 0.0})


def read_units(
    path: FilePath,
    *,
    adjacency: Literal["rook", "queen"] = "rook",
    repair: bool = False,
    id: str | None = None,
    extra_edges: FilePath | None = None,
) -> nx.Graph:
    """Read a graph of units, or build one from polygons.

    Parameters
    ----------
    path
        networkx JSON, GraphML, a precinct list, or (with the ``geo`` extra) a shapefile,
        zipped shapefile, GeoJSON or GeoPackage. Text formats may be gzipped.
    adjacency
        Whether polygons must share a border (``"rook"``) or only a point (``"queen"``).
    repair
        Make invalid polygons valid, with a warning, instead of refusing them.
    id
        The column whose values become the nodes. By default a graph keeps its own ids, and
        polygons are numbered from 0.
    extra_edges
        A table of pairs of ids to join, such as an island and its ferry port.

    Returns
    -------
    networkx.Graph
        The units in file order, with the file's columns as attributes. Polygons and precinct
        lists add ``area``, ``boundary_node`` and ``boundary_perim`` to nodes and
        ``shared_perim`` to edges. Polygons also give ``graph.graph["raster"]``, an image in
        which each pixel is the position of a unit, or -1.

    Raises
    ------
    InputError
        If a file is unreadable, inconsistent or ambiguous.
    """
    if adjacency not in ("rook", "queen"):
        raise InputError(f"adjacency must be 'rook' or 'queen', not {adjacency!r}.")
    name = os.fspath(path)
    with paused_collector():
        found = _load(name)
        if isinstance(found, Layer):
            # Imported late because it needs the geo extra, which reading a layer has checked.
            from treesampler.io.maps.geometry import from_layer

            ids: list[Hashable] = list(range(len(found.attributes)))
            if ids and id is not None:
                ids = column_ids(name, found.attributes, id)
            parts = from_layer(name, found, ids, queen=adjacency == "queen", repair=repair)
        else:
            parts = found
            if adjacency == "queen":
                warn(f"{name} lists its own edges, so queen adjacency does not change them.")
            # A graph's own "id" is no attribute, and already names the nodes.
            if id is not None and (id != "id" or "id" in parts.attributes[0]):
                parts = replace(parts, nodes=column_ids(name, parts.attributes, id))
        if extra_edges is not None:
            _add_edges(parts, extra_edges)
        return parts.to_graph()


def _from_numpy(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"an attribute is of type {type(value).__name__}")


def write_units(graph: nx.Graph, path: FilePath) -> None:
    """Save a graph of units as networkx adjacency JSON, which `read_units` reads back unchanged.

    Parameters
    ----------
    graph
        A simple undirected graph whose attributes JSON can hold.
    path
        Where to write; a name that ends in ``.gz`` is gzipped. An existing file is replaced
        only once the new one is complete.

    Raises
    ------
    InputError
        If the graph has no JSON form, or the file cannot be written.
    """
    name = os.fspath(path)
    if graph.is_directed() or graph.is_multigraph():
        raise InputError(f"{name} is not written: convert the graph with networkx.Graph(graph).")
    try:
        with paused_collector():
            data = json.dumps(to_json(graph), separators=(",", ":"), default=_from_numpy).encode()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not written: JSON cannot hold the graph ({error}). Remove that attribute."
        ) from error
    if name.lower().endswith(".gz"):
        data = gzip.compress(data, compresslevel=4, mtime=0)
    write_output(name, data)
