"""Writing a file so that it is either whole or as it was."""

import os
import uuid
from pathlib import Path

from treesampler.core.errors import InputError

PARTIAL = ".partial"


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace ``path`` by ``data`` in one step; a crash or a full disk leaves the old file."""
    target = Path(path)
    partial = target.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_output(path: str | os.PathLike[str], data: bytes) -> None:
    """Write a file that a user asked for."""
    try:
        write_atomically(path, data)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{os.fspath(path)} cannot be written ({reason}). Choose a file in a writable folder."
        ) from error
