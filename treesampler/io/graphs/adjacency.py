"""Networks as matrices: an adjacency matrix, or a row and a column for two kinds of node."""

import io
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from treesampler.core.errors import InputError, first_few
from treesampler.data.labelled import numbered
from treesampler.data.totals import is_total
from treesampler.io.graphs.listed import Listed, check_nodes, two_kinds
from treesampler.io.tables.cells import (
    DASHES,
    as_bit,
    is_missing,
    is_value,
    names_row_labels,
    normalised,
)
from treesampler.io.tables.numbers import to_numbers
from treesampler.io.tables.presence import unlike_species
from treesampler.io.tables.table import Sheet
from treesampler.io.text import decode, quoted, warn


def from_matrix(
    name: str, values: Any, two_mode: bool | None, rows: Any = None, columns: Any = None
) -> Listed:
    """A cell that is not 0 is an edge from its row to its column. Labels default to 1, 2, …"""
    matrix: Any = sparse.csr_array(values, dtype=float)
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} has an entry that is no finite number. Write 0 for no edge.")
    height, width = matrix.shape
    named = rows is not None and columns is not None
    if height == width:
        rows, columns = rows or columns, columns or rows
    rows = rows or numbered(height)
    columns = columns or numbered(width)
    for labels in rows, columns:
        if len(set(labels)) < len(labels):
            twice = Counter(labels).most_common(1)[0][0]
            raise InputError(f"{name} has the label {quoted(twice)} twice. Give each its own.")
    if named and [_plain(label) for label in columns] == [_plain(label) for label in rows]:
        columns = rows
    alike = set(rows) == set(columns)
    if alike:
        place = {label: index for index, label in enumerate(columns)}
        matrix, columns = matrix[:, [place[label] for label in rows]], rows
    symmetric = alike and not (matrix != matrix.T).nnz
    if two_mode and named and alike and _counts_up(rows):  # Two kinds may be numbered alike.
        named = nx.is_bipartite(nx.from_scipy_sparse_array(matrix))
    note = f"{name}: a matrix of {height:,} rows and {width:,} columns"
    if not alike or (two_mode and not named and (not symmetric or matrix.diagonal().any())):
        if not two_mode and (height == width or two_mode is False):
            raise InputError(
                f"{name} looks like an adjacency matrix, but its rows and columns are not the "
                "same nodes. If they are two kinds, give --two-mode (two_mode=True); if not, name "
                "them alike."
            )
        note += ", which are two kinds of node."
        return two_kinds(rows, columns, _edges(matrix, rows, columns), ("row", "column"), [note])
    # One triangle may be an undirected graph, or a directed one that has no cycle.
    both = sparse.triu(matrix, 1).nnz and sparse.tril(matrix, -1).nnz
    directed = False if symmetric else True if both else None
    note += ", which is symmetric." if symmetric else "; each edge runs from its row to its column."
    edges = _edges(sparse.triu(matrix) if symmetric else matrix, rows, rows)
    return Listed({label: {} for label in rows}, edges, directed, [note])


def _plain(label: str) -> str:
    """R heads a column V1 or X1 where its row is 1."""
    return re.sub(r"^[VX](?=\d)", "", label).casefold()


def _edges(matrix: Any, rows: list[str], columns: list[str]) -> list[Any]:
    cells = matrix.tocoo()
    found = zip(cells.row.tolist(), cells.col.tolist(), cells.data.tolist(), strict=True)
    return [(rows[a], columns[b], {} if value == 1 else {"weight": value}) for a, b, value in found]


def read_matrix_market(name: str, data: bytes, two_mode: bool | None) -> Listed:
    from scipy.io import mminfo, mmread

    # The Network Repository's banner has one percent sign.
    lines = ("%%" + normalised(decode(name, data)).strip().lstrip("%")).split("\n")
    data = "".join(f"{line.strip()}\n" for line in lines if line.strip()).encode()
    try:
        height, width, entries, _, field, _ = mminfo(io.BytesIO(data))
        check_nodes(name, max(height, width))
        if field == "complex" or entries > len(data):
            raise ValueError("its entries are complex, or fewer than it declares")
        values = mmread(io.BytesIO(data))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{name} is truncated, or is not in Matrix Market's format ({error}). Export it again."
        ) from error
    return from_matrix(name, values, two_mode)


def _layout(table: Sheet, two_mode: bool | None) -> tuple[bool, bool] | None:
    """Whether a matrix has a header, and a column of labels; None for what may be an edge list."""
    (corner, *across), body, width = table.rows[0], table.rows[1:], table.width
    if width < 3 or 2 * sum(is_value(row[1]) or _is_blank(row[1]) for row in body) <= len(body):
        return None
    cells = Counter(cell for row in body for cell in row[1:] if not _is_blank(cell))
    inner = Counter({cell: count for cell, count in cells.items() if is_value(cell)})
    # A wide matrix with a little text is still one, so that the error names that cell.
    if inner.total() < (0.8 if width > 5 else 1) * cells.total():
        return None
    down = [row[0] for row in body]
    distinct, square = len(set(down)) == len(down), abs(width - len(body)) <= 1
    # A symmetric matrix of numbers also has its first row again in its first column.
    if distinct and sorted(down) == sorted(across) and not is_value(corner):
        return True, True
    bits = all(as_bit(cell) is not None for cell in inner)
    worded = distinct and not all(map(is_value, down))
    # Most of a matrix is 0, even where an edge list has its second column of nodes.
    zeros = sum(count for cell, count in inner.items() if as_bit(cell) == 0) / (inner.total() or 1)
    mostly_zero = zeros > 0.5 and any(as_bit(row[1]) == 0 for row in body)
    # A small web may be dense, but a list of its edges would be far longer than it is wide.
    squat = len(body) <= 3 * width and zeros > 0.2
    if not (
        (bits and (square or width > 3))
        or (width > 4 and (square or mostly_zero))
        or (width > 3 and two_mode and (worded or squat))
    ):
        return None
    # pandas numbers the columns that have no names.
    headed = not all(map(is_value, across)) or (width > 3 and _counts_up(across))
    headed |= bits and any(as_bit(cell) is None for cell in across)
    counted = distinct and len(down) > 2 and (bits or _counts_up(down))
    named = headed and distinct and (len(down) == width - 1 or names_row_labels(corner))
    return headed or not corner, worded or counted or named or not corner


def _is_blank(cell: str) -> bool:
    return is_missing(cell) or cell in DASHES


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + n) for n in range(len(cells))] for start in (0, 1, 2))


def as_matrix(table: Sheet, two_mode: bool | None) -> Listed | None:
    """The table as a matrix, if it has the shape of one."""
    if sorted(table.column(-1)[1:]) == sorted(table.rows[0][:-1]) and not any(
        map(is_value, table.rows[0])
    ):  # The rows' names come last.
        table = replace(table, rows=[[row[-1], *row[:-1]] for row in table.rows])
    if not (layout := _layout(table, two_mode)):
        return None
    table, start = table.with_header() if layout[0] else table, int(layout[1])
    height, width = len(table.rows), table.width - start
    if height != width and not two_mode:
        raise InputError(
            f"{table.name} looks like an adjacency matrix, but has {height:,} rows and {width:,} "
            "columns, besides its labels. Remove any totals or notes. If rows and columns are two "
            "kinds of node, give --two-mode (two_mode=True). If it is an edge list, name its "
            "columns with --ends (ends=)."
        )
    spelled = {cell: as_bit(cell) for cell in {cell for row in table.rows for cell in row[start:]}}
    plain = {cell: cell if bit is None else str(bit) for cell, bit in spelled.items()}
    cells = [row[:start] + [plain[cell] for cell in row[start:]] for row in table.rows]
    for place, row in enumerate(cells if height == width and not two_mode else ()):
        row[start + place] = "0" if _is_blank(row[start + place]) else row[start + place]
    values = to_numbers(replace(table, rows=cells), range(start, table.width))
    rows, columns = table.column(0) if start else None, table.header and table.header[start:]
    listed = from_matrix(table.name, values, two_mode, rows, columns)
    for kind, labels, lines in ("column", columns, values.T), ("row", rows, values):
        full = unlike_species(lines != 0, lines.__getitem__)
        named = enumerate(labels or numbered(len(lines)))
        if odd := [quoted(label) for place, label in named if place in full or is_total(label)]:
            warn(
                f"{table.name}: {kind} {first_few(odd)} is read as a node, but looks like totals, "
                "sampling effort or another measurement. If it is, remove it."
            )
    listed.notes.extend(f"Above it, and not read: {quoted(title)}." for title in table.titles)
    return listed
