"""A job's store: a manifest, a checkpoint for each sequence, and the result.

::

    manifest.json              which job this is; written first and never changed
    checkpoints/N              sequence N of the single test, which is also the repeat 0
    result.zip                 as `Result.save` writes it; with repeats, of the most that finished
    repeats.json               how many repeats were last asked for, if any were
    repeats/R/checkpoints/N    from the repeat 1 on
    repeats/R/result.zip       the single test that is the repeat R
"""

import contextlib
import functools
import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from treesampler.core.errors import InputError, StoreError, first_few
from treesampler.data.files import PARTIAL
from treesampler.engine.work import Work
from treesampler.results import result_file
from treesampler.results.repeats import checked_repeats
from treesampler.results.result import Result, contents
from treesampler.service.checkpoints import CheckpointFiles, StoredCheckpoints
from treesampler.service.folder import ClosedFolderError, Folder

FORMAT_VERSION = 2
#: How long a running job waits for a store on a server to come back.
OUTAGE_SECONDS = 600.0
#: How many folders deep `stores_under` looks.
MAX_DEPTH = 4
_MANIFEST, _RESULT, _REPEATS = "manifest.json", result_file.NAME_IN_STORE, "repeats.json"
_FORMAT = "treesampler-store"
_MAX_JSON_BYTES = 2**20


class StoreTakenError(StoreError):
    """Another run wrote its manifest to a new store first."""


@dataclass(frozen=True)
class Manifest:
    name: str
    seed: int
    method: dict[str, Any]
    #: Hashes of the problem and of the method.
    fingerprint: dict[str, str]
    #: The timing by which the work was cut, so that a resumed job is cut in the same places.
    pace: list[float] | None
    #: Of one repeat.
    total_steps: int
    versions: dict[str, str]
    #: The digest of the cuts of the first repeat.
    layout: str
    format_version: int = FORMAT_VERSION
    # Format 1 has none of the rest.
    seed_drawn: bool | None = None
    #: The hashes again, with a user's functions hashed by their text, not their bytecode.
    by_source: dict[str, str] | None = None
    #: The length and the hash of a trial path, which show whether the random streams have changed.
    trial_steps: int = 0
    trial: str | None = None

    @property
    def job(self) -> str:
        """The same for two manifests only if they are of one job."""
        return _checksum({"seed": self.seed, **self.fingerprint})


class Store:
    """A folder, or an fsspec URL. It is pickled to the workers, which write to it."""

    def __init__(self, location: str | os.PathLike[str], patience: float = 0.0) -> None:
        self._folder = Folder(location, patience)
        self.location = self._folder.location
        self._served: Manifest | None = None

    def serve(self, manifest: Manifest) -> None:
        """From now on, heed only what was written for this job."""
        self._served = manifest

    def patient(self) -> "Store":
        """The same store for a running job, which waits through an outage."""
        store = Store(self.location, OUTAGE_SECONDS)
        store.serve(self.served)
        return store

    def manifest(self) -> Manifest | None:
        """The manifest, or None if the store is new. Any other content is refused."""
        data = self._folder.read(_MANIFEST, _MAX_JSON_BYTES)
        if data is None:
            if self._is_new():
                return None
            data = self._folder.read(_MANIFEST, _MAX_JSON_BYTES) or b""
        try:
            fields = json.loads(data)
            if fields.pop("format") != _FORMAT:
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
        header = {"format": _FORMAT, "format_version": fields.pop("format_version")}
        text = json.dumps({**header, **fields, "checksum": _checksum(fields)}, indent=1)
        if not self._folder.create(_MANIFEST, text.encode()):
            raise StoreTakenError(f"Another job has just started on the store {self.location}.")

    def repeats(self) -> int | None:
        """How many repeats were last asked for."""
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            data = self._folder.read(_REPEATS, _MAX_JSON_BYTES)
            return checked_repeats(json.loads(data or b"")["repeats"])
        return None

    def ask_for(self, repeats: int) -> None:
        """Note the number of repeats, and keep a finished single test as the first of them."""
        last = self.last_result()
        if last is not None and contents(last).repeats is None:
            self._folder.write(_result_of(0), self._folder.read(_RESULT) or b"")
        self._folder.write(_REPEATS, json.dumps({"repeats": repeats}).encode())

    def last_result(self) -> Result | None:
        """The latest result; None if there is none, or it is damaged and must be made again."""
        return self._result(_RESULT)

    def result(self) -> Result | None:
        """The result, unless more repeats have been asked for since."""
        last = self.last_result()
        return last if last is None or _repeats_in(last) >= (self.repeats() or 0) else None

    def result_of(self, repeat: int) -> Result | None:
        return self._result(_result_of(repeat))

    def total_steps(self) -> int:
        return self.served.total_steps * (self.repeats() or 1)

    def steps_done(self) -> int:
        """The steps that the checkpoints and the finished repeats hold."""
        started = self._folder.entries("repeats")
        return sum(
            self.served.total_steps
            if _RESULT in self._folder.entries(f"repeats/{repeat}")
            else self.checkpoint_files(repeat, None).steps_done()
            for repeat in range(self.repeats() or 1)
            if not repeat or str(repeat) in started
        )

    def checkpoint_files(self, repeat: int, layout: str | None) -> CheckpointFiles:
        manifest = self.served
        old = manifest.layout if manifest.format_version == 1 and not repeat else None
        return CheckpointFiles(self._folder, _checkpoints_of(repeat), manifest.job, layout, old)

    def checkpoints(self, work: Work, layout: str, repeat: int | None) -> StoredCheckpoints:
        """For the tasks of one repeat, or of the single test if that is None."""
        finish = functools.partial(self.finish, repeat=repeat)
        return StoredCheckpoints(self.checkpoint_files(repeat or 0, layout), work, finish)

    def finish(self, result: Result, repeat: int | None = None) -> None:
        """Write the result of a repeat, or of the whole job."""
        # A worker may see another folder by the same name.
        if (manifest := self.manifest()) is None or manifest.job != self.served.job:
            raise StoreError(f"The store {self.location} no longer holds this job's manifest.")
        if repeat is not None:
            self._folder.write(_result_of(repeat), result_file.to_bytes(result))
        elif (last := self.last_result()) is None or _repeats_in(last) < _repeats_in(result):
            self._folder.write(_RESULT, result_file.to_bytes(result))

    def sweep(self) -> None:
        """Remove what killed writers left half written. A live one writes its file again."""
        repeats = [f"repeats/{name}" for name in self._folder.entries("repeats")]
        for folder in ("", "checkpoints", *repeats, *(f"{one}/checkpoints" for one in repeats)):
            for name in self._folder.entries(folder):
                if name.endswith(PARTIAL):
                    with contextlib.suppress(StoreError):
                        self._folder.remove(f"{folder}/{name}")

    @contextlib.contextmanager
    def beacon(self) -> Iterator[str]:
        """A new file, there for a while, by which another process can tell that it is here too."""
        name = f".{uuid.uuid4().hex}.beacon"
        self._folder.write(name, b"")
        try:
            yield name
        finally:
            self._folder.remove(name)

    def probe(self, beacon: str) -> str | None:
        """Why this process cannot work with the store that has this file, if it cannot."""
        try:
            if self._folder.read(beacon) is None:
                return "it does not see the files there"
            with self.beacon():
                return None
        except StoreError as error:
            return str(error)

    def trouble(self) -> str | None:
        """Why this process cannot work on the job's store, if it cannot."""
        try:
            if self._folder.read(_MANIFEST) and (manifest := self.manifest()):
                same = manifest.job == self.served.job
                return self.probe(_MANIFEST) if same else "it sees another job there"
        except StoreError as error:
            return str(error)
        return "it does not see the files there"

    @property
    def served(self) -> Manifest:
        assert self._served is not None, "serve() comes first"
        return self._served

    def _result(self, name: str) -> Result | None:
        if (data := self._folder.read(name)) is None:
            return None
        try:
            return result_file.from_bytes(data, f"{self.location}/{name}")
        except result_file.NewerFormatError:
            raise
        except InputError:
            return None

    def _is_new(self) -> bool:
        """False if another run has just written a manifest."""
        if self._folder.is_file():
            raise StoreError(f"The store {self.location} is a file; a store is a folder.")
        names = [name for name in self._folder.entries() if not name.startswith(".")]
        if names and _MANIFEST not in names:
            raise StoreError(
                f"{self.location} is not a store, and is not empty: it holds {first_few(names)}. "
                "It is left untouched; choose a new folder."
            )
        return not names


def is_store(folder: Folder, path: str = "") -> bool:
    """Whether there is a manifest here that is ours, however damaged the rest of it may be."""
    return _FORMAT.encode() in (folder.read(f"{path}/{_MANIFEST}", 100) or b"")


def stores_under(location: str | os.PathLike[str]) -> list[str]:
    """The stores at or below a folder or URL, to a depth of `MAX_DEPTH`."""
    folder = Folder(location)
    if not folder.is_folder():
        raise StoreError(f"There is no folder {folder.location}.")

    def search(path: str, depth: int) -> Iterator[str]:
        entries = folder.entries(path)
        if entries.get(_MANIFEST) is False and is_store(folder, path):
            yield folder.location.rstrip("/") + path
            return
        for name, is_folder in sorted(entries.items()):
            if is_folder and depth and not name.startswith("."):
                # Other people's folders may be closed to us.
                with contextlib.suppress(ClosedFolderError):
                    yield from search(f"{path}/{name}", depth - 1)

    return list(search("", MAX_DEPTH))


def _result_of(repeat: int) -> str:
    return f"repeats/{repeat}/{_RESULT}"


def _checkpoints_of(repeat: int) -> str:
    return f"repeats/{repeat}/checkpoints" if repeat else "checkpoints"


def _repeats_in(result: Result) -> int:
    return contents(result).repeats or 0


def _checksum(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()
