"""A network as its file has it, and the tables of nodes that go with it."""

import re
from dataclasses import dataclass, replace
from typing import Any

from treesampler.core.errors import InputError, first_few
from treesampler.io.tables.cells import is_missing, look_alike
from treesampler.io.tables.table import Sheet, read_table
from treesampler.io.text import FilePath, quoted, warn

#: A file that only declares its number of nodes may declare this many.
MAX_NODES = 10**7
_NODE_HEADINGS = ("id", "node", "name", "label", "vertex")

Attributes = dict[str, Any]
Edge = tuple[Any, Any, Attributes]


@dataclass(frozen=True)
class Listed:
    """``directed`` is ``None`` if the file does not say."""

    nodes: dict[Any, Attributes]
    edges: list[Edge]
    directed: bool | None
    notes: list[str]
    #: Whether the nodes are of two kinds, which their attribute ``bipartite`` gives.
    two_mode: bool = False
    #: What suggests that they are, if they were not read so.
    sign: str = ""


def is_no_label(cell: str) -> bool:
    """Whether a cell is a missing value as programs write it. Nan is a name, and NAN an airport."""
    return is_missing(cell) and cell not in ("Nan", "NAN", "Na", "Null")


def check_nodes(name: str, count: int) -> None:
    if count > MAX_NODES:
        raise InputError(f"{name} declares {count:,} nodes; the limit is {MAX_NODES:,}.")


def two_kinds(
    firsts: list[str],
    seconds: list[str],
    edges: list[Edge],
    kinds: tuple[str, str],
    notes: list[str],
) -> Listed:
    """Edges from one kind to the other. If the kinds share labels, each gets its name in front."""
    one, other = ("", "") if set(firsts).isdisjoint(seconds) else (f"{kind} " for kind in kinds)
    if one:
        notes = [
            *notes,
            f"The kinds share labels, so nodes are named as {quoted(one + firsts[0])} is.",
        ]
    nodes = {one + label: {"bipartite": 0} for label in firsts}
    nodes |= {other + label: {"bipartite": 1} for label in seconds}
    return Listed(nodes, [(one + a, other + b, data) for a, b, data in edges], False, notes, True)


def check_spellings(name: str, labels: list[str], what: str) -> None:
    """Two spellings of one label would make two nodes, or two groups."""
    if alike := look_alike(labels):
        warn(f"{name}: {quoted(alike[0])} and {quoted(alike[1])} are taken as different {what}.")


def with_nodes(listed: Listed, path: FilePath) -> Listed:
    """Add a table whose header names a column of labels, and then the nodes' attributes."""
    table = read_table(path)
    by_text = {str(node): node for node in listed.nodes}
    if len(by_text) < len(listed.nodes):
        raise InputError(
            f"{table.name} cannot tell the network's nodes apart, since some ids differ only in "
            'being a number or text, as 1 and "1" do. Rename those nodes.'
        )
    if table.rows[0][0] in by_text:
        raise InputError(
            f"{table.name} begins with the node {quoted(table.rows[0][0])}. Add a header that "
            "names its columns, such as id,group."
        )
    table = table.with_header()
    order = sorted(range(table.width), key=lambda c: table.heading(c).lower() not in _NODE_HEADINGS)
    key = min(order, key=lambda column: len(by_text.keys() - set(table.column(column))))
    rows: dict[str, list[str]] = {}
    for index, (label, row) in enumerate(zip(table.column(key), table.rows, strict=True)):
        if is_no_label(label):
            raise table.fault(index, key, "but a node needs a label. Fill it in.")
        if rows.setdefault(label, row) is not row:
            raise table.fault(index, key, "as an earlier row does. Give each node one row.")
    if absent := [label for label in by_text if label not in rows]:
        raise InputError(
            f"{table.name} lacks {len(absent):,} node(s) of the network ({first_few(absent)}). "
            "Add them, or correct their spelling."
        )
    labelled = (by_text.get(label, label) for label in rows)
    nodes = {node: dict(listed.nodes.get(node, {})) for node in labelled}
    for column in range(table.width):
        if column != key and table.heading(column):
            table.find(table.heading(column))
            for label, value in zip(rows, _values(table, column), strict=True):
                if value is not None:
                    nodes[by_text.get(label, label)][table.heading(column)] = value
    note = f"{table.name}: {len(rows):,} nodes, named in column {quoted(table.heading(key))}."
    if len(rows) > len(by_text):
        note += f" It adds {len(rows) - len(by_text):,} without edges."
    return replace(listed, nodes=nodes, notes=[*listed.notes, note])


def _values(table: Sheet, column: int) -> list[Any]:
    """A column's cells: numbers if all are plain numbers, and ``None`` where one is missing."""
    cells = table.column(column)
    filled = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    values: dict[str, Any]
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,14})", cell) for cell in filled):
        values = {cell: int(cell) for cell in filled}
    elif all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", cell) for cell in filled):
        values = {cell: float(cell) for cell in filled}
    else:
        check_spellings(table.name, filled, f"values of {quoted(table.heading(column))}")
        values = {cell: cell for cell in filled}
    return [values.get(cell) for cell in cells]
