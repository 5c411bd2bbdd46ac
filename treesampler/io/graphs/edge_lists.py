"""Edge lists, which have a row for each edge."""

import itertools
import re
from dataclasses import replace

import networkx as nx

from treesampler.core.errors import InputError, first_few
from treesampler.io.graphs.adjacency import as_matrix
from treesampler.io.graphs.listed import Attributes, Listed, check_spellings, is_no_label, two_kinds
from treesampler.io.tables.cells import (
    as_bit,
    is_missing,
    is_numeric,
    is_value,
    mostly_text,
    names_row_labels,
)
from treesampler.io.tables.numbers import to_numbers
from treesampler.io.tables.table import Sheet, parse_table
from treesampler.io.text import ZIP_MAGIC, decode, quoted, warn

_ENDS = (
    ("source", "target"), ("from", "to"), ("src", "dst"), ("sender", "receiver"), ("ego", "alter"),
    ("tail", "head"), ("node1", "node2"), ("nodea", "nodeb"), ("id1", "id2"), ("v1", "v2"),
)  # fmt: skip
#: The separators that pandas usually writes; a workbook has none. "0 1" is an ordinary edge.
_PANDAS_SEPARATORS = (",", ";", "\t", "")
# networkx's write_edgelist ends each line with a dict of attributes.
_DICT = re.compile(r"[ ,\t]\{(?:'.*)?\}$", re.M)
_WEIGHT_IN_DICT = re.compile(r"'weight': (?:np\.\w+\()?([^,)}]+)")
_NO_LABEL = (
    "Fill it in, or remove the row. A node without edges belongs in a table of nodes (--nodes)."
)
_LIKE_NO_LABEL = "It reads as a missing value: fill it in, or if it is a node, rename that node."
#: A shorter list says too little of its structure.
_FEW = 10


def _table(name: str, data: bytes) -> tuple[Sheet, str]:
    """The table, and what KONECT's first line says that it is: sym, asym or bip."""
    declared = None
    if not data.startswith(ZIP_MAGIC):
        text = decode(name, data)
        declared = re.match(r"\s*%\s*(sym|asym|bip)\b", text)
        if _DICT.search(text, 0, text.find("\n") % (len(text) + 1)):
            text = _DICT.sub(_weight_cell, text)
        comments = r"\A(\s*%(\s.*|sym.*|asym.*|bip.*)?\n)+"
        data = re.sub(comments, lambda lines: "\n" * lines[0].count("\n"), text).encode()
    table = parse_table(name, data)
    if table.width < 2:
        raise InputError(
            f"{name} has one column, but an edge list names two nodes in each row. Check the file "
            "and its separator."
        )
    return table, declared[1] if declared else ""


def _weight_cell(attributes: re.Match[str]) -> str:
    weight = _WEIGHT_IN_DICT.search(attributes[0])
    return attributes[0][0] + (weight[1] if weight else "1")


def _named_ends(table: Sheet, ends: tuple[str, str] | None) -> tuple[Sheet, int, int] | None:
    """The two columns of nodes, if the user or their headings name them."""
    first, body = table.rows[0], table.rows[1:]
    if ends is None:
        keys = [re.sub(r"[\s_.]", "", cell.casefold()) for cell in first]
        for tail, head in _ENDS:
            if keys.count(tail) == keys.count(head) == 1:
                return table.with_header(), keys.index(tail), keys.index(head)
        return None
    places = [str(column + 1) for column in range(table.width)]
    if set(ends) <= set(places) and not set(ends) <= set(first):
        a, b = map(places.index, ends)
        labels = {row[column] for row in body for column in (a, b)}
        if not (labels & {first[a], first[b]} or is_numeric(first[a]) or is_numeric(first[b])):
            table = table.with_header()
    else:
        table = table.with_header()
        a, b = map(table.find, ends)
        if all(map(is_numeric, first)) and first not in (places, ["0", *places[:-1]]):
            warn(
                f"{table.name}: the first row is read as the header that has {' and '.join(ends)}. "
                "If it is an edge, add a header that calls the columns source and target."
            )
    if a == b:
        raise InputError(f"The two columns of nodes must differ, but both are {ends[0]!r}.")
    return table, a, b


def _find_ends(table: Sheet, two_mode: bool | None) -> tuple[Sheet, int, int]:
    """Split off the header, if there is one, and find the two columns of nodes."""
    first, body = table.rows[0], table.rows[1:]
    a = int(table.width > 2 and names_row_labels(first[0]))
    labels = {cell for row in body for cell in row[a : a + 2]}
    # A heading is text, and stands above numbers or beside an empty corner.
    headed = not first[0] and table.width > 2
    for column, cell in enumerate(first):
        headed |= not is_value(cell) and bool(body) and all(is_value(row[column]) for row in body)
    if not labels.intersection(first[a : a + 2]) and headed:
        if table.width > a + 2 and not _are_plain_ends(table.name, body, a, two_mode):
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
        if table.width > 2 and not _are_plain_ends(table.name, table.rows, 0, two_mode):
            raise InputError(
                f"{table.name}: it is not clear which two columns hold the nodes. Give their "
                "numbers, as in --ends 2 3 (ends=), or add a header that calls them source and "
                "target."
            )
        if numbered and body and table.separator in _PANDAS_SEPARATORS:
            warn(
                f"{table.name}: the first row is read as an edge between the nodes 0 and 1. If it "
                "is the header that pandas writes, pass --ends 0 1 (ends=); if not, add a header "
                "that calls the columns source and target."
            )
        return _without_counts(table), 0, 1
    raise InputError(
        f"{table.name}, line {table.lines[0]}: {quoted(first[a])} and {quoted(first[a + 1])} may "
        "be headings, or the nodes of an edge. If they are headings, name them with --ends FROM TO "
        "(ends=); if not, add a header that calls the columns source and target."
    )


def _are_plain_ends(name: str, rows: list[list[str]], a: int, two_mode: bool | None) -> bool:
    """Whether columns a and a + 1 share labels, as a + 1 and a + 2 do not far better.

    Nor may the first be a running number. Times and ids meet the nodes' numbers only by chance.
    """
    tails = [row[a] for row in rows]
    if any(tails == [str(n) for n in range(one, len(rows) + one)] for one in (0, 1)):
        return False
    columns = [{row[column] for row in rows} for column in range(a, min(len(rows[0]), a + 8))]
    shared = {
        (i, j): len(x & y) / len(x | y)
        for (i, x), (j, y) in itertools.combinations(enumerate(columns), 2)
    }
    ours, (i, j) = shared[0, 1], max(shared, key=shared.__getitem__)
    if not (ours or two_mode):
        return False
    if len(rows) < _FEW or shared[i, j] <= max(2 * ours, 0.25):
        return True
    if (i, j) == (1, 2):
        return False
    # Two further columns may be alike too, as the times at which an edge begins and ends are.
    warn(
        f"{name}: the nodes are read from the columns {a + 1} and {a + 2}, although {a + i + 1} "
        f"and {a + j + 1} have far more in common. Say which two hold them with --ends (ends=)."
    )
    return True


def _has_edges_first(table: Sheet) -> bool:
    """Whether the first two columns are a simple graph, as those of a matrix hardly can be."""
    pairs = {(a, b) for a, b, *_ in table.rows if a != b}
    return _FEW <= len(pairs) == len(table.rows) > len({a for a, _ in pairs}) > table.width


def _without_counts(table: Sheet) -> Sheet:
    """Some lists begin with their numbers of nodes and of edges, which may be given both ways."""
    first, body = table.rows[0][:2], table.rows[1:]
    if len(body) < 4 or not all(re.fullmatch("[0-9]{1,15}", cell) for cell in first):
        return table
    for nodes, edges in itertools.permutations(map(int, first)):
        if len(body) in (edges, 2 * edges):
            labels = {cell for row in body for cell in row[:2]}
            top = max(
                (int(label) for label in labels if re.fullmatch("[0-9]{1,15}", label)), default=0
            )
            if nodes in (len(labels), top, top + 1) or top < nodes < 2 * top:
                counts = not labels.issuperset(first)
                warn(
                    f"{table.name}: the first row, {' and '.join(first)}, is read as "
                    + ("the numbers of nodes and edges. If it is an edge, put a header above it "
                       "that calls the columns source and target." if counts else
                       "an edge. If it is the numbers of nodes and edges, remove it.")
                )  # fmt: skip
                return replace(table, rows=body, lines=table.lines[1:]) if counts else table
    return table


def _sign_of_two_kinds(tails: list[str], heads: list[str]) -> str:
    sides = set(tails), set(heads)
    if len(tails) < _FEW:
        return ""
    if sides[0].isdisjoint(sides[1]):
        return "no node is in both columns"
    if not all(re.fullmatch("[0-9]{1,15}", label) for side in sides for label in side):
        return ""
    tops = [max(map(int, side)) for side in sides]
    # One numbering has one top, unless each edge is listed from its lower end.
    apart = min(tops) < 0.9 * max(tops)
    if apart and all(len(side) >= 0.9 * top for side, top in zip(sides, tops, strict=True)):
        rising = {int(a) < int(b) for a, b in zip(tails, heads, strict=True)}
        if len(rising) > 1:
            return f"each column has its own numbering, one up to {tops[0]} and one to {tops[1]}"
    return ""


def _direction(table: Sheet, column: int) -> bool | None:
    """What a column such as Gephi's Type says of the edges, if it is one."""
    said = {cell.casefold() for cell in table.column(column)}
    if said == {"directed", "undirected"}:
        raise InputError(
            f"{table.name} mixes directed and undirected edges in column "
            f"{quoted(table.heading(column))}. Keep one kind, or remove the column."
        )
    return {"directed": True, "undirected": False}.get(said.pop()) if len(said) == 1 else None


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


def read_tabular(
    name: str, data: bytes, ends: tuple[str, str] | None, two_mode: bool | None
) -> Listed:
    """Read an edge list, or a matrix."""
    table, declared = _table(name, data)
    found = _named_ends(table, ends) or (declared and (table, 0, 1))
    # R heads any columns V1, V2, V3, those of a matrix too.
    unnamed = not found or (ends is None and "V3" in table.rows[0])
    if (
        unnamed
        and (two_mode or not _has_edges_first(table))
        and (matrix := as_matrix(table, two_mode))
    ):
        return matrix
    listed = _edge_list(*(found or _find_ends(table, two_mode)))
    tails, heads = [edge[0] for edge in listed.edges], [edge[1] for edge in listed.edges]
    if declared in ("sym", "asym"):
        return replace(listed, directed=declared == "asym")
    if not (declared or two_mode):
        return replace(listed, sign=_sign_of_two_kinds(tails, heads))
    if not declared and not set(tails).isdisjoint(heads):
        if nx.is_bipartite(merged := nx.Graph(zip(tails, heads, strict=True))):
            listed.notes.append("A label that is in both columns is one node.")
            # Were the kinds numbered alike, each independent cycle would be odd half of the time.
            cycles = len(merged.edges) - len(merged) + nx.number_connected_components(merged)
            if cycles < _FEW and all(map(is_numeric, merged)):
                warn(
                    f"{name}: a label that is in both columns is one node. If it is two, one of "
                    "each kind, give the kinds different labels."
                )
            return listed
        warn(
            f"{name}: the two columns are taken for the two kinds, so a label that is in both is "
            "two nodes. If it is one, the network is not two-mode."
        )
    firsts, seconds = (list(dict.fromkeys(side)) for side in (tails, heads))
    return two_kinds(firsts, seconds, listed.edges, ("first", "second"), listed.notes)


def _edge_list(table: Sheet, a: int, b: int) -> Listed:
    name = table.name
    tails, heads = table.column(a), table.column(b)
    labels = list(dict.fromkeys(tails + heads))
    for label in filter(is_no_label, labels):
        column = a if label in tails else b
        raise table.fault(
            table.column(column).index(label),
            column,
            f"but an edge needs two nodes. {_LIKE_NO_LABEL if label else _NO_LABEL}",
        )
    _refuse_damaged_labels(table, (a, b), labels)
    check_spellings(name, labels, "nodes")
    known = set(labels)
    for title in table.titles:
        if title in known or known.issuperset(title.split()):
            raise InputError(
                f"{name}: the row {quoted(title)} above the list names a node, but is no edge like "
                "the others. Complete it, or remove it."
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
