"""Edge lists, which have a row for each edge, and the tables of nodes that go with them."""

import re
from dataclasses import dataclass, replace
from typing import Any

from treesampler.core.errors import InputError, first_few
from treesampler.io.tables.cells import (
    as_bit,
    is_missing,
    is_numeric,
    is_value,
    look_alike,
    mostly_text,
    names_row_labels,
)
from treesampler.io.tables.numbers import to_numbers
from treesampler.io.tables.table import Sheet, parse_table, read_table
from treesampler.io.text import ZIP_MAGIC, FilePath, decode, quoted, warn

_ENDS = (
    ("source", "target"), ("from", "to"), ("src", "dst"), ("sender", "receiver"), ("ego", "alter"),
    ("tail", "head"), ("node1", "node2"), ("nodea", "nodeb"), ("id1", "id2"), ("v1", "v2"),
)  # fmt: skip
_NODE_HEADINGS = ("id", "node", "name", "label", "vertex")
#: The separators that pandas usually writes; a workbook has none. "0 1" is an ordinary edge.
_PANDAS_SEPARATORS = (",", ";", "\t", "")
# networkx's write_edgelist ends each line with a dict of attributes.
_DICT = re.compile(r"[ ,\t]\{(?:'.*)?\}$", re.M)
_WEIGHT_IN_DICT = re.compile(r"'weight': (?:np\.\w+\()?([^,)}]+)")
_NO_LABEL = (
    "Fill it in, or remove the row. A node without edges belongs in a table of nodes (--nodes)."
)
_LIKE_NO_LABEL = "It reads as a missing value: fill it in, or if it is a node, rename that node."

Attributes = dict[str, Any]
Edge = tuple[Any, Any, Attributes]


@dataclass(frozen=True)
class Listed:
    """A network as its file has it. ``directed`` is ``None`` if the file does not say."""

    nodes: dict[Any, Attributes]
    edges: list[Edge]
    directed: bool | None
    notes: list[str]


def _table(name: str, data: bytes) -> Sheet:
    if not data.startswith(ZIP_MAGIC):
        text = decode(name, data)
        if re.match(r"\s*(%%MatrixMarket|\*(Vertices|Network)\b)", text, re.I):
            raise InputError(
                f"{name} is in Pajek's or Matrix Market's format, which is not read. Convert it to "
                "GraphML with networkx or igraph."
            )
        if _DICT.search(text, 0, text.find("\n") % (len(text) + 1)):
            text = _DICT.sub(_weight_cell, text)
        # KONECT's files begin with comments that start with a percent sign.
        data = re.sub(r"\A(%\s.*\n)+", lambda lines: "\n" * lines[0].count("\n"), text).encode()
    table = parse_table(name, data)
    if table.width < 2:
        raise InputError(
            f"{name} has one column, but an edge list names two nodes in each row. Check the file "
            "and its separator."
        )
    return table


def _weight_cell(attributes: re.Match[str]) -> str:
    weight = _WEIGHT_IN_DICT.search(attributes[0])
    return attributes[0][0] + (weight[1] if weight else "1")


def _refuse_a_matrix(table: Sheet) -> None:
    body = table.rows[1:]
    if table.width > 2 and len(body) + 1 >= table.width - 1:
        named = table.rows[0][1:] == [row[0] for row in body]
        square = table.width - len(body) in (0, 1)
        if named or (square and all(as_bit(cell) is not None for row in body for cell in row[1:])):
            raise InputError(
                f"{table.name} looks like an adjacency matrix. Give an edge list instead, or name "
                "its two columns of nodes with --ends (ends=) if it is one."
            )


def _find_ends(table: Sheet) -> tuple[Sheet, int, int]:
    """Split off the header, if there is one, and find the two columns of nodes."""
    first, body = table.rows[0], table.rows[1:]
    keys = [re.sub(r"[\s_.]", "", cell.casefold()) for cell in first]
    for tail, head in _ENDS:
        if keys.count(tail) == keys.count(head) == 1:
            return table.with_header(), keys.index(tail), keys.index(head)
    _refuse_a_matrix(table)
    a = int(table.width > 2 and names_row_labels(first[0]))
    labels = {cell for row in body for cell in row[a : a + 2]}
    # A heading is text, and stands above numbers or beside an empty corner.
    headed = not first[0] and table.width > 2
    for column, cell in enumerate(first):
        headed |= not is_value(cell) and bool(body) and all(is_value(row[column]) for row in body)
    if not labels.intersection(first[a : a + 2]) and headed:
        if table.width > a + 2 and not _are_plain_ends(body, a):
            raise InputError(
                f"{table.name}: it is not clear which two of the columns ({first_few(first)}) hold "
                "the nodes. Name them with --ends FROM TO (ends=)."
            )
        return table.with_header(), a, a + 1
    # pandas heads the columns 0, 1, ... if they have no names.
    numbered = first == [str(column) for column in range(table.width)]
    among_words = all(map(is_numeric, first[:2])) and mostly_text(list(labels))
    if not headed and (
        labels.intersection(first[:2]) or (any(map(is_numeric, first)) and not among_words)
    ):
        if table.width > 2 and not _are_plain_ends(table.rows, 0):
            raise InputError(
                f"{table.name}: it is not clear which two columns hold the nodes. Add a header "
                "that calls them source and target."
            )
        if numbered and body and table.separator in _PANDAS_SEPARATORS:
            warn(
                f"{table.name}: the first row is read as an edge between the nodes 0 and 1. If it "
                "is the header that pandas writes, pass --ends 0 1 (ends=); if not, add a header "
                "that calls the columns source and target."
            )
        return table, 0, 1
    raise InputError(
        f"{table.name}, line {table.lines[0]}: {quoted(first[a])} and {quoted(first[a + 1])} may "
        "be headings, or the nodes of an edge. If they are headings, name them with --ends FROM TO "
        "(ends=); if not, add a header that calls the columns source and target."
    )


def _are_plain_ends(rows: list[list[str]], a: int) -> bool:
    """Whether columns a and a + 1 share labels, and the first is no running number."""
    tails = [row[a] for row in rows]
    counted = any(tails == [str(n) for n in range(one, len(rows) + one)] for one in (0, 1))
    return not counted and not set(tails).isdisjoint(row[a + 1] for row in rows)


def _direction(table: Sheet, column: int) -> bool | None:
    """What a column such as Gephi's Type says of the edges, if it is one."""
    said = {cell.casefold() for cell in table.column(column)}
    if said == {"directed", "undirected"}:
        raise InputError(
            f"{table.name} mixes directed and undirected edges in column "
            f"{quoted(table.heading(column))}. Keep one kind, or remove the column."
        )
    return {"directed": True, "undirected": False}.get(said.pop()) if len(said) == 1 else None


def _check_spellings(name: str, labels: list[str], what: str) -> None:
    """Two spellings of one label would make two nodes, or two groups."""
    if alike := look_alike(labels):
        warn(f"{name}: {quoted(alike[0])} and {quoted(alike[1])} are taken as different {what}.")


def _refuse_damaged_labels(table: Sheet, columns: tuple[int, int], labels: list[str]) -> None:
    known = set(labels)
    for label in labels:
        if re.fullmatch(r"\d[.,]\d+E\+\d+", label):
            complaint = "a long number that a spreadsheet has rounded. Export the labels as text."
        elif re.fullmatch(r"\d+[.,]0", label) and label[:-2] in known:
            complaint = f"but another holds {label[:-2]}. Spell each node's label in one way."
        else:
            continue
        column = next(column for column in columns if label in table.column(column))
        raise table.fault(table.column(column).index(label), column, complaint)


def read_edge_list(name: str, data: bytes, ends: tuple[str, str] | None) -> Listed:
    table = _table(name, data)
    if ends is None:
        table, a, b = _find_ends(table)
    else:
        table = table.with_header()
        a, b = map(table.find, ends)
        if a == b:
            raise InputError(f"The two columns of nodes must differ, but both are {ends[0]!r}.")
    tails, heads = table.column(a), table.column(b)
    labels = list(dict.fromkeys(tails + heads))
    for label in filter(is_missing, labels):
        column = a if label in tails else b
        raise table.fault(
            table.column(column).index(label),
            column,
            f"but an edge needs two nodes. {_LIKE_NO_LABEL if label else _NO_LABEL}",
        )
    _refuse_damaged_labels(table, (a, b), labels)
    _check_spellings(name, labels, "nodes")
    known = set(labels)
    for title in table.titles:
        if title in known or known.issuperset(title.split()):
            raise InputError(
                f"{name}: the row {quoted(title)} above the list names a node, but is no edge like "
                "the others. Complete it, or remove it."
            )
    if len(tails) >= 10 and set(tails).isdisjoint(heads):
        warn(
            f"{name}: no node is in both columns. If they hold two kinds of node, such as people "
            "and events, use `treesampler matrix`, whose null keeps the kinds apart."
        )

    heading = [quoted(table.heading(c)) if table.header else str(c + 1) for c in range(table.width)]
    notes = [
        f"{name}: each of {len(tails):,} rows is an edge, from column {heading[a]} to column "
        f"{heading[b]}{'' if table.header else '; there is no header'}."
    ]
    notes += [f"Above the list, and not read: {quoted(title)}." for title in table.titles]
    others = [column for column in range(table.width) if column not in (a, b)]
    directed = None
    for column in others:
        if (said := _direction(table, column)) is not None:
            directed = said
            others.remove(column)
            break
    weights: list[Attributes] = [{}] * len(tails)
    if (weight := _weight_column(table, others)) is not None:
        others.remove(weight)
        weights = [{"weight": value} for value in _weights(table, weight)]
        notes.append(f"Column {heading[weight]} is taken for weights.")
    if others:
        notes.append(f"Not used: column {first_few([heading[column] for column in others])}.")
    edges = list(zip(tails, heads, weights, strict=True))
    return Listed({label: {} for label in labels}, edges, directed, notes)


def _weight_column(table: Sheet, others: list[int]) -> int | None:
    """A column named weight, or else the first of numbers or of yes and no that is no id."""
    for column in others:
        if table.heading(column).casefold() in ("weight", "value"):
            return column
    for column in others:
        filled = [cell for cell in set(table.column(column)) if not is_missing(cell)]
        if filled and all(map(is_value, filled)) and not names_row_labels(table.heading(column)):
            return column
    return None


def _weights(table: Sheet, column: int) -> list[float]:
    bits = {cell: as_bit(cell) for cell in set(table.column(column))}
    if None not in bits.values():
        return [float(bits[cell] or 0) for cell in table.column(column)]
    values: list[float] = to_numbers(table, [column])[:, 0].tolist()
    return values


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
    for index, (label, row) in enumerate(zip(table.labels(key), table.rows, strict=True)):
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
        _check_spellings(table.name, filled, f"values of {quoted(table.heading(column))}")
        values = {cell: cell for cell in filled}
    return [values.get(cell) for cell in cells]
