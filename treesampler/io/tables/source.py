"""What the readers of counts and of matrices share: the file, and the checks of their arguments."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

from treesampler.core import checks
from treesampler.core.errors import InputError, find_name, first_few
from treesampler.io.tables.cells import normalised
from treesampler.io.tables.readings import Column, Dropped
from treesampler.io.tables.records import MAX_TABLE_BYTES, Record
from treesampler.io.tables.table import Sheet, parse_records
from treesampler.io.text import ZIP_MAGIC, EncodingError, FilePath, read_bytes, seems_garbled


def read_records(path: FilePath, encoding: str | None) -> tuple[str, list[Record], str, list[str]]:
    """A file's name, its rows, its separator, and any doubts."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must name a file, but is a {type(path).__name__}. Give an array or a frame "
            "straight to the model."
        )
    name = os.fspath(path)
    data = read_bytes(name, MAX_TABLE_BYTES)
    doubts: list[str] = []
    try:
        records, separator = parse_records(name, data, encoding=encoding, doubt=doubts.append)
    except EncodingError as error:
        raise InputError(f"{error} Or name its encoding with --encoding.") from error
    if data.startswith(ZIP_MAGIC):
        doubts += ["--encoding is not used: a workbook states its own."] * (encoding is not None)
    elif encoding is None and seems_garbled(data):
        doubts.append(
            f"{name} is not UTF-8, and as Windows-1252 its words look garbled. Name its encoding "
            "with --encoding, such as gbk, shift-jis or cp1251."
        )
    return name, records, separator, doubts


def without_rows(table: Sheet, dropped: Dropped) -> tuple[Sheet, list[str]]:
    """The table less the rows that have one of some values in a column, and notes of that."""
    notes, kept = [], [True] * len(table.rows)
    for name, values in dropped:
        column = replace(table, header=table.rows[0]).pick(name)
        cells, absent = table.column(column), f"{table.name}: column {name} has no value"
        known = dict.fromkeys(cells)
        found = dict.fromkeys(find_name(normalised(value), known, absent) for value in values)
        before, kept = sum(kept), [k and c not in found for k, c in zip(kept, cells, strict=True)]
        listed = first_few(list(map(repr, found)), 12)
        notes.append(f"Dropped {before - sum(kept):,} row(s) with {listed} in column {name}.")
    if not notes:
        return table, notes
    if not any(kept):
        raise InputError(f"--drop-rows leaves nothing of {table.name}.")
    rows, lines = list(compress(table.rows, kept)), list(compress(table.lines, kept))
    return replace(table, rows=rows, lines=lines), notes


def refuse_errors(table: Sheet, needed: Sequence[Column], ignored: Sequence[Column]) -> None:
    """Refuse a spreadsheet's errors, unless the user has left their columns out.

    This comes before any layout is worked out, since they would pass for labels or remarks.
    """
    headed = replace(table, header=table.rows[0])
    columns = [c for c in range(table.width) if not needed or headed.is_among(c, needed)]
    if errors := table.errors(c for c in columns if not headed.is_among(c, ignored)):
        raise InputError(errors)


def dropped_rows(given: Any) -> Dropped:
    """The argument ``drop_rows``, checked."""
    if not isinstance(given, Mapping | None):
        raise InputError('drop_rows must be a dict by column, as in {"visit": [2, 3]}.')
    return [
        (column_list(key, "A column in drop_rows")[0], list(map(str, _several(values))))
        for key, values in (given or {}).items()
    ]


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def optional_column(given: Any, name: str) -> Column | None:
    return given if given is None or isinstance(given, str) else checks.count(given, name)


def column_list(given: Any, name: str) -> list[Column]:
    """One column or several, each by its name or by its number from 1."""
    if given is None:
        return []
    return [item if isinstance(item, str) else checks.count(item, name) for item in _several(given)]


def optional_count(given: Any, name: str) -> int | None:
    return None if given is None else checks.count(given, name, 0, 10**6)
