"""Results as files: a zip of ``result.json`` and NumPy arrays, with no pickle in it."""

import dataclasses
import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.files import write_output
from treesampler.core.method import Design
from treesampler.core.problem import Details
from treesampler.core.result import Outcome, Result

FORMAT_VERSION = 1
MAX_BYTES = 2**31
NAME_IN_STORE = "result.zip"


class NewerFormatError(InputError):
    """The file is sound, but from a later release."""


def save(result: Result, path: str | os.PathLike[str]) -> None:
    write_output(path, to_bytes(result))


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file written by `Result.save`, or the result in a finished job's store folder.

    Nothing is unpickled, so a file from a stranger is safe to open.
    """
    if os.path.isdir(path):
        path = Path(path, NAME_IN_STORE)
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise InputError(f"{os.fspath(path)} is larger than a result can be (2 GiB).")
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error.strerror}.") from error
    return from_bytes(data, os.fspath(path))


def to_bytes(result: Result) -> bytes:
    outcomes = result._outcomes
    header = {
        "format": "treesampler-result",
        "format_version": FORMAT_VERSION,
        "seed": result.seed,
        "seconds": result.seconds,
        "moved": result.moved,
        "origin": result._origin,
        "stride": result._stride,
        "total_steps": result._total_steps,
        "design": dataclasses.asdict(result._design),
        "details": dataclasses.asdict(result._details),
        "outcomes": {n: dict(zip(o._fields[:-1], o, strict=False)) for n, o in outcomes.items()},
        "arrays": list(result._arrays),
        "versions": dict(result._versions),
    }
    arrays = {f"record-{i}.npy": outcome.record for i, outcome in enumerate(outcomes.values())}
    arrays |= {f"array-{i}.npy": array for i, array in enumerate(result._arrays.values())}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("result.json", json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(name, "w") as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def from_bytes(data: bytes, source: str) -> Result:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to more than 2 GiB")
            header = json.loads(archive.read("result.json"))
            if header["format_version"] > FORMAT_VERSION:
                raise NewerFormatError(
                    f"{source} has format version {header['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade treesampler."
                )
            return _read(archive, header)
    except NewerFormatError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError,
        RuntimeError, MemoryError, AttributeError,
    ) as error:  # fmt: skip
        raise InputError(f"{source} is damaged, or is not a treesampler result: {error}") from error


def _read(archive: zipfile.ZipFile, header: dict[str, Any]) -> Result:
    def array(name: str) -> Any:
        # Read whole, since only that checks the member's CRC.
        return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)

    return Result(
        header["seed"],
        header["seconds"],
        header["moved"],
        Design(**_tuples(header["design"])),
        Details(**_tuples(header["details"])),
        {
            name: Outcome(**fields, record=array(f"record-{i}.npy"))
            for i, (name, fields) in enumerate(header["outcomes"].items())
        },
        header["origin"],
        header["stride"],
        header["total_steps"],
        {name: array(f"array-{i}.npy") for i, name in enumerate(header["arrays"])},
        header["versions"],
    )


def _tuples(value: Any) -> Any:
    """Undo JSON's turning of tuples into lists."""
    if isinstance(value, dict):
        return {key: _tuples(item) for key, item in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
