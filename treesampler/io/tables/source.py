"""What the readers of counts and of matrices share: the file, and the checks of their arguments."""

import os
from collections.abc import Iterable
from typing import Any

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.io.tables.readings import Column
from treesampler.io.tables.records import MAX_TABLE_BYTES, Record
from treesampler.io.tables.table import parse_records
from treesampler.io.text import ZIP_MAGIC, EncodingError, FilePath, read_bytes, seems_garbled


def read_records(path: FilePath, encoding: str | None) -> tuple[str, list[Record], str, list[str]]:
    """A file's name, its rows, its separator, and any doubt about its encoding."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must name a file, but is a {type(path).__name__}. Give an array or a frame "
            "straight to the model."
        )
    name = os.fspath(path)
    data = read_bytes(name, MAX_TABLE_BYTES)
    try:
        records, separator = parse_records(name, data, encoding=encoding)
    except EncodingError as error:
        raise InputError(f"{error} Or name its encoding with --encoding.") from error
    doubts = []
    if encoding is None and not data.startswith(ZIP_MAGIC) and seems_garbled(data):
        doubts.append(
            f"{name} is not UTF-8, and as Windows-1252 its words look garbled. Name its encoding "
            "with --encoding, such as gbk, shift-jis or cp1251."
        )
    return name, records, separator, doubts


def column_list(given: Any, name: str) -> list[Column]:
    """One column or several, each by its name or by its number from 1."""
    if given is None:
        return []
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [item if isinstance(item, str) else checks.count(item, name) for item in items]


def optional_count(given: Any, name: str) -> int | None:
    return None if given is None else checks.count(given, name, 0, 10**6)
