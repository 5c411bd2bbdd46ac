"""Assignments of units to districts."""

import os
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import networkx as nx

from treesampler.core.errors import InputError, find_name, first_few
from treesampler.io.maps.archives import is_workbook, unpack
from treesampler.io.maps.ids import ID_NAME, IdIndex, check_heading, match_ids, plain
from treesampler.io.maps.layers import (
    GIS_MAGIC,
    LAYER_KINDS,
    Layer,
    from_geojson,
    from_gis_file,
    is_geoparquet,
)
from treesampler.io.maps.unit_tables import PARQUET_MAGIC, TABLE_KINDS, is_dbf, unit_table
from treesampler.io.tables.cells import is_missing, is_numeric
from treesampler.io.tables.records import MAX_TABLE_BYTES
from treesampler.io.tables.table import Sheet
from treesampler.io.text import (
    ZIP_MAGIC,
    FilePath,
    decode,
    parse_json,
    paused_collector,
    quoted,
    read_bytes,
)

_DISTRICT_NAME = re.compile(
    r"district(?:[ _]?(?:id|no|number))?|assignment|plan|cd(?:\d*|\d*fp\d*)|sld[ul](?:st)?\d*", re.I
)
_UNASSIGNED = re.compile(r"Z{2,}", re.I)


class Plan(dict[Hashable, str]):
    """Each unit's district, with what the result should say of how that was found."""

    changes: tuple[str, ...] = ()
    #: For each unit that the plan's lines split, the share of it that lies in other districts.
    split_units: dict[Hashable, float] | None = None
    #: What that is a share of.
    split_by = "area"


class _Members(list[tuple[str, Any]]):
    """A JSON object as its list of members, so that an id given twice is seen."""


def _json_rows(name: str, members: _Members) -> tuple[list[str], list[str]]:
    inner = [value for key, value in members if key == "assignment"]
    if inner:
        members = inner[0]
    if len(inner) > 1 or not isinstance(members, _Members):
        raise InputError(
            f"{name}: 'assignment' must occur once, and map each id to its district. "
            "Export the plan again."
        )
    ids, labels = [], []
    for key, value in members:
        for label in (value or [None]) if type(value) is list else [value]:
            if isinstance(label, list | bool):
                raise InputError(
                    f"{name}: {quoted(key)} holds {quoted(value)}, which is not a district. "
                    "A JSON plan needs an 'assignment' that maps each id to a number or a name."
                )
            ids.append(key.strip())
            labels.append("" if label is None else str(label))
    return ids, labels


def _has_header(table: Sheet, index: IdIndex) -> bool:
    first, body = table.rows[0], table.rows[1:]
    if any(_DISTRICT_NAME.fullmatch(cell) or ID_NAME.fullmatch(cell) for cell in first):
        return not (index.candidates(first[0]) or is_numeric(first[0]))
    if index.candidates(first[0]) or is_numeric(first[0]):
        return False
    # An unknown id in the first row must be reported, not skipped as a heading.
    if is_numeric(first[-1]):
        return not re.search(r"\d", first[0]) and all(is_numeric(row[0]) for row in body)
    return all(row[-1] != first[-1] for row in body)


def _choose_columns(table: Sheet, index: IdIndex, chosen: str | None) -> tuple[int, int]:
    """Return the columns of ids and of districts."""
    columns = list(range(table.width))
    if table.width > 2 and not table.heading(0):
        del columns[0]
    districts = [column for column in columns if _DISTRICT_NAME.fullmatch(table.heading(column))]
    keys = [column for column in columns if ID_NAME.fullmatch(table.heading(column))]
    if chosen is not None:
        districts = [table.find(chosen)]
        keys = [key for key in keys if key not in districts]
    elif len(columns) == 2:
        first, second = columns
        swapped = districts == [first] or (keys == [second] and not districts)
        return (second, first) if swapped else (first, second)
    if len(districts) == 1:
        keys = keys or [column for column in columns if column not in districts][:1]
        if len(keys) > 1:
            keys = [key for key in keys if index.count(table.column(key)) == len(table.rows)]
        if len({tuple(table.column(key)) for key in keys}) == 1:
            return keys[0], districts[0]
    shown = first_few(table.header or table.rows[0], 8)
    raise InputError(
        f"{table.name} has {table.width} column(s) ({shown}), and it is not clear which hold "
        "the id and the district. Name the district's with --plan-column, and put the ids first."
    )


def _table_rows(
    table: Sheet, column: str | None, index: IdIndex, units: dict[Any, dict[str, Any]]
) -> tuple[list[str], list[str]]:
    if table.header is None and (column is not None or _has_header(table, index)):
        table = table.with_header()
    key, district = _choose_columns(table, index, column)
    ids = table.column(key)
    check_heading(table.name, table.heading(key), ids, units)
    return ids, table.column(district)


def _load(name: str) -> Layer | Sheet | _Members:
    data = read_bytes(name, MAX_TABLE_BYTES)
    content, parts = data, None
    if data.startswith(ZIP_MAGIC) and not is_workbook(name, data, 4 * MAX_TABLE_BYTES):
        kinds = (*LAYER_KINDS, *TABLE_KINDS, (".json",))
        member, parts = unpack(name, data, MAX_TABLE_BYTES, kinds, "plans")
        content = parts[Path(member).suffix.lower()]
    if content.startswith(GIS_MAGIC):
        if not content.startswith(PARQUET_MAGIC) or is_geoparquet(name, content):
            return from_gis_file(name, content, parts)
    elif not content.startswith(ZIP_MAGIC) and not is_dbf(content):
        # A brace and a quotation mark are in the first bytes of JSON, in any encoding.
        text = decode(name, content) if b"{" in content[:4096] else ""
        if re.match(r'\s*\{\s*["}]', text):
            members: _Members = parse_json(name, text, _Members)
            if ("type", "FeatureCollection") in members:
                return from_geojson(name, parse_json(name, text))
            return members
    return unit_table(name, data)


def _spelled(labels: Iterable[str]) -> dict[str, str]:
    """Give each label its plain spelling, which is empty if it means no district."""
    spelled = {label: plain(label) for label in set(labels)}
    return {
        label: "" if is_missing(text) or _UNASSIGNED.fullmatch(text) else text
        for label, text in spelled.items()
    }


def _polygon_labels(name: str, layer: Layer, column: str | None) -> tuple[list[str], str]:
    """Return the district of each polygon, and the column that names it."""
    names = list(dict.fromkeys(key for row in layer.attributes for key in row))

    def labels(name: str) -> list[str]:
        cells = ["" if row.get(name) is None else str(row[name]) for row in layer.attributes]
        return list(map(_spelled(cells).__getitem__, cells))

    if column is not None:
        column = find_name(column, names, f"{name} has no column")
        return labels(column), column
    # If there is a polygon for each district, any column that tells them all apart will do.
    distinct = [n for n in names if len(set(labels(n)) - {""}) == len(layer.attributes)]
    likely = [n for n in names if _DISTRICT_NAME.fullmatch(n)]
    if len(likely) > 1:
        likely = [n for n in likely if n in distinct][:1] or likely
    own = [n for n in names if n != layer.key] or names
    likely = likely or (own if len(own) == 1 else [])
    if len(likely) != 1:
        raise InputError(
            f"{name}: it is not clear which column ({first_few(likely or distinct or names, 8)}) "
            "names the districts. Choose one with --plan-column."
        )
    return labels(likely[0]), likely[0]


def _from_polygons(name: str, layer: Layer, column: str | None, graph: nx.Graph) -> Plan:
    # Imported late because it needs the geo extra, which reading a layer has checked.
    from treesampler.io.maps.overlay import assign

    labels, column = _polygon_labels(name, layer, column)
    _check_labels(name, set(labels) - {""})
    assignment, split, sentences = assign(name, layer, labels, graph)
    plan = Plan(assignment)
    said = f"The districts are the polygons of {name}, by {column!r}."
    plan.changes = (said, *sentences, *layer.changes)
    plan.split_units = split
    return plan


def read_plan(path: FilePath, graph: nx.Graph, *, column: str | None = None) -> dict[Hashable, str]:
    """Read the district of each unit from a table, Districtr's JSON or the districts' polygons.

    Parameters
    ----------
    path
        A table with a column of ids and a column of districts; a JSON object whose
        ``assignment`` maps ids to districts; or polygons in any projection, in which case each
        unit goes to the district that holds most of its area. It may be zipped.
    graph
        The units, as `read_units` returns them. Ids are matched to its nodes.
    column
        The file's column of districts, where it has several or its name does not show it.

    Returns
    -------
    dict
        The district's label, as text, for each node, in the order of the graph. Units that
        the file omits or marks as unassigned (``ZZ``, ``ZZZ``, blank, NA, null) are absent.
        Given to `redistricting` as it is, a plan from polygons tells the result what was split.

    Raises
    ------
    InputError
        If an id is unknown, ambiguous or in two districts, or the file cannot be read.
    """
    name = os.fspath(path)
    with paused_collector():
        found = _load(name)
        if isinstance(found, Layer):
            return _from_polygons(name, found, column, graph)
        index, units = IdIndex(graph), dict(graph.nodes(data=True))
        if isinstance(found, Sheet):
            ids, labels = _table_rows(found, column, index, units)
        elif column is None:
            ids, labels = _json_rows(name, found)
        else:
            raise InputError(f"{name} is JSON, which has no columns. Drop --plan-column.")
        del found
        nodes = match_ids(name, ids, index, units)

    plan: dict[Hashable, str] = {}
    twice = {}
    for node, label in zip(nodes, map(_spelled(labels).__getitem__, labels), strict=True):
        if plan.setdefault(node, label) != label:
            twice[node] = f"{node} ({plan[node] or 'none'} and {label or 'none'})"
    if twice:
        raise InputError(
            f"{name}: {len(twice):,} id(s) have two districts: {first_few(twice.values())}. "
            "Give each unit one district; a split unit needs a graph of smaller units."
        )
    _check_labels(name, set(plan.values()) - {""})
    return {node: plan[node] for node in graph if plan.get(node)}


def _check_labels(name: str, labels: set[str]) -> None:
    if not labels:
        raise InputError(f"{name} assigns no unit to a district. Export the plan again.")
    seen: dict[str, str] = {}
    for label in sorted(labels):
        if (other := seen.setdefault(label.lstrip("0").casefold(), label)) != label:
            raise InputError(
                f"{name}: the districts {other!r} and {label!r} may be one district or two. "
                "Spell them alike, or rename one."
            )
