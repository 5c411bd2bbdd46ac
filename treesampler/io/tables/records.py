"""Delimited text to rows of trimmed cells, each with its line number."""

import csv
import itertools
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from treesampler.core.errors import InputError
from treesampler.io.tables.cells import is_numeric, is_value, normalised
from treesampler.io.text import MEGABYTE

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


def check_extent(name: str, rows: int, cells: int) -> None:
    """Refuse a table of more rows or cells than the limits."""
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
    check_extent(name, text.count("\n"), 0)
    lines = normalised(text).split("\n")
    comments = {}
    for index, line in enumerate(lines):
        if "#" in line and (mark := _COMMENT.match(line := line.lstrip())):
            comments[index + 1], lines[index] = line[len(mark[0].rstrip()) : 100_000], ""
    separator = _NO_SEPARATOR if one_column else _find_separator(lines)
    check_extent(name, 0, text.count(separator) if separator != " " else 0)
    del text
    records, cells = [], 0
    for number, row in _parse(name, lines, separator):
        cells += len(row)
        check_extent(name, 0, cells)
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
