"""What the text of one cell means, as far as that needs no context."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

DASHES = ("-", ".")
#: What stands in the place of a workbook's formula that has no stored value.
UNCOMPUTED = "#FORMULA!"
#: That, and a spreadsheet's errors, which its text exports keep. #N/A is a missing value.
ERRORS = frozenset(
    [UNCOMPUTED, "#NAME?", "#GETTING_DATA"]
    + [f"#{kind}!" for kind in ("NULL", "DIV/0", "VALUE", "REF", "NUM", "SPILL", "CALC", "FIELD")]
    + [f"#{kind}!" for kind in ("BLOCKED", "CONNECT", "BUSY", "UNKNOWN", "PYTHON", "ERROR")]
)

_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null"})
_WORDS = {"true": 1, "false": 0, "yes": 1, "no": 0}
# Three zeros are left out: 1,000 and 1.000 may be a thousand.
_BIT = re.compile(r"\+?(?:(0)(?:[.,]0*)?|(1)(?:[.,](?!000$)0*)?)(?:[eE][-+]?0+)?")
_NUMERIC = re.compile(r"[-+−]?[.,]?[0-9][0-9.,'’ ]*(?:[eE][-+]?[0-9]+)?")
_ID_NAME = re.compile(r"id|index|row|rownames?|unnamed: 0|#|", re.I)


def normalised(text: str) -> str:
    """Give one spelling to text that looks the same, so that one label cannot pass for two."""
    if text.isascii():
        return text
    visible = re.sub("[\u200b\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    return re.sub("[\u00a0\u202f]", " ", visible)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or a usual spelling of "not available"."""
    return cell.casefold() in _MISSING


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number under some convention."""
    return _NUMERIC.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Whether a cell holds something other than a number."""
    return not is_missing(cell) and not is_numeric(cell)


def names_row_labels(heading: str) -> bool:
    """Whether a heading says that its column only numbers or names the rows."""
    return _ID_NAME.fullmatch(heading) is not None


def as_bit(cell: str) -> int | None:
    """Return the 0 or 1 that a cell spells, if it spells one."""
    match = _BIT.fullmatch(cell)
    return int(match[1] or match[2]) if match else _WORDS.get(cell.casefold())


def is_value(cell: str) -> bool:
    """Whether a cell looks like an observation rather than a name."""
    return is_numeric(cell) or as_bit(cell) is not None


def mostly_text(cells: Iterable[str]) -> bool:
    """Whether words outnumber numbers. Empty cells, and dashes that stand for them, are neither."""
    words = numbers = 0
    for cell, times in Counter(cells).items():
        if is_numeric(cell):
            numbers += times
        elif not is_missing(cell) and cell not in DASHES:
            words += times
    return words > numbers


def look_alike(labels: Iterable[str]) -> tuple[str, str] | None:
    """Two of these distinct labels that may be spellings of one, as "Low" and "low." may."""
    seen: dict[str, str] = {}
    for label in labels:
        key = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        number = re.fullmatch(r"0*(\d+?)(?:[.,]0+)?", key)
        if (other := seen.setdefault(number[1] if number else key, label)) != label:
            return other, label
    return None
