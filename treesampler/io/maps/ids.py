"""Matching the ids in a table to the units of a graph."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from treesampler.core.errors import InputError, first_few
from treesampler.data.files import spreadsheet_text
from treesampler.io.tables.cells import normalised

ID_NAME = re.compile(r"geoid[ _]?\d*|geocode|block(?:id)?\d*|id(?:-.*)?|node|unit|precinct", re.I)
#: A census block's id, which may have lost its leading zero.
BLOCK_ID = re.compile(r"[0-9]{14,15}")
_WHOLE = re.compile(r"([0-9]+)[.,]0{1,2}")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+")


def plain(value: object) -> str:
    """Return an id or label as text, without the ``.0`` that spreadsheets give whole numbers.

    An apostrophe that only keeps a spreadsheet from rewriting it goes too.
    """
    text = normalised(str(value)).strip()
    if text.startswith("'") and spreadsheet_text(text[1:]) == text:
        return text[1:]
    match = _WHOLE.fullmatch(text)
    return match[1] if match else text


def _unpadded(text: str) -> str:
    return text.lstrip("0") or "0" if text.isdigit() else text


class IdIndex:
    """Finds a unit by its exact id, or else by its id without leading zeros."""

    def __init__(self, nodes: Collection[Hashable]) -> None:
        self._nodes = nodes
        self._exact = {str(node): node for node in nodes}
        if len(self._exact) < len(nodes):
            # The number 1 and the text "1" are both units, so neither match is exact.
            times = Counter(map(str, nodes))
            self._exact = {text: node for text, node in self._exact.items() if times[text] == 1}

    @cached_property
    def _loose(self) -> dict[str, tuple[Hashable, ...]]:
        loose: dict[str, tuple[Hashable, ...]] = {}
        for node in self._nodes:
            key = _unpadded(plain(node))
            loose[key] = (*loose.get(key, ())[:1], node)
        return loose

    def candidates(self, text: str) -> tuple[Hashable, ...]:
        """Return the unit that an id means: none if it is unknown, and two if it is unclear."""
        if text in self._exact:
            return (self._exact[text],)
        return self._loose.get(_unpadded(plain(text)), ())

    def count(self, ids: Iterable[str]) -> int:
        """Count the ids that mean some unit."""
        return sum(1 for text in ids if self.candidates(text))


def matching_column(ids: Sequence[str], units: Mapping[Any, Mapping[str, Any]]) -> str | None:
    """Name the attribute of the units that most of the ids belong to, if there is one."""
    sample = {_unpadded(plain(text)) for text in ids[:1000]}
    best, most = None, len(sample) // 2
    for column in next(iter(units.values()), {}):
        values = {_unpadded(plain(attributes.get(column))) for attributes in units.values()}
        if len(values) == len(units) and (found := len(sample & values)) > most:
            best, most = column, found
    return best


def check_heading(
    name: str, heading: str, ids: Sequence[str], units: Mapping[Any, Mapping[str, Any]]
) -> None:
    """Refuse ids that belong to a column of the units, and match other units only by chance."""
    for column in next(iter(units.values()), {}):
        if str(column).casefold() != heading.casefold():
            continue
        values = {node: {column: attributes.get(column)} for node, attributes in units.items()}
        differs = any(
            plain(value[column]).lstrip("0") != plain(node).lstrip("0")
            for node, value in values.items()
        )
        if differs and matching_column(ids, values):
            raise InputError(
                f"{name}: the ids are headed {heading!r}, a column of the units that differs from "
                f"their ids. Pass --id {column}, or rename the heading if it is a coincidence."
            )


def check_not_rounded(name: str, ids: Iterable[str]) -> None:
    if destroyed := [text for text in ids if _SCIENTIFIC.fullmatch(text)]:
        raise InputError(
            f"{name}: a spreadsheet has destroyed ids by rounding them ({first_few(destroyed)}). "
            "Go back to the original file, and import its ids as text if you must edit it."
        )


def match_ids(
    name: str,
    ids: Sequence[str],
    index: IdIndex,
    units: Mapping[Any, Mapping[str, Any]],
    *,
    lenient: bool = False,
    remedy: str = "",
) -> list[Hashable]:
    """Return the unit for each id, or refuse the file ``name``.

    If ``lenient``, an unknown id gives None, so long as half of the ids or of the units match.
    ``remedy`` is for unknown ids that belong to no other column of the units.
    """
    found = [index.candidates(text) for text in ids]
    unknown = list(dict.fromkeys(t for t, nodes in zip(ids, found, strict=True) if not nodes))
    check_not_rounded(name, unknown)
    if unknown and not (lenient and 2 * sum(map(bool, found)) >= min(len(ids), len(units))):
        shown = [text or "(empty)" for text in unknown]
        if column := matching_column(unknown, units):
            remedy = f"They match the column {column!r}: pass --id {column}."
        elif any(found):
            remedy = "Correct or remove them, and check that both files use the same units."
        elif not remedy:
            remedy = "Name the column of the units that holds these ids with --id COLUMN."
        raise InputError(
            f"{name}: {len(unknown):,} id(s) match no unit ({first_few(shown)}); "
            f"the units' ids are {first_few(units, 3)}. {remedy}"
        )
    if unclear := [text for text, nodes in zip(ids, found, strict=True) if len(nodes) > 1]:
        raise InputError(
            f"{name}: {len(unclear):,} id(s) match several units that differ only in leading "
            f"zeros or type ({first_few(unclear)}). Write the ids exactly as the units have them."
        )
    return [nodes[0] if nodes else None for nodes in found]
