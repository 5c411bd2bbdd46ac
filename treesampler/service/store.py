"""A job's store: a manifest, a checkpoint for each sequence, and the result.

::

    manifest.json        which job this is; written first and never changed
    checkpoints/N        SHA-256 of the rest; a line of JSON; a pickle of sequence N's progress
    result.zip           as `Result.save` writes it

Only `Store.recall` unpickles, and only workers that resume a job call it.
"""

import contextlib
import hashlib
import json
import os
import pickle
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cloudpickle
import fsspec
from fsspec.implementations.local import LocalFileSystem

from treesampler.core import format1, result_file
from treesampler.core.errors import InputError, StoreError, first_few
from treesampler.core.files import PARTIAL, write_atomically
from treesampler.core.result import Result
from treesampler.core.tally import Tally
from treesampler.engine.tasks import Progress

FORMAT_VERSION = 2
_MANIFEST, _RESULT, _CHECKPOINTS = "manifest.json", result_file.NAME_IN_STORE, "checkpoints"
_MAX_MANIFEST_BYTES = 2**20
_DIGEST_BYTES = 32


@dataclass(frozen=True)
class Manifest:
    name: str
    seed: int
    method: dict[str, Any]
    #: Hashes of the problem and of the method.
    fingerprint: dict[str, str]
    #: The timing by which the work was cut, so that a resumed job is cut in the same places.
    pace: list[float] | None
    total_steps: int
    versions: dict[str, str]
    #: The digest of those cuts.
    layout: str
    format_version: int = FORMAT_VERSION

    @property
    def job(self) -> str:
        """The same for two manifests only if they are of one job."""
        return _checksum({"seed": self.seed, **self.fingerprint})


class Store:
    """A folder, or an fsspec URL. It is pickled to the workers, which write to it."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location)
        self._root: str
        try:
            if not text or "\0" in text:
                raise ValueError("it is empty or has a null character")
            # Only a URL goes to fsspec, which would read "::" in a folder's name as a chain.
            url = text if "://" in text else None
            self._fs, self._root = (
                fsspec.core.url_to_fs(url)
                if url
                else (LocalFileSystem(), os.path.abspath(os.path.expanduser(text)))
            )
        except (ValueError, ImportError, OSError) as error:
            raise StoreError(f"Cannot use the store {text!r}: {error}") from error
        self.local = isinstance(self._fs, LocalFileSystem)
        self.location: str = self._root if self.local else text
        self._job = self._layout = ""
        self._format = FORMAT_VERSION

    def serve(self, manifest: Manifest) -> None:
        """From now on, heed only checkpoints written for this job and this layout."""
        self._job, self._layout = manifest.job, manifest.layout
        self._format = manifest.format_version

    def manifest(self) -> Manifest | None:
        """The manifest, or None if the store is new. Any other content is refused."""
        with self._explained("read"):
            if not self._fs.exists(self._path(_MANIFEST)):
                self._refuse_strangers()
                return None
            data = self._fs.cat_file(self._path(_MANIFEST), 0, _MAX_MANIFEST_BYTES)
        try:
            fields = json.loads(data)
            if fields.pop("format") != "treesampler-store":
                raise ValueError("another program wrote it")
            if (version := fields.pop("format_version")) > FORMAT_VERSION:
                raise StoreError(
                    f"The store {self.location} has format version {version}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade treesampler."
                )
            if fields.pop("checksum") != _checksum(fields):
                raise ValueError("its checksum is wrong")
            return Manifest(**fields, format_version=version)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise StoreError(
                f"The manifest in {self.location} is damaged, or is not treesampler's ({error}). "
                "The store is left untouched; choose another."
            ) from error

    def create(self, manifest: Manifest) -> None:
        fields = asdict(manifest)
        header = {"format": "treesampler-store", "format_version": fields.pop("format_version")}
        text = json.dumps({**header, **fields, "checksum": _checksum(fields)}, indent=1)
        self._write(_MANIFEST, text.encode())

    def result(self) -> Result | None:
        """The result; None if there is none, or it is damaged and must be made again."""
        data = self._read(_RESULT)
        try:
            return None if data is None else result_file.from_bytes(data, self._path(_RESULT))
        except result_file.NewerFormatError:
            raise
        except InputError:
            return None

    def steps_done(self) -> int:
        """The steps that the checkpoints hold."""
        names = self._names(_CHECKPOINTS)
        found = (self._checkpoint(int(name)) for name in names if name.isdecimal())
        return sum(checkpoint[0]["steps"] for checkpoint in found if checkpoint)

    def sweep(self) -> None:
        """Remove what killed writers left half written. A live one writes its file again."""
        for folder in ("", _CHECKPOINTS):
            for name in self._names(folder):
                if name.endswith(PARTIAL):
                    with contextlib.suppress(OSError):
                        self._fs.rm_file(self._path(f"{folder}/{name}"))

    @contextlib.contextmanager
    def beacon(self) -> Iterator[str]:
        """A new file, there for a while, by which another process can tell that it is here too."""
        name = f".{uuid.uuid4().hex}.beacon"
        self._write(name, b"")
        try:
            yield name
        finally:
            with self._explained("write to"):
                self._fs.rm_file(self._path(name))

    def probe(self, beacon: str) -> str | None:
        """Why this process cannot work with the store, if it cannot."""
        try:
            if self._read(beacon) is None:
                return "it does not see the files there"
            with self.beacon():
                return None
        except StoreError as error:
            return str(error)

    def recall(self, sequence: int, position: int) -> Progress | None:
        checkpoint = self._checkpoint(sequence)
        if checkpoint is None or checkpoint[0]["turn"] < position:
            return None
        try:
            old = self._format == 1
            progress: Progress = (_load_format1 if old else pickle.loads)(checkpoint[1])
        except Exception:
            return None  # Whole, but its classes have moved since; walking again is always right.
        return progress

    def keep(self, sequence: int, progress: Progress) -> None:
        header = json.dumps({"turn": progress.position, "steps": progress.steps})
        try:
            body = header.encode() + b"\n" + cloudpickle.dumps(progress)
        except Exception as error:
            raise StoreError(
                f"The chain's state cannot be pickled for a checkpoint: {error}"
            ) from error
        self._write(f"{_CHECKPOINTS}/{sequence}", self._digest(sequence, body) + body)

    def finish(self, result: Result) -> None:
        # Two jobs can start on one new store at once, and a late worker may see another folder.
        if (manifest := self.manifest()) is None or manifest.job != self._job:
            raise StoreError(f"The store {self.location} no longer holds this job's manifest.")
        self._write(_RESULT, result_file.to_bytes(result))

    def _checkpoint(self, sequence: int) -> tuple[dict[str, int], bytes] | None:
        data = self._read(f"{_CHECKPOINTS}/{sequence}") or b""
        digest, body = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
        if digest != self._digest(sequence, body):
            return None
        header, _, pickled = body.partition(b"\n")
        return json.loads(header), pickled

    def _digest(self, sequence: int, body: bytes) -> bytes:
        return hashlib.sha256(f"{self._job}/{self._layout}/{sequence}/".encode() + body).digest()

    def _refuse_strangers(self) -> None:
        if self._fs.isfile(self._root):
            raise StoreError(f"The store {self.location} is a file; a store is a folder.")
        if others := [name for name in self._names("") if not name.startswith(".")]:
            raise StoreError(
                f"{self.location} is not a store, and is not empty: it holds {first_few(others)}. "
                "It is left untouched; choose a new folder."
            )

    def _path(self, name: str) -> str:
        return f"{self._root}/{name.lstrip('/')}"

    def _names(self, folder: str) -> list[str]:
        with self._explained("read"), contextlib.suppress(FileNotFoundError):
            self._fs.invalidate_cache()
            paths = self._fs.ls(self._path(folder).rstrip("/"), detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []

    def _read(self, name: str) -> bytes | None:
        with self._explained("read"), contextlib.suppress(FileNotFoundError):
            return bytes(self._fs.cat_file(self._path(name)))
        return None

    def _write(self, name: str, data: bytes) -> None:
        with self._explained("write to"):
            try:
                self._replace(self._path(name), data)
            except FileNotFoundError:  # Swept away by another run of the same job.
                self._replace(self._path(name), data)

    def _replace(self, path: str, data: bytes) -> None:
        folder = path.rpartition("/")[0]
        self._fs.makedirs(folder, exist_ok=True)
        if self.local:
            write_atomically(Path(path), data)
        else:
            partial = f"{folder}/.{uuid.uuid4().hex}{PARTIAL}"
            self._fs.pipe_file(partial, data)
            self._fs.mv(partial, path)

    @contextlib.contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # Each of fsspec's backends has errors of its own.
            reason = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
            raise StoreError(
                f"Cannot {verb} the store {self.location}: {reason}. What it holds is whole; "
                "once that is mended, run the job again to resume it."
            ) from error


def _checksum(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()


def _load_format1(data: bytes) -> Progress:
    own = ("treesampler.engine.tasks.Progress", "treesampler.core.tally.Tally")
    old = format1.loads(data, dict.fromkeys(own, SimpleNamespace))
    tally = Tally.empty(old.tally.extreme.shape[1])
    vars(tally).update(vars(old.tally))
    position = old.turn if hasattr(old, "turn") else old.position
    return Progress(position, old.steps, tally, old.cursor, old.states, old.started)
