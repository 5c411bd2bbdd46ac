"""Writing a file so that it is either whole or as it was."""

import os
import re
import time
import uuid
from collections.abc import Iterable
from pathlib import Path

from treesampler.core.errors import InputError

PARTIAL = ".partial"
#: Windows's errors for a file that is open elsewhere, and the pauses after them: 5 s in all.
_IN_USE, _PAUSES = (5, 32, 33), [0.01 * 2**n for n in range(9)]
_MONTH = (
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(t|uary|ruary|ch|il|e|y|ust|tember|ober|ember)?"
)
_REWRITTEN = (
    rf"true|false|[$(]?[\d.,][-\d.,/: ]*(e[-+]?\d+|[%)]|[ap]m?)?|(\d+[-/ ]?)?{_MONTH}[-/ ]?\d+"
    rf"|\d+[-/ ]?{_MONTH}"
)


def write_atomically(path: str | os.PathLike[str], data: bytes | Iterable[bytes]) -> None:
    """Replace ``path`` by ``data`` in one step; a crash or a full disk leaves the old file."""
    target = Path(path)
    partial = target.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.writelines([data] if isinstance(data, bytes | bytearray | memoryview) else data)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _replace(partial: Path, target: Path) -> None:
    """On Windows a reader, or a virus scanner, keeps a file from being replaced for a moment."""
    for pause in _PAUSES:
        try:
            return os.replace(partial, target)
        except OSError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        time.sleep(pause)
    return os.replace(partial, target)


def write_output(path: str | os.PathLike[str], data: bytes | Iterable[bytes]) -> None:
    """Write a file that a user asked for, from its content or from the parts of that."""
    try:
        write_atomically(path, data)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{os.fspath(path)} cannot be written ({reason}). "
            "Choose a file in a writable folder of this machine."
        ) from error


def spreadsheet_text(label: str) -> str:
    """A label for a CSV file, after an apostrophe if a spreadsheet would run or rewrite it.

    That is a formula, a truth value, or a number or date that would not come back the same.
    """
    plain = re.fullmatch(r"0|[1-9][0-9]{0,10}", label)
    formula = label.lstrip()[:1] in tuple("=+-@'") or label[:1] in ("\t", "\r", "\n")
    rewritten = re.fullmatch(_REWRITTEN, label.strip(), re.IGNORECASE)
    return f"'{label}" if formula or (rewritten and not plain) else label
