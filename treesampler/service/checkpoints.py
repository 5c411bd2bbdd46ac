"""Checkpoints as files: the SHA-256 of the rest, a line of JSON, and a pickle.

The pickle is of plain containers and arrays, and of the chain's own states and cursor. It names no
class of the engine, and the cursor's class only by its role, so that these can be moved or renamed.
"""

import functools
import hashlib
import io
import json
import pickle
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from treesampler.core.errors import StoreError
from treesampler.core.streams import stream
from treesampler.core.tally import Tally
from treesampler.engine.tasks import Progress
from treesampler.engine.work import Work
from treesampler.old_formats import format1
from treesampler.results.result import Result
from treesampler.service.folder import Folder

_DIGEST_BYTES = 32
_PYTHON = "{}.{}".format(*sys.version_info)


class CheckpointFiles:
    """The checkpoints of one test, read without unpickling.

    Parameters
    ----------
    job, layout
        The digests of the job and of its cuts. With no layout, those of any are counted.
    format1_layout
        The cuts by which 0.1.0 wrote checkpoints here, if it did.
    """

    def __init__(
        self, folder: Folder, path: str, job: str, layout: str | None, format1_layout: str | None
    ) -> None:
        self._folder, self._path = folder, path
        self._job, self._layout = job, layout
        self._format1_layout = format1_layout if layout in (None, format1_layout) else None

    def steps_done(self) -> int:
        names = [name for name in self._folder.entries(self._path) if name.isdecimal()]
        return sum(found[0]["steps"] for name in names if (found := self.read(int(name))))

    def read(self, sequence: int) -> tuple[dict[str, Any], bytes] | None:
        """The header and the pickle, unless the file is missing, damaged or another's."""
        data = self._folder.read(f"{self._path}/{sequence}") or b""
        digest, body = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
        line, _, pickled = body.partition(b"\n")
        if digest == self._digest(self._path, sequence, body):
            header = json.loads(line)
            return (header, pickled) if self._layout in (None, header["layout"]) else None
        if self._format1_layout and digest == self._digest(self._format1_layout, sequence, body):
            old = json.loads(line)
            return {"format": 1, "position": old["turn"], "steps": old["steps"]}, pickled
        return None

    def write(self, sequence: int, position: int, steps: int, pickled: bytes) -> None:
        header = {"format": 2, "position": position, "steps": steps}
        line = json.dumps(header | {"layout": self._layout, "python": _PYTHON})
        body = line.encode() + b"\n" + pickled
        digest = self._digest(self._path, sequence, body)
        self._folder.write(f"{self._path}/{sequence}", digest + body)

    def _digest(self, place: str, sequence: int, body: bytes) -> bytes:
        return hashlib.sha256(f"{self._job}/{place}/{sequence}/".encode() + body).digest()


class StoredCheckpoints:
    """What the tasks of one test keep and recall. Only this unpickles, and only on workers."""

    def __init__(
        self, files: CheckpointFiles, work: Work, finish: Callable[[Result], None]
    ) -> None:
        self._files, self._work, self._finish = files, work, finish

    def recall(self, sequence: int, position: int) -> Progress | None:
        found = self._files.read(sequence)
        if found is None or found[0]["position"] < position:
            return None
        header, pickled = found
        try:
            if header["format"] == 1:
                parts = _parts_of_format1(pickled)
            else:
                parts = self._loads(pickled, trust_code=header["python"] == _PYTHON)
            tally = Tally.from_plain(parts)
        except Exception:
            return None  # It is whole, but cannot be loaded here. Walking again is always right.
        return Progress(
            header["position"], header["steps"], tally, parts["cursor"], parts["states"], 0.0
        )

    def keep(self, sequence: int, progress: Progress) -> None:
        parts = progress.tally.plain() | {"cursor": progress.cursor, "states": progress.states}
        try:
            pickled = self._dumps(parts)
        except Exception as error:
            raise StoreError(
                f"The chain's state cannot be pickled for a checkpoint: {error}"
            ) from error
        self._files.write(sequence, progress.position, progress.steps, pickled)

    def stored(self) -> Result | None:
        return None

    def finish(self, result: Result) -> None:
        self._finish(result)

    @functools.cached_property
    def _classes(self) -> dict[str, type]:
        """By role, the classes that a checkpoint does not name."""
        rng = stream(self._work.seed, "no step is taken")
        cursor = self._work.kernel.begin(self._work.observed, rng)
        return {"cursor": type(cursor), "stream key": type(rng.bit_generator.seed_seq)}

    def _dumps(self, parts: dict[str, Any]) -> bytes:
        roles = {} if parts["cursor"] is None else {c: role for role, c in self._classes.items()}

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, value: Any) -> str | None:
                return roles.get(value) if isinstance(value, type) else None

        buffer = io.BytesIO()
        Pickler(buffer, protocol=5).dump(parts)
        return buffer.getvalue()

    def _loads(self, pickled: bytes, trust_code: bool) -> Any:
        def class_of(role: str) -> type:
            return self._classes[role]

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, role: str) -> type:
                return class_of(role)

            def find_class(self, module: str, name: str) -> Any:
                # A script's own classes are pickled with their bytecode.
                if not trust_code and module.startswith("cloudpickle"):
                    raise pickle.UnpicklingError("another Python's bytecode could crash this one")
                return super().find_class(module, name)

        return Unpickler(io.BytesIO(pickled)).load()


def _parts_of_format1(pickled: bytes) -> dict[str, Any]:
    own = ("treesampler.engine.tasks.Progress", "treesampler.core.tally.Tally")
    old = format1.loads(pickled, dict.fromkeys(own, SimpleNamespace))
    views = old.tally.views
    if "plan" in views:
        views["map"] = views.pop("plan")
    if "shares" in views:
        views["shares"] = [(vertex, np.sort(shares)) for vertex, shares in views["shares"]]
    return {**vars(old.tally), "arrays": {}, "cursor": old.cursor, "states": old.states}
