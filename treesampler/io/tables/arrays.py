"""Binary matrices and columns of covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from treesampler.core.errors import InputError, first_few
from treesampler.io.tables.cells import (
    as_bit,
    is_missing,
    is_numeric,
    is_text,
    is_total,
    names_row_labels,
)
from treesampler.io.tables.counts import Counts, read_counts
from treesampler.io.tables.numbers import to_numbers
from treesampler.io.tables.table import Table, read_table
from treesampler.io.text import FilePath, quoted, warn

__all__ = ["Counts", "Matrix", "read_columns", "read_counts", "read_matrix"]

_NOT_A_BIT = 2


@dataclass(frozen=True)
class Matrix:
    """A binary matrix; rows and columns that the file does not name are numbered from 1."""

    values: NDArray[np.uint8]
    rows: list[str]
    columns: list[str]
    groups: list[str] | None


class _Bits(dict[str, int]):
    """Each spelling is interpreted once, however many million cells use it."""

    def __missing__(self, cell: str) -> int:
        bit = as_bit(cell)
        self[cell] = _NOT_A_BIT if bit is None else bit
        return self[cell]


def _is_foreign(cell: str) -> bool:
    return as_bit(cell) is None and not is_missing(cell)


def _mostly_foreign(cells: list[str]) -> bool:
    return 2 * sum(map(_is_foreign, cells)) > len(cells)


def _are_labels(cells: list[str], heading: str | None = None) -> bool:
    """Whether a column is plainly not binary data, even data with a few faults in it."""
    distinct = set(cells)
    if len(distinct) == len(cells) and heading is not None and names_row_labels(heading):
        return True
    if len(distinct) == len(cells) or (heading and names_row_labels(heading)):
        return _mostly_foreign(cells)
    words = [cell for cell in distinct if not is_missing(cell)]
    if all(as_bit(cell) is None and is_text(cell) for cell in words):
        return _mostly_foreign(cells)
    return sum(as_bit(cell) is None and is_text(cell) for cell in words) > len(cells) / 2


def _has_header(table: Table) -> bool:
    first, body = table.rows[0], table.rows[1:]
    start = int(len(body) > 2 and _are_labels([row[0] for row in body], first[0]))
    while start < table.width - 1 and _are_labels([row[start] for row in body]):
        start += 1
    names = first[start:]
    distinct = len(set(names)) == len(names)
    if _mostly_foreign(names):
        return distinct or any(map(is_text, names))
    # Columns named 0, 1, 2 are told from data by the cell above the row labels.
    above_numbers = is_text(first[0]) and all(is_numeric(row[0]) for row in body)
    return start > 0 and distinct and (names_row_labels(first[0]) or above_numbers)


def _label_columns(table: Table, columns: list[int]) -> list[int]:
    labels: list[int] = []
    for column in columns:
        if not _are_labels(table.column(column), table.header[column] if table.header else None):
            break
        labels.append(column)
    # Were every column set aside, the message about a cell would be lost.
    return labels if len(labels) < len(columns) else labels[: min(1, len(columns) - 1)]


def read_matrix(path: FilePath, *, group: str | None = None) -> Matrix:
    """Read a binary matrix, and the column named ``group`` as each row's group."""
    table = read_table(path)
    if group is not None or (len(table.rows) > 1 and _has_header(table)):
        table = table.with_header()
    group_column = None if group is None else table.find(group)
    others = [column for column in range(table.width) if column != group_column]
    labels = _label_columns(table, others)
    columns = others[len(labels) :]

    lookup = _Bits().__getitem__
    coded = b"".join(bytes(map(lookup, row)) for row in table.rows)
    values = np.frombuffer(coded, np.uint8).reshape(-1, table.width).take(columns, axis=1)
    if (values == _NOT_A_BIT).any():
        row, column = divmod(int(values.argmax()), len(columns))
        raise table.fault(
            row,
            columns[column],
            "but a binary matrix needs 0 or 1 (or TRUE/FALSE, yes/no). Correct it, or remove the "
            "row or column if it is not data.",
        )
    if min(values.shape) < 2:
        raise InputError(
            f"{table.name} has {values.shape[0]} row(s) and {values.shape[1]} column(s) of data, "
            "but a matrix needs two of each. Check the file and its separator."
        )
    if table.header and columns[0] == 0 and not table.header[0]:
        raise InputError(
            f"{table.name}: the first column has no heading, as row labels do, but holds only "
            "0 and 1. Give it a heading if it is data, or remove it."
        )

    rows = table.column(labels[0]) if labels else [str(n + 1) for n in range(len(values))]
    names = [table.header[c] if table.header else str(n + 1) for n, c in enumerate(columns)]
    for label in filter(is_total, [rows[-1], names[-1]]):
        raise InputError(
            f"{table.name}: {label!r} looks like totals, not data. Remove or rename it."
        )
    # A first column that repeats is no list of ids, and may be data in an unknown spelling.
    unused = labels[1:] if len(set(rows)) == len(rows) else labels
    if unused:
        headings = [quoted(table.heading(column)) for column in unused]
        warn(f"{table.name}: set aside as labels, not binary data: column {first_few(headings)}.")
    groups = None if group_column is None else table.labels(group_column)
    return Matrix(values, rows, names, groups)


def _below_heading(table: Table, names: Sequence[str]) -> Table:
    """Drop what precedes the header, which is known here by the names that it must hold."""
    wanted = {name.casefold() for name in names}
    for index, row in enumerate(table.rows[:50]):
        if wanted <= {cell.casefold() for cell in row}:
            return replace(table, rows=table.rows[index:], lines=table.lines[index:]).with_header()
        if len(row) > 1 and all(map(is_numeric, row)):
            break
    if all(map(is_numeric, table.rows[0])):
        raise InputError(
            f"{table.name} has no header, so its columns cannot be found by name. "
            f"Add a first row that names them ({first_few(names)})."
        )
    return table.with_header()


def read_columns(path: FilePath, names: Sequence[str]) -> NDArray[np.float64]:
    """Read the named numeric columns, as an array of shape ``(rows, len(names))``."""
    table = read_table(path)
    titles = [title.casefold() for title in table.titles[-1:]]
    if table.separator == "," and titles == [name.casefold() for name in names]:
        # A lone column with decimal commas looks like two columns under a title.
        table = read_table(path, one_column=True)
    table = _below_heading(table, names)
    if table.width == 1:
        for line, following in zip(table.lines, table.lines[1:], strict=False):
            if following > line + 1:
                raise InputError(
                    f"{table.name}, line {line + 1}: in a single column, an empty row may "
                    "be a missing value. Fill it in, or remove the row."
                )
    for column, cell in enumerate(table.rows[-1]):
        if is_total(cell) and table.column(column).count(cell) == 1:
            complaint = "so the row looks like totals. Remove it, or rename it if it is data."
            raise table.fault(len(table.rows) - 1, column, complaint)
    values = np.empty((len(table.rows), len(names)))
    for position, name in enumerate(names):
        column = table.find(name)
        if all(is_text(row[column]) and as_bit(row[column]) is not None for row in table.rows):
            values[:, position] = [as_bit(cell) for cell in table.column(column)]
        else:
            values[:, position] = to_numbers(table, [column])[:, 0]
    return values
