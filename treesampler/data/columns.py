"""The units' columns by name.

A name may be nested (``a.b.c``), a sum (``A+B``), two labels together (``A,B``), or a part of a
label (``A[:5]``). A real column of that name comes first.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from treesampler.core.errors import InputError, find_name, first_few
from treesampler.core.kernel import Floats

_MAX_DEPTH = 8
#: Labels that mean none, in lower case.
BLANK = frozenset({"", "zz", "zzz", "nan", "none", "<na>"})
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\u200b\u2060\ufeff")

_PART = re.compile(r"(.+)\[([0-9]{0,3}):([0-9]{0,3})\]")

Row = Mapping[Any, Any]


class NoColumnError(InputError):
    kind = "column"


def label(value: Any) -> str:
    """A district's or county's label as text; ``4.0`` is ``"4"``, and é has one spelling."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return text.strip()


class Attributes:
    """``joins`` is the record that joining tables leaves in a graph."""

    def __init__(
        self,
        ids: Sequence[Hashable],
        rows: Sequence[Row],
        joins: Sequence[Row] = (),
        lacking: str = "The graph has no column",
    ) -> None:
        self.ids, self.rows, self.joins, self._lacking = ids, rows, joins, lacking

    @cached_property
    def paths(self) -> dict[str, tuple[Any, ...]]:
        """The keys that lead to each column. A real column comes before a nested one."""
        layouts = dict.fromkeys(tuple(row) for row in self.rows)
        keys = dict.fromkeys(key for layout in layouts for key in layout)
        nests = [key for key in keys if any(isinstance(row.get(key), dict) for row in self.rows)]
        paths = {str(key): (key,) for key in keys if key not in nests}
        inner = (
            path for row in self.rows for key in nests for path in _leaves(row.get(key), (key,))
        )
        nested = {".".join(map(str, path)): path for path in dict.fromkeys(inner) if len(path) > 1}
        return paths | {name: path for name, path in nested.items() if name not in paths}

    def find(self, name: str) -> str:
        """The one column that ``name`` means."""
        if not isinstance(name, str):
            raise InputError(f"A column's name must be text, not {name!r}.")
        try:
            return name if self._is_plain(name) else find_name(name, self.paths, self._lacking)
        except InputError as error:
            raise NoColumnError(str(error)) from None

    def has(self, name: str) -> bool:
        """Whether ``name`` is a column's, in some letter case."""
        return self._is_plain(name) or name.casefold() in map(str.casefold, self.paths)

    def is_of_labels(self, name: str) -> bool:
        """Whether ``name`` puts labels together, or takes a part of one."""
        shaped = isinstance(name, str) and ("," in name or _PART.fullmatch(name) is not None)
        return shaped and not self.has(name)

    def terms(self, name: str) -> list[str]:
        """The columns that ``name`` adds up: only itself, if there is a column of that name."""
        try:
            return [self.find(name)]
        except InputError:
            words = [word.strip() for word in name.split("+")] if isinstance(name, str) else []
            if len(words) < 2 or not all(words):
                raise
        terms = [self.find(word) for word in words]
        if len(set(terms)) < len(terms):
            raise InputError(f"The sum {name!r} counts a column twice. Name each one once.")
        return terms

    def values(self, column: str) -> list[Any]:
        """A column that `find` has named, with None where a unit lacks it."""
        path = (column,) if self._is_plain(column) else self.paths[column]
        values = [row.get(path[0]) for row in self.rows]
        for key in path[1:]:
            values = [value.get(key) if isinstance(value, dict) else None for value in values]
        return values

    def labels(self, name: str) -> list[str]:
        """A column as text, which is empty where a unit has no label, or lacks one of several."""
        if not self.is_of_labels(name):
            return _texts(self.values(self.find(name)))
        if part := None if "," in name else _PART.fullmatch(name):
            return self._part(part[1], slice(int(part[2] or 0), int(part[3]) if part[3] else None))
        columns = [self.labels(word.strip()) for word in name.split(",")]
        return [", ".join(texts) if all(texts) else "" for texts in zip(*columns, strict=True)]

    def _part(self, name: str, which: slice) -> list[str]:
        own = name == "id" and not self.has(name)
        values = self.ids if own else self.values(self.find(name))
        texts = _texts(values)
        lengths = {len(text) for text in texts if text}
        # The Census Bureau's precincts have 11 digits and its blocks 15, with the state's first.
        if not any(isinstance(v, str) for v in values) and (len(lengths) > 1 or lengths & {10, 14}):
            raise InputError(
                f"The column {name!r} holds numbers ({first_few(texts, 3)}), which may have lost "
                "leading zeros, so their digits cannot be counted. Store it as text."
            )
        return [text[which] for text in texts]

    def numbers(self, column: str, empty: Callable[[], Any]) -> tuple[Floats, list[Hashable]]:
        """A column of finite numbers, none negative, and the units that were given 0 in it.

        Those are units with no joined value, among the ones that ``empty`` says have no people.
        """
        values = self.values(column)
        sources = [join for join in self.joins if column in join["columns"]]
        for join in sources:
            if column in join["unreadable"] and any(isinstance(value, str) for value in values):
                raise InputError(join["unreadable"][column])
        filled = []
        if sources and None in values:
            gaps = np.array([value is None for value in values])
            if lacking := [self.ids[unit] for unit in np.flatnonzero(gaps & ~empty()).tolist()]:
                files = first_few([join["file"] for join in sources])
                raise InputError(
                    f"The column {column!r} has no value in {files} for {len(lacking):,} unit(s): "
                    f"{first_few(lacking)}. Add their rows, with 0 if that is the value."
                )
            filled = [self.ids[unit] for unit in np.flatnonzero(gaps).tolist()]
            values = [0 if value is None else value for value in values]
        return checked(values, lambda i: f"The column {column!r} at unit {self.ids[i]}"), filled

    def _is_plain(self, name: str) -> bool:
        return name in self.rows[0] and not isinstance(self.rows[0][name], dict)


def _texts(values: Sequence[Any]) -> list[str]:
    return ["" if text.lower() in BLANK else text for text in map(label, values)]


def _leaves(value: Any, path: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    if not isinstance(value, dict):
        yield path
    elif len(path) < _MAX_DEPTH:
        for key, inner in value.items():
            yield from _leaves(inner, (*path, key))


def checked(values: Sequence[Any], place: Callable[[int], str]) -> Floats:
    """``values`` as floats, even if stored as text; ``place(i)`` starts the message otherwise."""
    numbers = as_floats(values)
    if len(bad := np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))):
        found = "is missing" if values[bad[0]] is None else f"is {values[bad[0]]!r:.60}"
        others = f", as must {len(bad) - 1:,} more" if len(bad) > 1 else ""
        raise InputError(f"{place(int(bad[0]))} {found}; it must be a number, 0 or more{others}.")
    return numbers


def as_floats(values: Sequence[Any]) -> Floats:
    """With NaN for whatever is not a number."""
    return np.fromiter(map(_number, values), float, len(values))


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
