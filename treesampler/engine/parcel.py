"""What a job's tasks share, shipped to each worker once."""

import pickle
from typing import Any, Generic, TypeVar

import cloudpickle

from treesampler.core.errors import ClusterError, InputError
from treesampler.core.version import VERSION

T = TypeVar("T")


class Parcel(Generic[T]):
    """A value that crosses the scheduler as bytes, so that only workers need the user's modules."""

    def __init__(self, value: T) -> None:
        self._value: T | None = value
        self._sealed: tuple[str, bytes] | None = None

    def open(self) -> T:
        if self._value is None:
            assert self._sealed is not None
            version, data = self._sealed
            if version != VERSION:
                raise ClusterError(
                    f"A worker has treesampler {VERSION}, and the job was made by {version}."
                )
            self._value = pickle.loads(data)
        return self._value

    def seal(self) -> tuple[str, bytes]:
        if self._sealed is None:
            try:
                self._sealed = VERSION, cloudpickle.dumps(self._value)
            except Exception as error:
                raise InputError(
                    f"The problem cannot be sent to other processes: {error}. Its state, step "
                    "and statistics must hold no open file, lock or connection."
                ) from error
        return self._sealed

    def __getstate__(self) -> dict[str, Any]:
        return {"_value": None, "_sealed": self.seal()}
