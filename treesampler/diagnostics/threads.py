"""Many calls of a user's functions, which may share an array that two threads would race for."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from treesampler.engine.reach import Reach

T = TypeVar("T")
#: `compute_each` makes this many calls before it starts any thread.
_FIRST_CALLS = 2


class OneAtATime(Generic[T]):
    """Calls ``item``. If its first calls change what ``watched`` reaches, later ones take turns."""

    def __init__(self, item: Callable[[int], T], watched: Any, writes: bool = False) -> None:
        self._item, self._watched, self._writes = item, watched, writes
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return OneAtATime, (self._item, None, self._writes)

    def __call__(self, index: int) -> T:
        if self._writes:
            with self._lock:
                return self._item(index)
        if index >= _FIRST_CALLS:
            return self._item(index)
        before = Reach(self._watched).digest
        value = self._item(index)
        self._writes = before != Reach(self._watched).digest
        return value
