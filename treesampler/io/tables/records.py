"""Delimited text and workbooks to rows of trimmed cells, each with its line number."""

import csv
import io
import itertools
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from treesampler.core.errors import InputError
from treesampler.io.tables.cells import is_numeric, is_value, normalised
from treesampler.io.text import MEGABYTE, opened_zip, warn

MAX_TABLE_BYTES = 256 * MEGABYTE
MAX_CELLS = 50_000_000
MAX_ROWS = 5_000_000

Record = tuple[int, list[str]]

# In order of precedence: a comma may be a decimal mark in a file that uses any of the others.
_SEPARATORS = "\t;|,"
_NO_SEPARATOR = "\x1f"
_COMMENT = re.compile(r"#+(?:\s|$)")
#: A row as R writes it with spaces, whose labels may hold any other separator.
_QUOTED_LABELS = re.compile(r' *(?:"[^"]*" +)+\d+(?: +\d+)+ *')
_SAMPLE = 200


def _check_extent(name: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{name} has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells, the limit for a "
            "table. Remove the columns or rows that the test does not need."
        )


def _reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader([line], separator))]


def _longest_run(sample: list[str], separator: str) -> int:
    """Count the most consecutive lines that the separator splits."""
    # Tabs that only pad a line or another separator separate nothing.
    if separator == "\t":
        sample = [re.sub(r"\t*([;|,])\t*", r"\1", line.strip(" ")) for line in sample]
        if not any("\t" in line.strip() for line in sample):
            return 0
    splits = (separator in line and len(_split(line, separator)) > 1 for line in sample)
    return max((len(list(run)) for split, run in itertools.groupby(splits) if split), default=0)


def _find_separator(lines: Iterable[str]) -> str:
    filled = (line[:100_000] for line in lines if line.strip())
    sample = list(itertools.islice(filled, _SAMPLE))
    if len(sample) > 2 and all(map(_QUOTED_LABELS.fullmatch, sample[-2:])):
        return " "
    runs = {separator: _longest_run(sample, separator) for separator in _SEPARATORS}
    best = max(runs, key=runs.__getitem__)
    if best == "," and runs[best] and "," not in sample[0]:
        words = [_split(line, " ") for line in sample]
        aligned = len(words[0]) > 1 and all(len(row) == len(words[0]) for row in words)
        if aligned and all(is_numeric(word) for row in words for word in row if "," in word):
            return " "
    spaced = _longest_run([line.replace("\t", " ") for line in sample], " ")
    # Titles hold spaces, so spaces win only where the body of the table has nothing else.
    if runs[best] and (best in sample[-1] or 2 * runs[best] >= len(sample)):
        return best
    return " " if 2 * spaced >= len(sample) else best if runs[best] > 1 else _NO_SEPARATOR


def _parse(name: str, lines: list[str], separator: str) -> Iterator[Record]:
    reader = _reader(lines, separator)
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                # An unclosed quote would otherwise swallow the rows after it.
                list(_reader(lines[done : reader.line_num], separator, strict=True))
                row = [" ".join(cell.split()) for cell in row]
            cells = map(str.strip, row)
            # Short cells repeat, and one copy of each keeps a large matrix small.
            short = len(lines[done]) < 9 * len(row)
            yield done + 1, list(map(sys.intern, cells) if short else cells)
            # Releasing each line once read keeps a large file from being held twice.
            lines[done], done = "", reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name}, line {done + 1}: a quotation mark is not closed, or a cell is enormous "
            f"({error}). Correct the line."
        ) from error


def _check_comment(name: str, number: int, cells: list[str], width: int) -> None:
    if len(cells) == width > 1 and all(map(is_value, cells[max(1, width - 2) :])):
        raise InputError(
            f"{name}, line {number} starts with #, but looks like a row of data. Delete it if it "
            "is a comment, or put quotes around its first cell if it is data."
        )


def text_records(name: str, text: str, *, one_column: bool = False) -> tuple[list[Record], str]:
    """Return the rows of delimited text that are not empty or comments, and the separator."""
    _check_extent(name, text.count("\n"), 0)
    lines = normalised(text).split("\n")
    comments = {}
    for index, line in enumerate(lines):
        if "#" in line and (mark := _COMMENT.match(line := line.lstrip())):
            comments[index + 1], lines[index] = line[len(mark[0].rstrip()) : 100_000], ""
    separator = _NO_SEPARATOR if one_column else _find_separator(lines)
    _check_extent(name, 0, text.count(separator) if separator != " " else 0)
    del text
    records, cells = [], 0
    for number, row in _parse(name, lines, separator):
        cells += len(row)
        _check_extent(name, 0, cells)
        if any(row):
            records.append((number, row))
    if not records:
        return records, separator
    start, first = records[0]
    for number, comment in comments.items():
        _check_comment(name, number, _split(comment, separator), len(records[-1][1]))
    if above := max((number for number in comments if number < start), default=0):
        # NumPy writes the header as a comment, and a real heading may begin with "# of".
        heading = _split(comments[above], separator)
        names = len(heading) == len(first) and all(heading[1:]) and not any(map(is_value, heading))
        if names and any(heading) and first[0] and is_value(first[-1]):
            records.insert(0, (above, heading))
    return records, separator


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", repr(value)):
        # A stored number is never ambiguous, so it must not look like 1.234 for 1234.
        return f"{value!r}0"
    return "" if value is None else sys.intern(" ".join(normalised(str(value)).split()))


def _sheet_records(name: str, sheet: Any) -> Iterator[Record]:
    # Some writers declare a smaller range than they fill, and openpyxl would stop there.
    sheet.reset_dimensions()
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        _check_extent(name, number, cells)
        row = [_cell_text(value) for value in values]
        if any(row):
            yield number, row


def workbook_records(name: str, data: bytes) -> list[Record]:
    """Return the filled rows of the first visible sheet that has any."""
    import openpyxl

    with opened_zip(name, data, 4 * MAX_TABLE_BYTES):
        pass
    records: list[Record] = []
    titles = []
    try:
        with warnings.catch_warnings():
            # Its remarks on styles and extensions have no bearing on the values.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                rows = _sheet_records(name, sheet)
                if sheet.sheet_state == "visible" and (first := next(rows, None)):
                    records = records or [first, *rows]
                    titles.append(sheet.title)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a bad file.
        raise InputError(
            f"{name} is a zip archive but not a readable .xlsx workbook ({error}). "
            "Unpack it, or save the table again as .xlsx or CSV."
        ) from error
    if len(titles) > 1:
        warn(f"{name} has {len(titles)} filled sheets; only the first, {titles[0]!r}, is read.")
    width = max((len(row) for _, row in records), default=0)
    _check_extent(name, 0, width * len(records))
    for _, row in records:
        row.extend([""] * (width - len(row)))
    return records
