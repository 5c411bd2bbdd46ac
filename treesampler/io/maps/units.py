"""Graphs of units, from any supported file and back to JSON."""

import contextlib
import gzip
import json
import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import networkx as nx
import numpy as np

from treesampler.core.errors import InputError, find_name
from treesampler.data.files import write_output
from treesampler.io.graphs.files import from_graphml, from_json, to_json
from treesampler.io.graphs.parts import MAX_GRAPH_BYTES, GraphParts, column_ids
from treesampler.io.maps.archives import unpack
from treesampler.io.maps.ids import IdIndex, match_ids
from treesampler.io.maps.joins import JoinKey, join_table
from treesampler.io.maps.layers import GIS_MAGIC, LAYER_KINDS, Layer, from_geojson, from_gis_file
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

_UNIT_KINDS = (*LAYER_KINDS, (".parquet",), (".json", ".graphml"), (".txt",))
#: The mark of an edge that was added on purpose, though its units share no border.
_ADDED = "added"


class PartlyReadError(InputError):
    """Files with ``faults`` that still leave a ``graph``, in which more can be looked for."""

    faults: Sequence[str] = ()
    graph: nx.Graph


@contextlib.contextmanager
def _noting(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults.append(str(error))


def _load(name: str) -> GraphParts | Layer:
    """Recognise a file by its content, since names such as .json and .txt say little."""
    data = read_bytes(name, MAX_GRAPH_BYTES)
    if name.lower().endswith((".dbf", ".shx", ".prj")):
        raise InputError(f"{name} is one part of a shapefile. Give the path of the .shp file.")
    parts = None
    if data.startswith(ZIP_MAGIC):
        member, parts = unpack(name, data, MAX_GRAPH_BYTES, _UNIT_KINDS, "files of units")
        data = parts[Path(member).suffix.lower()]
    if data.startswith(GIS_MAGIC):
        return from_gis_file(name, data, parts)
    text = decode(name, data)
    start = text[:4096].lstrip()
    if start.startswith("<"):
        return from_graphml(name, data)
    if start.startswith("precinctlist"):
        return from_precinct_list(name, text)
    if not start.startswith(("{", "[")):
        raise InputError(
            f"{name} is not a graph of units. Give networkx JSON, GraphML, a precinct list, "
            "a shapefile, GeoJSON, a GeoPackage or GeoParquet. A table goes with --join."
        )
    del data, parts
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
    before = len(parts.edges)
    for row, pair in enumerate(zip(ends[::2], ends[1::2], strict=True)):
        a, b = sorted(position[node] for node in pair)
        if a == b:
            raise table.fault(row, start + 1, "the same unit as its other end. Name two units.")
        parts.edges.setdefault((a, b), {"shared_perim": 0.0, _ADDED: True})
    parts.changed(f"{len(parts.edges) - before:,} edge(s) were added from {table.name}.")


def _rename_measures(name: str, parts: GraphParts, measures: Sequence[str]) -> None:
    """Copy the area, the length of the state's border and the shared length to their own names."""
    if isinstance(measures, str) or len(measures) != 3:
        raise InputError("measures must name three columns: area, border length, shared length.")
    edges, found = list(parts.edges.values()), []
    targets = (("area", parts.attributes), ("boundary_perim", parts.attributes))
    for column, (target, rows) in zip(measures, (*targets, ("shared_perim", edges)), strict=True):
        kind = "edges" if rows is edges else "units"
        found.append(find_name(column, sorted(set().union(*rows)), f"{name}: no {kind} have"))
        for row in rows:
            if found[-1] in row:
                row[target] = row[found[-1]]
            elif not row.get(_ADDED):
                row.pop(target, None)
    parts.changed(
        "Areas, lengths of the state's border and shared lengths are read from {!r}, {!r} and "
        "{!r}.".format(*found)
    )


def _drop_corners(name: str, parts: GraphParts) -> None:
    """Make a graph's adjacency rook."""
    lengths = {
        pair: edge.get("shared_perim", edge.get("length"))
        for pair, edge in parts.edges.items()
        if not edge.get(_ADDED)
    }
    if all(length is None for length in lengths.values()):
        warn(f"{name} has no shared lengths, so rook adjacency does not change its edges.")
    corners = [pair for pair, length in lengths.items() if length in (0, "0", "0.0")]
    for pair in corners:
        del parts.edges[pair]
    if corners:
        parts.changed(f"For rook adjacency, {len(corners):,} edge(s) of length 0 were dropped.")


def _from_polygons(
    name: str, layer: Layer, id: str | None, queen: bool, repair: bool, faults: list[str]
) -> GraphParts:
    # Imported late because it needs the geo extra, which reading a layer has checked.
    from treesampler.io.maps.geometry import from_layer

    ids: list[Hashable] = list(range(len(layer.attributes)))
    if ids and id is not None:
        ids = column_ids(name, layer.attributes, id)
    try:
        return from_layer(name, layer, ids, queen=queen, repair=repair, faults=faults)
    except InputError as error:
        raise InputError(" ".join([*faults, str(error)])) from error


def _is_zip_of_daves_redistricting(name: str, layer: Layer) -> bool:
    keys = layer.attributes[0].keys() if layer.attributes else set()
    return name.lower().endswith(".zip") and {"id", "datasets"} <= keys


def read_units(
    path: FilePath,
    *,
    adjacency: Literal["rook", "queen"] | None = None,
    repair: bool = False,
    id: str | None = None,
    extra_edges: FilePath | None = None,
    join: FilePath | Sequence[FilePath] = (),
    join_id: str | None = None,
    measures: Sequence[str] | None = None,
) -> nx.Graph:
    """Read a graph of units, or build one from polygons.

    Parameters
    ----------
    path
        networkx JSON, GraphML, a precinct list, or (with the ``geo`` extra) a shapefile,
        GeoJSON, GeoPackage or GeoParquet. It may be zipped, and text may be gzipped.
    adjacency
        Whether polygons must share a border (``"rook"``, their default) or only a point
        (``"queen"``). A graph keeps its edges, unless ``"rook"`` drops those of length 0.
    repair
        Make invalid polygons valid, with a warning, instead of refusing them.
    id
        The column whose values become the nodes. By default a graph keeps its own ids, a zip
        from Dave's Redistricting uses ``id``, and other polygons are numbered from 0.
    extra_edges
        A table of pairs of ids to join, such as an island and its ferry port.
    join
        Tables whose columns are added to the units: text, workbooks, DBF or Parquet, also zipped.
    join_id
        The column of ids in those tables, where it cannot be told from its name or its values.
    measures
        A graph's own names for the area, the length of the state's border and the shared length.

    Returns
    -------
    networkx.Graph
        The units in file order, with the file's columns as attributes. Polygons and precinct
        lists add ``area``, ``boundary_node`` and ``boundary_perim`` to nodes and
        ``shared_perim`` to edges. Polygons also give ``graph.graph`` their ``shapes`` by node,
        the ``crs`` of those, and a ``raster``: an image in which each pixel is the position of a
        unit, or -1. ``graph.graph["changes"]``, if it is there, has a sentence for everything
        that changed the data.

    Raises
    ------
    InputError
        If a file is unreadable, inconsistent or ambiguous.
    """
    if adjacency not in ("rook", "queen", None):
        raise InputError(f"adjacency must be 'rook' or 'queen', not {adjacency!r}.")
    name = os.fspath(path)
    faults: list[str] = []
    with paused_collector():
        found = _load(name)
        if isinstance(found, Layer):
            if measures is not None:
                raise InputError(f"{name} holds polygons, which are measured. Drop --measures.")
            if id is None and _is_zip_of_daves_redistricting(name, found):
                id = "id"
            if id is None and join:
                raise InputError(f"--join needs --id, to name the column of ids in {name}.")
            parts = _from_polygons(name, found, id, adjacency == "queen", repair, faults)
        else:
            parts = found
            # A graph's own "id" is no attribute, and already names the nodes.
            if id is not None and (id != "id" or "id" in parts.attributes[0]):
                parts = replace(parts, nodes=column_ids(name, parts.attributes, id))
            if measures is not None:
                _rename_measures(name, parts, measures)
            if adjacency == "queen":
                warn(f"{name} lists its own edges, so queen adjacency does not change them.")
            elif adjacency == "rook":
                _drop_corners(name, parts)
        for table in [join] if isinstance(join, str | os.PathLike) else join:
            with _noting(faults):
                join_table(parts, os.fspath(table), JoinKey(id, join_id))
        if extra_edges is not None:
            with _noting(faults):
                _add_edges(parts, extra_edges)
        graph = parts.to_graph()
    if faults:
        error = PartlyReadError(" ".join(faults))
        error.faults, error.graph = faults, graph
        raise error
    return graph


def _from_numpy(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"an attribute is of type {type(value).__name__}")


def write_units(graph: nx.Graph, path: FilePath) -> None:
    """Save a graph of units as networkx adjacency JSON, which `read_units` reads back unchanged.

    Polygons are left out. Their measures and picture stay, and their centres become the columns
    ``centre_x`` and ``centre_y``.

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
