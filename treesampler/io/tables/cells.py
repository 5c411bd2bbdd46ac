"""What the text of one cell means, as far as that needs no context."""

import re
import unicodedata

_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null"})
_WORDS = {"true": 1, "false": 0, "yes": 1, "no": 0}
# Three zeros are left out: 1,000 and 1.000 may be a thousand.
_BIT = re.compile(r"\+?(?:(0)(?:[.,]0*)?|(1)(?:[.,](?!000$)0*)?)(?:[eE][-+]?0+)?")
_NUMERIC = re.compile(r"[-+−]?[.,]?[0-9][0-9.,'’ ]*(?:[eE][-+]?[0-9]+)?")
_TOTAL = re.compile(
    r"\(?(?:(?:grand|row|col|column|sub)[ ._-]?)?(?:totals?|sums?|all|overall|margins?)\)?:?", re.I
)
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


def is_total(cell: str) -> bool:
    """Whether a label announces a margin rather than data."""
    return _TOTAL.fullmatch(cell) is not None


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
