"""What a job's tasks share, shipped to each worker once."""

import pickle
from typing import Any, Generic, TypeVar

import cloudpickle

from treesampler.core.errors import ClusterError, InputError
from treesampler.core.version import VERSION

T = TypeVar("T")


class Serialized(Generic[T]):
    """A value that crosses the scheduler as bytes, so that only workers need the user's modules."""

    def __init__(self, value: T) -> None:
        self._value: T | None = value
        self._dumped: tuple[str, bytes] | None = None

    def load(self) -> T:
        if self._value is None:
            assert self._dumped is not None
            version, data = self._dumped
            if version != VERSION:
                raise ClusterError(
                    f"A worker has treesampler {VERSION}, and the job was made by {version}."
                )
            self._value = pickle.loads(data)
        return self._value

    def dumps(self) -> tuple[str, bytes]:
        if self._dumped is None:
            try:
                self._dumped = VERSION, cloudpickle.dumps(self._value)
            except Exception as error:
                raise InputError(
                    f"The problem cannot be sent to other processes: {error}. Its state, step "
                    "and statistics must hold no open file, lock or connection."
                ) from error
        return self._dumped

    def __getstate__(self) -> dict[str, Any]:
        return {"_value": None, "_dumped": self.dumps()}
