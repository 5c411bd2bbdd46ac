"""The one reader of tables: any supported file to a rectangle of text cells."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace

from treesampler.core.errors import InputError, find_name
from treesampler.io.tables.cells import (
    ERRORS,
    UNCOMPUTED,
    is_missing,
    is_text,
    is_value,
    normalised,
)
from treesampler.io.tables.records import (
    MAX_CELLS,
    MAX_TABLE_BYTES,
    Record,
    text_records,
)
from treesampler.io.tables.workbooks import workbook_records
from treesampler.io.text import (
    ZIP_MAGIC,
    FilePath,
    decode,
    paused_collector,
    quoted,
    read_bytes,
    warn,
)

_MAX_TITLE_ROWS = 50


@dataclass(frozen=True)
class Sheet:
    """Rows of equal length, with their lines in the file.

    Only the caller knows what data looks like, so a header stays among the rows until it
    calls `with_header`.
    """

    name: str
    rows: list[list[str]]
    lines: list[int]
    separator: str
    titles: list[str]
    header: list[str] | None = None
    #: The titles as cells, since one of them may be the top row of a header with merged cells.
    above: tuple[Record, ...] = ()
    #: For each column, its place in the file, from 0. Empty columns are left out of the rows.
    places: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def with_header(self) -> "Sheet":
        """Take the first row as the header."""
        if len(self.rows) == 1:
            raise InputError(f"{self.name} has a header but no rows of data. Export it again.")
        return replace(self, header=self.rows[0], rows=self.rows[1:], lines=self.lines[1:])

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def heading(self, index: int) -> str:
        """Return a column's name, which is its number if there is no header."""
        return self.header[index] if self.header else str(index + 1)

    def find(self, name: str) -> int:
        """Return the position of the one column that ``name`` means."""
        header = self.header or []
        found = find_name(name, filter(None, header), f"{self.name} has no column")
        if header.count(found) > 1:
            raise InputError(f"{self.name} has several columns named {found!r}. Rename them.")
        return header.index(found)

    def pick(self, name: str | int) -> int:
        """As `find`, but a number from 1 also means a column, unless one has it as its name."""
        text = normalised(str(name))
        by_place = isinstance(name, int) or text not in (self.header or ())
        if by_place and text.isascii() and text.isdigit() and 0 < int(text[:9]) <= self.width:
            return int(text) - 1
        if self.header is None:
            raise InputError(
                f"{self.name} is read without a header, so name a column by its number from 1 to "
                f"{self.width}, not {quoted(name)}."
            )
        return self.find(text)

    def is_among(self, column: int, names: Iterable[str | int]) -> bool:
        """Whether one of these names means the column. They need not all mean one."""
        own = {self.heading(column).casefold(), str(column + 1)}
        return any(str(name).casefold() in own for name in names)

    def not_ignored(self, names: Iterable[str | int], used: Collection[int | None]) -> list[str]:
        """A warning for each name in ``--ignore`` that sets nothing aside."""
        doubts = []
        for name in names:
            try:
                if self.pick(name) in used:
                    doubts.append(f"--ignore {name} is not used: another flag reads that column.")
            except InputError as error:
                doubts.append(f"--ignore {name} is not used: {error}")
        return doubts

    def called(self, index: int) -> str:
        """Return what `pick` takes for a column."""
        header = self.header or []
        unique = header and header[index] and header.count(header[index]) == 1
        return header[index] if unique else str(index + 1)

    def shown(self, index: int) -> str:
        """Name a column in a message."""
        return quoted(self.header[index]) if self.header and self.header[index] else str(index + 1)

    def fault(self, row: int, column: int, complaint: str) -> InputError:
        """Return the error for one cell; ``complaint`` follows a description of its content."""
        cell, heading = self.rows[row][column], self.header and self.header[column]
        if cell in ERRORS:
            return InputError(self.errors([column]))
        label = self.rows[row][0]
        where = f"row {quoted(label)}" if column and is_text(label) else f"row {row + 1}"
        return InputError(
            f"{self.name}, line {self.lines[row]} ({where}), column "
            f"{quoted(heading) if heading else column + 1}: the cell "
            f"{f'holds {quoted(cell)}' if cell else 'is empty'}, {complaint}"
        )

    def errors(self, columns: Iterable[int]) -> str:
        """Name a spreadsheet's errors in these columns, and the remedy; "" if there are none."""
        wanted = list(columns)
        found = [
            (line, self.places[column] if self.places else column, row[column])
            for line, row in zip(self.lines, self.rows, strict=True)
            if not ERRORS.isdisjoint(row)
            for column in wanted
            if row[column] in ERRORS
        ]
        if not found:
            return ""
        from openpyxl.utils import get_column_letter

        listed = [
            (
                f"line {line}, column {place + 1}"
                if self.separator
                else f"cell {get_column_letter(place + 1)}{line}"
            )
            + (" is a formula with no stored value" if cell == UNCOMPUTED else f" holds {cell}")
            for line, place, cell in found[:4]
        ]
        more = f"; and so do {len(found) - 4:,} more" * (len(found) > 4)
        remedy = "Correct the spreadsheet's errors"
        if found[0][2] == UNCOMPUTED:
            remedy = "To store the values, open the workbook in a spreadsheet and save it"
        return f"{self.name}: {'; '.join(listed)}{more}. {remedy}."

    def labels(self, column: int) -> list[str]:
        """Return a column of categories, none of which may be missing."""
        cells = self.column(column)
        for cell in dict.fromkeys(cells):
            if is_missing(cell) or cell in ERRORS:
                remedy = "but a category is needed. Fill it in, or remove the row."
                raise self.fault(cells.index(cell), column, remedy)
        return cells


def _filled_length(row: list[str]) -> int:
    length = len(row)
    while not row[length - 1]:
        length -= 1
    return length


def _is_names(row: list[str]) -> bool:
    return not any(map(is_value, row))


def _count_titles(rows: list[list[str]], width: int) -> int:
    """Count the rows above the table, without ever taking a damaged row of data for one."""
    if width == 1:
        return 0
    for index, row in enumerate(rows[:-1]):
        if _filled_length(row) == width and sum(map(bool, row)) > 1:
            if _is_names(row) or not row[0]:
                return index
            break
        if 2 * sum(map(is_value, row)) > sum(map(bool, row)):
            break
    for index, row in enumerate(rows):
        filled = [cell for cell in row if cell]
        lone = len(filled) == 1 and not is_value(filled[0]) and (width > 2 or bool(row[0]))
        prose = not width - 1 <= len(row) <= width and _is_names(row) and len(rows) > index + 1
        if not (lone or prose):
            return index
    return 0


def _width(records: list[Record]) -> int:
    """Return the usual length of a row, not counting columns at the end that are all empty."""
    lengths = Counter(len(row) for _, row in records)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    return min(usual, max(_filled_length(row) for _, row in records))


def _are_row_names(cells: list[str]) -> bool:
    numbered = all(cell == str(number) for number, cell in enumerate(cells, 1))
    return numbered or (len(set(cells)) == len(cells) and not all(map(is_value, cells)))


def _rectangle(name: str, records: list[Record], ragged: bool) -> tuple[list[list[str]], list[int]]:
    """Give every row one length, and drop the columns that are wholly empty; and list the rest."""
    rows = [row for _, row in records]
    width = max(map(_filled_length, rows)) if ragged else _width(records)
    # R's write.table gives the column of row names no heading at all.
    short = len(rows[0]) == width - 1 and _is_names(rows[0])
    if short and _are_row_names([row[0] for row in rows[1:]]):
        rows[0].insert(0, "")
    for line, row in records:
        if len(row) == width:
            continue
        if _filled_length(row) > width or (len(row) < width and not ragged):
            raise InputError(
                f"{name}, line {line}: the row that starts with {quoted(row[0])} has {len(row)} "
                f"cell(s), but the table has {width} columns. Correct the row, remove it if it "
                "is a note, and put quotes around any cell that holds the separator."
            )
        if ragged and width * len(rows) > MAX_CELLS:
            raise InputError(f"{name} has more than {MAX_CELLS:,} cells. Check that it is a table.")
        row[:] = row[:width] + [""] * (width - len(row))
    used = [index for index in range(width) if any(row[index] for row in rows)]
    # Without a header, an empty column between others may be data that is missing.
    if len(used) < width and not _is_names(rows[0]):
        used = list(range(used[0], width))
    return rows if len(used) == width else [[row[index] for index in used] for row in rows], used


def read_table(path: FilePath, *, ragged: bool = False, one_column: bool = False) -> Sheet:
    """Read delimited text or a workbook.

    With ``ragged``, short rows are filled with empty cells instead of being refused.
    With ``one_column``, no character separates cells.
    """
    name = os.fspath(path)
    return parse_table(name, read_bytes(name, MAX_TABLE_BYTES), ragged, one_column)


def parse_table(name: str, data: bytes, ragged: bool = False, one_column: bool = False) -> Sheet:
    """Do the work of `read_table` on a file's content."""
    table = table_of(name, *parse_records(name, data, one_column), ragged)
    # Only the caller knows whether it needs these cells.
    if errors := table.errors(range(table.width)):
        warn(f"{errors} If such a column is read as labels, the result is wrong.")
    return table


def parse_records(
    name: str,
    data: bytes,
    one_column: bool = False,
    encoding: str | None = None,
    doubt: Callable[[str], None] = warn,
) -> tuple[list[Record], str]:
    """Return the rows of a file as they stand, and its separator."""
    with paused_collector():
        if data.startswith(ZIP_MAGIC):
            records, separator = workbook_records(name, data, doubt), ""
        else:
            # No name holds the text, so that it is freed as its lines are read.
            records, separator = text_records(
                name, decode(name, data, encoding), one_column=one_column
            )
    if not records:
        raise InputError(f"{name} has only comments or empty rows. Export it again.")
    return records, separator


def table_of(name: str, records: list[Record], separator: str, ragged: bool = False) -> Sheet:
    """Set the titles apart, and make a rectangle of the rest."""
    with paused_collector():
        start = _count_titles([row for _, row in records[:_MAX_TITLE_ROWS]], _width(records))
        titles = [" ".join(filter(None, row)) for _, row in records[:start]]
        rows, used = _rectangle(name, records[start:], ragged)
        lines = [line for line, _ in records[start:]]
        return Sheet(
            name, rows, lines, separator, titles, None, tuple(records[:start]), tuple(used)
        )
