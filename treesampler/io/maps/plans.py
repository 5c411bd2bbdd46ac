"""Assignments of units to districts."""

import os
import re
from collections.abc import Hashable
from typing import Any

import networkx as nx

from treesampler.core.errors import InputError, first_few
from treesampler.io.maps.ids import IdIndex, match_ids, matching_column, plain
from treesampler.io.tables.cells import is_missing, is_numeric
from treesampler.io.tables.records import MAX_TABLE_BYTES
from treesampler.io.tables.table import Table, parse_table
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
_ID_NAME = re.compile(r"geoid[ _]?\d*|geocode|block(?:id)?\d*|id(?:-.*)?|node|unit|precinct", re.I)
_UNASSIGNED = re.compile(r"Z{2,}", re.I)


class _Members(list[tuple[str, Any]]):
    """A JSON object as its list of members, so that an id given twice is seen."""


def _json_rows(name: str, text: str) -> tuple[list[str], list[str]]:
    members = parse_json(name, text, _Members)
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


def _has_header(table: Table, index: IdIndex) -> bool:
    first, body = table.rows[0], table.rows[1:]
    if any(_DISTRICT_NAME.fullmatch(cell) or _ID_NAME.fullmatch(cell) for cell in first):
        return not (index.candidates(first[0]) or is_numeric(first[0]))
    if index.candidates(first[0]) or is_numeric(first[0]):
        return False
    # An unknown id in the first row must be reported, not skipped as a heading.
    if is_numeric(first[-1]):
        return not re.search(r"\d", first[0]) and all(is_numeric(row[0]) for row in body)
    return all(row[-1] != first[-1] for row in body)


def _choose_columns(table: Table, index: IdIndex) -> tuple[int, int]:
    """Return the columns of ids and of districts."""
    columns = list(range(table.width))
    if table.width > 2 and not table.heading(0):
        del columns[0]
    districts = [column for column in columns if _DISTRICT_NAME.fullmatch(table.heading(column))]
    keys = [column for column in columns if _ID_NAME.fullmatch(table.heading(column))]
    if len(columns) == 2:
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
        "the id and the district. Keep just those two, in that order."
    )


def _check_heading(
    name: str, heading: str, ids: list[str], units: dict[Any, dict[str, Any]]
) -> None:
    """Refuse ids that belong to a column of the units, and match other units only by chance."""
    for column in next(iter(units.values()), {}):
        if str(column).casefold() != heading.casefold():
            continue
        values = {node: {column: attributes.get(column)} for node, attributes in units.items()}
        differs = any(
            plain(value[column]).lstrip("0") != plain(node).lstrip("0")
            for node, value in values.items()
        )
        if differs and matching_column(ids, values):
            raise InputError(
                f"{name}: the ids are headed {heading!r}, a column of the units that differs from "
                f"their ids. Pass --id {column}, or rename the heading if it is a coincidence."
            )


def read_plan(path: FilePath, graph: nx.Graph) -> dict[Hashable, str]:
    """Read the district of each unit from a table or from Districtr's JSON.

    Parameters
    ----------
    path
        A table with a column of ids and a column of districts, or a JSON object whose
        ``assignment`` maps ids to districts.
    graph
        The units, as `read_units` returns them. Ids are matched to its nodes.

    Returns
    -------
    dict
        The district's label, as text, for each node, in the order of the graph. Units that
        the file omits or marks as unassigned (``ZZ``, ``ZZZ``, blank, NA, null) are absent.

    Raises
    ------
    InputError
        If an id is unknown, ambiguous or in two districts, or the file cannot be read.
    """
    name = os.fspath(path)
    data = read_bytes(name, MAX_TABLE_BYTES)
    with paused_collector():
        index, units = IdIndex(graph), dict(graph.nodes(data=True))
        if not data.startswith(ZIP_MAGIC) and re.match(r'\s*\{\s*["}]', text := decode(name, data)):
            ids, labels = _json_rows(name, text)
        else:
            table = parse_table(name, data)
            if _has_header(table, index):
                table = table.with_header()
            key, district = _choose_columns(table, index)
            ids, labels = table.column(key), table.column(district)
            _check_heading(name, table.heading(key), ids, units)
            del table
        nodes = match_ids(name, ids, index, units)

    spelled = {label: plain(label) for label in set(labels)}
    unassigned = [
        k for k, label in spelled.items() if is_missing(label) or _UNASSIGNED.fullmatch(label)
    ]
    spelled.update(dict.fromkeys(unassigned, ""))
    plan: dict[Hashable, str] = {}
    twice = {}
    for node, label in zip(nodes, map(spelled.__getitem__, labels), strict=True):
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
