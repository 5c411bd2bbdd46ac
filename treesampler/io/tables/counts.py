"""Contingency tables and genotype counts, in wide or long form."""

import itertools
import math
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from treesampler.core.errors import InputError, first_few
from treesampler.io.tables.cells import is_missing, is_numeric, is_text, is_total, names_row_labels
from treesampler.io.tables.numbers import to_numbers
from treesampler.io.tables.records import MAX_CELLS
from treesampler.io.tables.table import Table, read_table
from treesampler.io.text import FilePath, quoted, warn

MAX_COUNT = 10**11  # Times MAX_CELLS, this still fits in int64.
MAX_FACTORS = 32

_COUNT_NAMES = frozenset({"freq", "frequency", "count", "counts", "n"})
_ADD_LABELS = "add a header whose first cell is empty, and a first column of row labels"


@dataclass(frozen=True)
class Counts:
    """A table of counts, with the name and the levels of each axis."""

    values: NDArray[np.int64]
    names: list[str]
    levels: list[list[str]]


def _to_counts(
    table: Table, columns: Sequence[int], blank: Sequence[str] = ()
) -> NDArray[np.float64]:
    values = to_numbers(table, columns, whole=True, blank=blank)
    for row, column in np.argwhere((values < 0) | (values % 1 > 0) | (values > MAX_COUNT))[:1]:
        complaint = f"but a count is a whole number from 0 to {MAX_COUNT:,}. Correct it."
        raise table.fault(row, columns[column], complaint)
    return values


def _refuse_totals(table: Table, labels: Sequence[str]) -> None:
    for label in filter(is_total, labels):
        raise InputError(
            f"{table.name}: the row or column {label!r} looks like totals, which would be counted "
            "twice. Remove it, or rename it if it is a category."
        )


def _mostly_text(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_text, cells)) > len(cells)


def _steps(cells: Sequence[str]) -> list[float]:
    """Return the differences between successive numbers, or nothing unless all are numbers."""
    try:
        return [float(b) - float(a) for a, b in itertools.pairwise(cells)]
    except ValueError:
        return []


def _increasing(cells: Sequence[str]) -> bool:
    return min(_steps(cells), default=0) > 0


def _doubt_numbers(table: Table, cells: Sequence[str], what: str) -> None:
    """Object to a first row or column that is about to be read as counts, but may be labels."""
    falling = what == "column" and table.header and len(cells) > 2 and _increasing(cells[::-1])
    if not (falling or _increasing(cells)):
        return
    steps = set(_steps(cells))
    years = all(1900 <= float(cell) <= 2100 for cell in cells)
    if years or (steps == {1} and cells[0] in ("0", "1")) or (len(steps) == 1 and len(cells) > 3):
        raise InputError(
            f"{table.name}: the first {what} ({first_few(cells)}) may be labels or counts. If "
            f"labels, empty the top left cell; if counts, {_ADD_LABELS}."
        )
    if len(cells) > 2 or (what == "column" and table.header):
        warn(
            f"{table.name}: the first {what} ({first_few(cells)}) is read as counts. "
            "If it holds labels, empty the top left cell."
        )


def _has_header(table: Table, triangle: bool) -> bool:
    corner, *names = table.rows[0]
    labels = table.column(0)[1:]
    if _mostly_text([name for name in names if name not in ("-", ".")]):
        return True
    if is_numeric(corner) or not all(names):
        return False
    if triangle and names == labels:
        return True
    if _mostly_text(labels):
        return names_row_labels(corner)
    # Otherwise this is a table of bare counts whose first cell is missing or mistyped.
    return _increasing(labels) and (_increasing(names) or any(map(is_text, names)))


def _find_count(table: Table) -> int | None:
    """Return the column of counts if the table, which has a header, is in long form."""
    headings = [table.heading(column).casefold() for column in range(table.width)]
    named = [column for column, heading in enumerate(headings) if heading in _COUNT_NAMES]
    plain = [column for column in named if headings[column] != "n"]
    if len(named) > 1 and plain:
        raise InputError(
            f"{table.name}: each of {first_few([table.heading(column) for column in named])} "
            "may hold the counts. Remove all but one, and name it with --count."
        )
    if plain:
        return plain[0]
    # "N" is also No, North and a blood group, so the other columns must look like factors.
    count = named[-1] if named else table.width - 1
    factors = [column for column in range(table.width) if column != count and headings[column]]
    text = [column for column in factors if _mostly_text(table.column(column))]
    if len(text) > 1 and (named or text == factors):
        if not named:
            warn(
                f"{table.name}: column {quoted(table.heading(count))} is read as the counts. If "
                "so, name it with --count; if each row is one subject, tabulate them first."
            )
        return count
    if not named or (not headings[0] and _mostly_text(table.column(0)) and not text):
        return None
    if text == [0] and len(set(table.column(0))) == len(table.rows):
        return None
    if text:
        return count
    raise InputError(
        f"{table.name}: column {table.heading(count)!r} may hold the counts of a long table, or be "
        f"a category of a wide one. Pass --count {table.heading(count)}, or give the rows names."
    )


def _warn_of_levels(where: str, levels: list[str]) -> None:
    if len(levels) == 1:
        warn(f"{where} has a single level, yet is an axis. Remove it if it is not a factor.")
    seen: dict[str, str] = {}
    for level in levels:
        key = "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")
        if (other := seen.setdefault(key, level)) != level:
            warn(f"{where} has the levels {other!r} and {level!r}. If one, spell them alike.")
            return


def _factors(table: Table, count: int, triangle: bool) -> list[int]:
    factors = [column for column in range(table.width) if column != count]
    if len(factors) > 2 and names_row_labels(table.heading(factors[0])):
        numbering = table.column(factors[0])
        factors = factors[1:] if len(set(numbering)) == len(numbering) else factors
    if not 2 <= len(factors) <= (2 if triangle else MAX_FACTORS):
        needed = "two columns of alleles" if triangle else f"2 to {MAX_FACTORS} factor columns"
        raise InputError(
            f"{table.name} has {len(factors)} column(s) beside the counts, but a long table needs "
            f"{needed}. Keep one column for each factor, and one of counts."
        )
    for column in factors:
        cells = table.labels(column)
        heading, distinct = quoted(table.heading(column)), set(cells)
        _refuse_totals(table, list(dict.fromkeys(cells)))
        if len(factors) > 2 and len(distinct) == len(cells) > 2:
            raise InputError(
                f"{table.name}: column {heading} differs in every row, so it is not a factor. "
                "Remove it: every column beside the counts is an axis of the table."
            )
        if not triangle:
            _warn_of_levels(f"{table.name}: column {heading}", sorted(distinct))
    return factors


def _read_long(table: Table, count: int, triangle: bool) -> Counts:
    factors = _factors(table, count, triangle)
    counts = _to_counts(table, [count])[:, 0]
    levels = [list(dict.fromkeys(table.column(column))) for column in factors]
    if triangle:
        alleles = list(dict.fromkeys(row[column] for row in table.rows for column in factors))
        levels = [alleles, list(alleles)]
    shape = [len(axis) for axis in levels]
    if math.prod(shape) > MAX_CELLS:
        raise InputError(
            f"{table.name}: the factors span {math.prod(shape):,} cells, above the limit of "
            f"{MAX_CELLS:,}. Remove the columns that are not factors, or merge levels."
        )
    codes = [{level: code for code, level in enumerate(axis)} for axis in levels]
    values = np.zeros(shape, np.int64)
    seen: dict[tuple[int, ...], int] = {}
    for row, line, number in zip(table.rows, table.lines, counts, strict=True):
        key = tuple(code[row[column]] for code, column in zip(codes, factors, strict=True))
        cell = tuple(sorted(key, reverse=True)) if triangle else key
        # A square table made long lists B,A with 0 as well as A,B.
        if key in seen or (number and values[cell]):
            raise InputError(
                f"{table.name}, line {line}: the combination "
                f"{', '.join(row[column] for column in factors)} is also on line "
                f"{seen.get(key) or seen[key[::-1]]}. Add the counts up, or remove the repeat."
            )
        seen[key] = line
        values[cell] += int(number)
    names = [table.header[c] if table.header else f"factor {c + 1}" for c in factors]
    return Counts(values, names, levels)


def _has_labels(table: Table, triangle: bool) -> bool:
    first = table.column(0)
    if _mostly_text([cell for cell in first if cell not in ("-", ".")]):
        return True
    if table.header and names_row_labels(table.header[0]):
        return True
    if triangle:
        return table.header is not None and table.width == len(first) + 1
    if table.header and is_text(table.header[0]) and all(map(is_numeric, table.header[1:])):
        return True
    keys = {tuple(row[:-1]) for row in table.rows}
    if table.width > 2 and len(keys) == len(first) > 3:
        spanned = math.prod(len(set(table.column(column))) for column in range(table.width - 1))
        if 4 * len(keys) >= 3 * spanned:
            raise InputError(
                f"{table.name} may be a wide table, or a long one whose factors are numbers. If "
                f"long, name the column of counts with --count; if wide, {_ADD_LABELS}."
            )
    _doubt_numbers(table, first, "column")
    return False


def _one_triangle(table: Table, columns: range) -> NDArray[np.float64]:
    size = len(table.rows)
    if len(columns) != size:
        raise InputError(
            f"{table.name} has {size} rows and {len(columns)} columns of counts, but genotypes "
            "need a square table, or the three columns allele, allele, count."
        )
    cells = {cell for row in table.rows for cell in row}
    values = _to_counts(table, columns, ["-", ".", *filter(is_missing, cells)])
    above = np.triu(np.ones((size, size), bool), 1)
    empty = [side for side in (above, above.T) if not (values[side] > 0).any()]
    if not empty:
        raise InputError(
            f"{table.name} has counts on both sides of the diagonal, which may repeat or add to "
            "each other. Give each genotype once, and leave one triangle empty."
        )
    blank = np.isnan(values)
    for row, column in np.argwhere(blank & ~max(empty, key=lambda side: blank[side].sum()))[:1]:
        raise table.fault(row, columns[column], "but a count is needed. Write 0 if there is none.")
    return np.nan_to_num(values)


def _check_margins(table: Table, values: NDArray[np.float64]) -> None:
    """Catch totals whose label is absent or in another language."""
    sums = [
        what
        for what, lines in (("row", values), ("column", values.T))
        if len(lines) > 2 and lines[-1].any() and (lines[:-1].sum(axis=0) == lines[-1]).all()
    ]
    if len(sums) == 2:
        raise InputError(
            f"{table.name}: the last row and the last column are the totals of the others. "
            "Remove them; if they are data, put another row last."
        )
    if sums:
        warn(
            f"{table.name}: the last {sums[0]} is the sum of the others. Remove it if it is totals."
        )


def _read_wide(table: Table, triangle: bool) -> Counts:
    labelled = _has_labels(table, triangle)
    columns = range(int(labelled), table.width)
    if not table.header and not triangle:
        _doubt_numbers(table, table.rows[0][columns.start :], "row")
    rows = table.column(0) if labelled else []
    names = table.header[columns.start :] if table.header else []
    _refuse_totals(table, rows + names)
    values = _one_triangle(table, columns) if triangle else _to_counts(table, columns)
    if min(values.shape) < 2:
        raise InputError(
            f"{table.name} has {len(values)} row(s) and {len(columns)} column(s) of counts, but "
            "a table needs two of each. Check the file and its separator."
        )
    for what, labels in (("row", rows), ("column", names)):
        for label, times in Counter(labels).items():
            if times > 1 or not label:
                raise InputError(
                    f"{table.name}: {times} {what}(s) have the label {quoted(label)}. Give each "
                    "its own, or name the column of counts with --count if the table is long."
                )
    if triangle:
        if rows and names and rows != names:
            raise InputError(
                f"{table.name}: the rows ({first_few(rows)}) and the columns ({first_few(names)}) "
                "name different alleles. List the same alleles in the same order."
            )
        rows, names = rows or list(names), names or list(rows)
    else:
        _check_margins(table, values)
    levels = [
        labels or [str(number + 1) for number in range(size)]
        for labels, size in zip((rows, names), values.shape, strict=True)
    ]
    corner = table.header[0] if table.header and labelled else ""
    return Counts(values.astype(np.int64), [corner or "row", "column"], levels)


def read_counts(path: FilePath, *, count: str | None = None, triangle: bool = False) -> Counts:
    """Read a table of counts; ``count`` names the column that holds them in long form.

    With ``triangle`` the counts are genotypes. A wide table keeps the triangle that the file
    fills, a long one fills the lower triangle, and the other is 0.
    """
    table = read_table(path, ragged=triangle)
    if count is not None:
        table = table.with_header()
        return _read_long(table, table.find(count), triangle)
    *leading, last = table.rows[0]
    if len(leading) > 1 and is_numeric(last) and all(map(is_text, leading)):
        factors = [table.column(column) for column in range(len(leading))]
        if all(_mostly_text(cells) and not {"-", "."} & set(cells) for cells in factors):
            return _read_long(table, len(leading), triangle)
    if last.casefold() in _COUNT_NAMES or _has_header(table, triangle):
        table = table.with_header()
        if (column := _find_count(table)) is not None:
            return _read_long(table, column, triangle)
    return _read_wide(table, triangle)
