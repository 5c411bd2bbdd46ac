"""Columns of text to numbers, with the decimal mark decided by evidence and never by guess."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from treesampler.io.tables.table import Sheet

_OTHER = {".": ",", ",": "."}
_SPACERS = "'’ "


def _number(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_SPACERS}]\d{{3}})+"
    return re.compile(
        rf"[-+−]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_NUMBER = {mark: _number(mark) for mark in ".,"}
_TO_PYTHON = {mark: str.maketrans(f"{mark}−", ".-", _OTHER[mark] + _SPACERS) for mark in ".,"}
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_PLAIN = re.compile(r"[^-+0-9.eE]")


def _proves(cells: Iterable[str], mark: str) -> bool:
    """Whether some cell is a number only if ``mark`` is the decimal mark."""
    fits, fits_other = _NUMBER[mark].fullmatch, _NUMBER[_OTHER[mark]].fullmatch
    return any(mark in cell and fits(cell) and not fits_other(cell) for cell in cells)


def _decimal_mark(table: Sheet, cells: list[str], whole: bool) -> tuple[str, bool]:
    """Return the decimal mark, and whether cells such as 1,234 can be trusted to follow it."""
    text = "".join(cells)
    used = [mark for mark in ".," if mark in text]
    if not used:
        return ".", True
    for mark in ".,":
        # 1,234.5 and 1,234,567 show what separates thousands.
        other = _OTHER[mark]
        grouped = (c for c in cells if other in c and (mark in c or c.count(other) > 1))
        if other in used and any(map(_NUMBER[mark].fullmatch, grouped)):
            return mark, True
    if len(used) == 2:
        return ("." if _proves(cells, ".") else ","), False
    mark = used[0]
    if _proves(cells, mark):
        return mark, True
    if any(_proves(row, _OTHER[mark]) for row in table.rows):
        return mark, False
    usual = mark == "." and table.separator != ";" and not whole
    return mark, usual or any(_proves(row, mark) for row in table.rows)


def to_numbers(
    table: Sheet, columns: Sequence[int], *, whole: bool = False, blank: Iterable[str] = ()
) -> NDArray[np.float64]:
    """Return the finite numbers in columns that share one way of writing them.

    ``whole`` says that integers are expected, so that 1.000 may well be a thousand.
    The cells listed in ``blank`` become NaN instead of being refused.
    """
    cells = [row[column] for row in table.rows for column in columns]
    mark, trusted = _decimal_mark(table, cells, whole)
    shape = (len(table.rows), len(columns))
    if mark == "." and trusted and not _NOT_PLAIN.search("".join(cells)):
        try:
            plain = np.array(list(map(float, cells)))
        except ValueError:
            plain = np.array([np.nan])
        if np.isfinite(plain).all():
            return plain.reshape(shape)
    known = dict.fromkeys(blank, math.nan)
    for position, cell in enumerate(cells):
        if cell in known:
            continue
        if not trusted and _EITHER_WAY.fullmatch(cell):
            complaint = (
                "whose mark may separate thousands or decimals. Save the numbers with no "
                "thousands separator, and decimals with another number of digits than three."
            )
        elif _NUMBER[mark].fullmatch(cell) and math.isfinite(
            value := float(cell.translate(_TO_PYTHON[mark]))
        ):
            known[cell] = value
            continue
        elif _NUMBER[_OTHER[mark]].fullmatch(cell) and _OTHER[mark] in cell:
            complaint = f"but other cells use {mark!r} as the decimal mark. Use one mark only."
        else:
            complaint = "but a finite number is needed. Correct it, or remove the row."
        row, column = divmod(position, len(columns))
        raise table.fault(row, columns[column], complaint)
    return np.array([known[cell] for cell in cells]).reshape(shape)
