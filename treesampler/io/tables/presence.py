"""A binary matrix from a grid of cells."""

import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treesampler.core.errors import InputError, first_few
from treesampler.data.labelled import Matrix, numbered
from treesampler.data.subjects import repeated_id
from treesampler.data.totals import is_total
from treesampler.io.tables import signs
from treesampler.io.tables.cells import (
    as_bit,
    is_missing,
    is_numeric,
    is_text,
    is_value,
    mostly_text,
    names_row_labels,
)
from treesampler.io.tables.readings import Column, Dropped
from treesampler.io.tables.table import Sheet
from treesampler.io.text import quoted

_NOT_A_BIT = 2
#: The largest share of ones at which a line without zeros stands out.
_SPARSE = 0.6
_SIGHTINGS = "If each row is one sighting, pass --layout sightings."


@dataclass(frozen=True)
class DeclaredMatrix:
    """The arguments of `read_matrix`."""

    layout: str | None = None
    factors: Sequence[Column] = ()
    count: Column | None = None
    labels: int | None = None
    header_rows: int | None = None
    ignore: Sequence[Column] = ()
    drop_rows: Dropped = ()
    group: Column | None = None
    strata: Column | None = None
    transpose: bool = False
    presence: bool = False
    blank_absent: bool = False

    def named(self) -> list[Column]:
        """The columns that the user has given a part."""
        return [*self.factors, *filter(None, [self.count, self.group, self.strata])]


class Bits(dict[str, int]):
    """Each spelling is interpreted once, however many million cells use it."""

    def __init__(self, presence: bool, blank_absent: bool) -> None:
        super().__init__({"": 0} if blank_absent else {})
        self.presence = presence

    def __missing__(self, cell: str) -> int:
        bit = as_bit(cell)
        if bit is None and self.presence and _is_abundance(cell):
            # Whether a number is 0 does not depend on its decimal mark.
            bit = int(re.match(r"[^eE]*[1-9]", cell) is not None)
        self[cell] = _NOT_A_BIT if bit is None else bit
        return self[cell]


def _is_abundance(cell: str) -> bool:
    return is_numeric(cell) and cell[0] not in "-−"


def bits_in(table: Sheet, columns: list[int], bits: Bits) -> NDArray[np.uint8]:
    coded = b"".join(bytes(map(bits.__getitem__, row)) for row in table.rows)
    values = np.frombuffer(coded, np.uint8).reshape(-1, table.width).take(columns, axis=1)
    if (values == _NOT_A_BIT).any():
        row, place = divmod(int(values.argmax()), len(columns))
        cell = table.rows[row][columns[place]]
        remedy = "Correct it, or set the column aside with --ignore."
        if not cell:
            remedy = "If an empty cell means absence, pass --blank-absent."
        elif _is_abundance(cell):
            remedy = "Correct it, or pass --presence if the numbers are abundances."
        if not signs.distinct(table.column(0)) and mostly_text(table.column(0)) and table.width < 6:
            remedy += f" {_SIGHTINGS}"
        needed = "a number from 0" if bits.presence else "0 or 1 (or TRUE/FALSE, yes/no)"
        raise table.fault(row, columns[place], f"but a binary matrix needs {needed}. {remedy}")
    return values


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


def _has_header(table: Sheet) -> bool:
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


def _header_rows(table: Sheet, declared: DeclaredMatrix) -> tuple[int, list[str]]:
    """How many rows head the columns, and any doubt about that."""
    first = table.rows[0]
    named = [*declared.ignore, *declared.named()]
    if declared.header_rows is not None:
        return declared.header_rows, []
    if any(not str(name).isdigit() or name in first for name in named):
        return 1, []
    if len(table.rows) == 1:
        return 0, []
    numbers = [cell for cell in first[1:] if _is_abundance(cell)]
    if len(numbers) < len(first) - 1 or (
        is_text(first[0]) and not mostly_text(table.column(0)[1:])
    ):
        return int(_has_header(table) or (declared.presence and mostly_text(first[1:]))), []
    # A first row of numbers: the names of the columns, or abundances.
    names = first if is_numeric(first[0]) and not signs.is_series(numbers) else numbers
    corner = names_row_labels(first[0]) or signs.names_labels(first[0], table.column(0)[1:])
    if declared.presence:
        header = (corner and signs.distinct(numbers)) or (len(names) > 3 and signs.is_series(names))
        doubted = not header and signs.label_signs(names, None, []) > 0
    else:
        header = _has_header(table)
        doubted = header and not (corner or signs.rising(names))
    if not doubted:
        return int(header), []
    taken, other = ("the header", "--header-rows 0 --presence") if header else ("data", "")
    return int(header), [
        f"{table.name}: the first row ({first_few(first)}) is read as {taken} (--header-rows "
        f"{int(header)}). If it is {'abundances' if header else 'a header'}, pass "
        f"{other or '--header-rows 1'}."
    ]


def _label_columns(table: Sheet, columns: list[int], presence: bool) -> tuple[list[int], list[str]]:
    """The leading columns that are not data, and any doubt about them."""
    labels: list[int] = []
    doubts = []
    for column in columns:
        cells, heading = table.column(column), table.header[column] if table.header else None
        if mostly_text(cells) or not all(map(is_numeric, set(cells))):
            if not _are_labels(cells, heading):
                break
        else:
            found = signs.label_signs(cells, heading, [], (table.header or [])[column + 1 :])
            sure = found > 1 or (heading is not None and names_row_labels(heading))
            taken = _are_labels(cells, heading) and (sure or not presence)
            if not sure and (taken or (presence and found and not labels)):
                doubts.append(_label_doubt(table, column, len(labels), taken))
            if not taken:
                break
        labels.append(column)
    # Were every column set aside, the message about a cell would be lost.
    return labels if len(labels) < len(columns) else labels[: min(1, len(columns) - 1)], doubts


def _label_doubt(table: Sheet, column: int, before: int, taken: bool) -> str:
    where = f"{table.name}: column {table.shown(column)} ({first_few(table.column(column))})"
    if taken:
        return (
            f"{where} is set aside as labels (--labels {before + 1}). If it holds abundances, pass "
            f"--labels {before} --presence."
        )
    return f"{where} is read as abundances (--labels {before}). If not, pass --labels {before + 1}."


def below_header(table: Sheet, rows: int) -> Sheet:
    if rows >= len(table.rows):
        raise InputError(f"{table.name} has a header but no rows of data. Export it again.")
    if not rows:
        return table
    return replace(table, rows=table.rows[rows - 1 :], lines=table.lines[rows - 1 :]).with_header()


def remarks_in(table: Sheet) -> list[int]:
    """The columns, other than the first, that are headed like remarks and hold no bit."""
    return [
        column
        for column, heading in enumerate(table.header or ())
        if column and signs.names_remarks(heading) and not any(map(is_value, table.column(column)))
    ]


def read_grid(table: Sheet, declared: DeclaredMatrix) -> Matrix:
    """Read a row of cells for each row of the matrix."""
    top, doubts = _header_rows(table, declared)
    table, strata_row = _without_strata_row(table, top, declared.strata)
    group = None if declared.group is None else table.pick(declared.group)
    strata = None if declared.strata is None or strata_row else table.pick(declared.strata)
    ignored = [table.pick(name) for name in declared.ignore] + remarks_in(table)
    doubts += table.not_ignored(declared.ignore, (group, strata))
    others = [column for column in range(table.width) if column not in (group, strata, *ignored)]
    if declared.labels is None:
        labels, more = _label_columns(table, others, declared.presence)
        doubts += more
        labels = labels or [c for c in others[2:][-1:] if _are_names(table.column(c))]
    else:
        labels = [column for column in others if column < declared.labels]
    columns = [column for column in others if column not in labels]
    if not columns:
        raise InputError(f"{table.name} has no columns left for the matrix.")
    values = bits_in(table, columns, Bits(declared.presence, declared.blank_absent))
    rows = table.column(labels[0]) if labels else numbered(len(values))
    names = [table.header[c] for c in columns] if table.header else numbered(len(columns))
    if len(columns) == 1 and not signs.distinct(rows):
        raise InputError(
            f"{table.name} has one column of data, but a matrix needs two. {_SIGHTINGS}"
        )
    if declared.labels is None:
        if table.header and columns[0] == 0 and not table.header[0]:
            raise InputError(
                f"{table.name}: the first column has no heading, as row labels do, but holds only "
                "0 and 1. Pass --labels 1 if it holds labels, or --labels 0 if data."
            )
        doubts = doubts or _label_doubts(table, labels)
    _refuse_totals(table, rows, names, declared.presence)
    if declared.presence:
        doubts += _other_than_abundances(table, labels, columns, values, declared)
    source = f"column {table.shown(labels[0])}" if labels else "their numbers"
    notes = [
        f"Read {table.name} with {'a' if top else 'no'} header; its rows are named by {source}."
    ]
    notes += ["Every positive number is read as 1."] * declared.presence
    notes += ["Every empty cell is read as 0."] * declared.blank_absent
    aside = tuple(table.called(column) for column in sorted({*labels[1:], *ignored}))
    groups, by_row = (None if c is None else table.labels(c) for c in (group, strata))
    by_column = [strata_row.labels(column)[0] for column in columns] if strata_row else None
    return Matrix(
        values, rows, names, groups, aside, tuple(notes), tuple(doubts), by_row, by_column
    )


def _without_strata_row(table: Sheet, top: int, name: Column | None) -> tuple[Sheet, Sheet | None]:
    """The rows of data; and the row whose label is ``name``, unless a column has that heading."""
    body, starts = below_header(table, top), [cell.casefold() for cell in table.column(0)]
    if not isinstance(name, str) or name.casefold() not in starts or name.isdigit():
        return body, None
    if any(body.is_among(column, [name]) for column in range(body.width)):
        return body, None
    at = starts.index(name.casefold())
    row = replace(body, rows=[table.rows[at]], lines=[table.lines[at]])
    kept = [n for n, line in enumerate(body.lines) if line != row.lines[0]]
    rows, lines = [body.rows[n] for n in kept], [body.lines[n] for n in kept]
    return (replace(body, rows=rows, lines=lines), row) if kept else (body, None)


def _are_names(cells: list[str]) -> bool:
    return signs.distinct(cells) and all(is_text(cell) and _is_foreign(cell) for cell in cells)


def _label_doubts(table: Sheet, labels: list[int]) -> list[str]:
    """Doubt all but one column of labels, and that one too if it repeats."""
    if not labels:
        return []
    rows, settle = table.column(labels[0]), f"pass --labels {labels[-1] + 1}"
    if how := repeated_id(table.heading(labels[0]), rows, map(table.column, labels[1:])):
        return [
            f"{table.name}: each row is counted as one subject, but column "
            f"{table.shown(labels[0])} {how}. Keep one row for each (--drop-rows), or {settle} if "
            "that is meant."
        ]
    # A first column that repeats is no list of ids, and may be data in an unknown spelling.
    if unused := labels[1:] if signs.distinct(rows) else labels:
        headings = first_few([table.shown(column) for column in unused])
        return [
            f"{table.name}: set aside as labels, not binary data: column {headings}. To say so, "
            f"{settle}. If it holds strata, name it with --strata."
        ]
    return []


def _other_than_abundances(
    table: Sheet,
    labels: list[int],
    columns: list[int],
    values: NDArray[np.uint8],
    declared: DeclaredMatrix,
) -> list[str]:
    """Doubt the columns, or else the rows, that are more like measurements than like species."""
    reason = "has no zeros, unlike the rest, and may be sampling effort or another measurement"
    if declared.labels is None:
        full = unlike_species(values.T, lambda place: table.column(columns[place]))
        if names := [table.called(columns[place]) for place in full]:
            return [
                f"{table.name}: column {first_few(list(map(quoted, names)))} is read as "
                f"abundances, but {reason}. Set it aside with --ignore {shlex.join(names[:12])}, "
                f"or pass --labels {columns[0]} to keep it."
            ]
    if declared.header_rows is None and labels:
        full = unlike_species(values, lambda place: [table.rows[place][c] for c in columns])
        if names := [table.rows[place][labels[0]] for place in full]:
            return [
                f"{table.name}: row {first_few(list(map(quoted, names)))} is read as abundances, "
                f"but {reason}. Leave it out with --drop-rows {labels[0] + 1} "
                f"{shlex.join(names[:12])}, or pass --header-rows {int(bool(table.header))} to "
                "keep it."
            ]
    return []


def unlike_species(lines: NDArray[Any], cells_of: Callable[[int], Iterable[Any]]) -> list[int]:
    """The lines with no zeros among sparse ones, if they stand at an edge or are far fuller."""
    filled = lines.mean(axis=1)
    full = filled == 1
    if not full.any() or full.all() or lines[~full].mean() > _SPARSE:
        return []
    edges = np.logical_and.accumulate(full) | np.logical_and.accumulate(full[::-1])[::-1]
    apart = lines.shape[1] >= 10 and filled[~full].max() <= _SPARSE
    # A line of nothing but ones is no measurement.
    places = np.flatnonzero(full if apart else edges).tolist()
    return [place for place in places if len(set(cells_of(place))) > 1]


def _refuse_totals(table: Sheet, rows: list[str], names: list[str], anywhere: bool) -> None:
    """Totals are seldom 0 or 1, but as abundances they would pass for a full row or column."""
    for label in filter(is_total, rows + names if anywhere else [rows[-1], names[-1]]):
        raise InputError(
            f"{table.name}: {label!r} looks like totals, not data. Remove or rename it, or set "
            "a column aside with --ignore."
        )
