"""The two layouts of a binary matrix: a grid of cells, and a list of sightings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from treesampler.core.errors import InputError, first_few
from treesampler.data.labelled import Matrix, numbered, tabulate
from treesampler.data.totals import is_total
from treesampler.io.tables import signs
from treesampler.io.tables.cells import (
    as_bit,
    is_missing,
    is_numeric,
    is_text,
    is_value,
    look_alike,
    mostly_text,
    names_row_labels,
)
from treesampler.io.tables.readings import Column
from treesampler.io.tables.table import Sheet
from treesampler.io.text import quoted

_NOT_A_BIT = 2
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
    group: Column | None = None
    transpose: bool = False
    presence: bool = False
    blank_absent: bool = False


class _Bits(dict[str, int]):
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


def _bits(table: Sheet, columns: list[int], bits: _Bits) -> NDArray[np.uint8]:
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
    named = [*declared.ignore, *filter(None, [declared.group])]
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


def _below_header(table: Sheet, rows: int) -> Sheet:
    if rows >= len(table.rows):
        raise InputError(f"{table.name} has a header but no rows of data. Export it again.")
    if not rows:
        return table
    return replace(table, rows=table.rows[rows - 1 :], lines=table.lines[rows - 1 :]).with_header()


def _remarks(table: Sheet) -> list[int]:
    """The columns, other than the first, that are headed like remarks and hold no bit."""
    return [
        column
        for column, heading in enumerate(table.header or ())
        if column and signs.names_remarks(heading) and not any(map(is_value, table.column(column)))
    ]


def read_grid(table: Sheet, declared: DeclaredMatrix) -> Matrix:
    """Read a row of cells for each row of the matrix."""
    top, doubts = _header_rows(table, declared)
    table = _below_header(table, top)
    group = None if declared.group is None else table.pick(declared.group)
    ignored = [table.pick(name) for name in declared.ignore] + _remarks(table)
    others = [column for column in range(table.width) if column not in (group, *ignored)]
    if declared.labels is None:
        labels, more = _label_columns(table, others, declared.presence)
        doubts += more
    else:
        labels = [column for column in others if column < declared.labels]
    columns = others[len(labels) :]
    if not columns:
        raise InputError(f"{table.name} has no columns left for the matrix.")
    values = _bits(table, columns, _Bits(declared.presence, declared.blank_absent))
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
        # A first column that repeats is no list of ids, and may be data in an unknown spelling.
        if (unused := labels[1:] if signs.distinct(rows) else labels) and not doubts:
            headings = first_few([table.shown(column) for column in unused])
            doubts.append(
                f"{table.name}: set aside as labels, not binary data: column {headings}. To say "
                f"so, pass --labels {labels[-1] + 1}."
            )
        if declared.presence and table.header and not doubts:
            doubts += _other_than_abundances(table, columns)
    _refuse_totals(table, rows, names, declared.presence)
    source = f"column {table.shown(labels[0])}" if labels else "their numbers"
    notes = [
        f"Read {table.name} with {'a' if top else 'no'} header; its rows are named by {source}."
    ]
    notes += ["Every positive number is read as 1."] * declared.presence
    notes += ["Every empty cell is read as 0."] * declared.blank_absent
    aside = tuple(table.called(column) for column in sorted({*labels[1:], *ignored}))
    groups = None if group is None else table.labels(group)
    return Matrix(values, rows, names, groups, aside, tuple(notes), tuple(doubts))


def _other_than_abundances(table: Sheet, columns: list[int]) -> list[str]:
    """Any numbers pass for abundances, so only a heading can show that a column holds others."""
    headings, doubted = [table.heading(column) for column in columns], []
    for place, heading in enumerate(headings):
        beside = headings[max(place - 1, 0) : place] + headings[place + 1 : place + 2]
        if (
            signs.names_labels(heading, beside)
            or signs.names_ids(heading)
            or signs.names_covariates(heading)
        ):
            doubted.append(table.shown(columns[place]))
    if not doubted or len(doubted) == len(columns):
        return []
    return [
        f"{table.name}: column {first_few(doubted)} is read as abundances, but is headed like a "
        f"label or a measurement. Set it aside with --ignore, or pass --labels {columns[0]} to "
        "keep it."
    ]


def _refuse_totals(table: Sheet, rows: list[str], names: list[str], anywhere: bool) -> None:
    """Totals are seldom 0 or 1, but as abundances they would pass for a full row or column."""
    for label in filter(is_total, rows + names if anywhere else [rows[-1], names[-1]]):
        raise InputError(
            f"{table.name}: {label!r} looks like totals, not data. Remove or rename it, or set "
            "a column aside with --ignore."
        )


def read_sightings(table: Sheet, declared: DeclaredMatrix) -> Matrix:
    """Read a list of the pairs of a row and a column that hold a 1."""
    top, first = declared.header_rows, table.rows[0]
    if top is None:
        named = [*declared.factors, *declared.ignore, declared.count or 1, declared.group or 1]
        recurs = any(table.column(c).count(cell) > 1 for c, cell in enumerate(first[:50]))
        names = not recurs and not all(map(is_value, first))
        top = int(names or any(not str(name).isdigit() for name in named))
    table = _below_header(table, top)
    count, group = (None if n is None else table.pick(n) for n in (declared.count, declared.group))
    factors = [table.pick(name) for name in declared.factors]
    if not factors:
        unused = (count, group, *map(table.pick, declared.ignore))
        factors = [column for column in range(table.width) if column not in unused]
        if len(factors) > 2:
            remarks = _remarks(table)
            factors = [column for column in factors if column not in remarks]
        if len(factors) > 2 and table.header and names_row_labels(table.header[factors[0]]):
            del factors[0]
    if len(set(factors)) != 2 or len(factors) != 2:
        raise InputError(
            f"{table.name}: sightings need two columns, which name the matrix's rows and its "
            "columns. Name them with --factors, and any column of abundances with --count."
        )
    seen = np.ones(len(table.rows), np.int64)
    if count is not None:
        seen *= _bits(table, [count], _Bits(True, declared.blank_absent))[:, 0]
    cells = [table.labels(column) for column in factors]
    rows, columns = levels = [list(dict.fromkeys(column)) for column in cells]
    times = tabulate(["", ""], cells, levels, seen).values
    down, across = (table.shown(column) for column in factors)
    notes = [
        f"Read {table.name} as {seen.sum():,} sightings{'' if top else ', without a header'}, with "
        f"a row for each value of column {down} and a column for each of {across}."
    ]
    if repeats := int(times.sum() - np.count_nonzero(times)):
        notes.append(f"{repeats:,} of them repeat(s) an earlier one.")
    aside = [table.called(c) for c in range(table.width) if c not in (*factors, count, group)]
    groups = None if group is None else _groups_of(table, cells[0], group)
    doubts = [
        f"{table.name}: column {quoted(name)} is set aside, so a row with 0 in it counts as a "
        "sighting. If it holds abundances, name it with --count."
        for name in aside
        if count is None
        and name not in declared.ignore
        and "0" in table.column(table.pick(name))[1:]
    ]
    doubts += [
        f"{table.name}: {quoted(one)} and {quoted(other)} are taken as different. If they are one, "
        "spell them alike."
        for one, other in filter(None, map(look_alike, levels))
    ]
    values = (times > 0).astype(np.uint8)
    return Matrix(values, rows, columns, groups, tuple(aside), tuple(notes), tuple(doubts))


def _groups_of(table: Sheet, rows: list[str], column: int) -> list[str]:
    groups: dict[str, str] = {}
    for index, (row, group) in enumerate(zip(rows, table.labels(column), strict=True)):
        if groups.setdefault(row, group) != group:
            raise table.fault(index, column, f"but {quoted(row)} is also in {quoted(groups[row])}.")
    return list(groups.values())
