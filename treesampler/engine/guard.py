"""Protection from a user's step or statistic that writes to something outside its state.

A reused array is the usual case. `Kernel.advance` copies a state that is such an array, but two
threads would still race for it, and it may sit deep inside a state. No inspection of the code can
rule that out. So a task first runs freely, and then looks whether anything that the code can reach
has changed. If so, its work is thrown away and done again: alone in its process, and on a copy of
the state after each step. A state with parts gets that care in its first task in any case.

Scratch space that the code clears after use never looks changed. So code that can reach an array
of one repeated value always runs alone.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from treesampler.core.kernel import Kernel, copy_state, steps_in_python
from treesampler.identity.fingerprint import arrays_in, fingerprint

T = TypeVar("T")
#: After the first few tasks, looking takes at most this share of the time.
_SHARE, _FIRST_LOOKS = 0.02, 4
#: States are copied for this many steps or seconds of a task, and for ever if one is overwritten.
_WATCHED_STEPS, _FIRST_STEPS, _WATCHED_SECONDS = 1024, 32, 1.0
_PLAIN = (type(None), int, float, str, bytes, np.ndarray, np.generic)
_LONG = 1000
_thread = threading.local()


class _ReadWriteLock:
    """Many threads at once, or one alone. Neither kind can keep the other out for ever."""

    def __init__(self) -> None:
        self._entry, self._empty, self._inside = threading.Lock(), threading.Condition(), 0

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        with self._entry, self._empty:
            self._inside += 1
        try:
            yield
        finally:
            with self._empty:
                self._inside -= 1
                self._empty.notify_all()

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        with self._entry:
            with self._empty:
                self._empty.wait_for(lambda: not self._inside)
            yield


#: Two tests in one process may share a module's array too.
_PROCESS_LOCK = _ReadWriteLock()


class Guard:
    """Runs one test's tasks in one process, and remembers what it has seen of the user's code."""

    def __init__(
        self, watched: list[Any], has_parts: bool, has_scratch: bool, nested: bool | None = None
    ) -> None:
        self._watched, self._has_parts, self._has_scratch = watched, has_parts, has_scratch
        # A test that a step or a statistic starts would wait for ever for that one to end.
        self._nested = getattr(_thread, "busy", False) if nested is None else nested
        self._lock = _ReadWriteLock() if self._nested else _PROCESS_LOCK
        self._start = threading.Lock()
        self._first: str | None = None
        self._looks, self._next_look = 0, 0.0
        self._writes = False
        self._copying: _Copying | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Guard, (self._watched, self._has_parts, self._has_scratch, self._nested)

    @property
    def runs_alone(self) -> bool:
        return self._writes or self._has_scratch

    def run(self, kernel: Kernel, task: Callable[[Kernel], T]) -> T:
        """Return ``task(kernel)``, which must be pure, since it may be run twice."""
        if not self._watched:
            return task(kernel)
        was_busy, _thread.busy = getattr(_thread, "busy", False), True
        try:
            untried = self._has_parts and steps_in_python(kernel) and self._copying is None
            if not (self.runs_alone or untried):
                with self._lock.together():
                    with self._start:
                        self._first = self._first or self._digest()
                    outcome = task(kernel)
                    if not self._wrote():
                        return outcome
            with self._lock.alone():
                if not steps_in_python(kernel):
                    return task(kernel)
                copying = self._copying or _Copying(kernel)
                outcome = task(copying.watching(_WATCHED_STEPS if self._writes else _FIRST_STEPS))
                self._copying = copying
                self._writes |= copying.overwritten
                return outcome
        finally:
            _thread.busy = was_busy

    def _wrote(self) -> bool:
        now = time.perf_counter()
        if not self._writes and (self._looks < _FIRST_LOOKS or now > self._next_look):
            if not self._first or self._digest() != self._first:
                self._writes = True
            self._looks += 1
            self._next_look = now + (time.perf_counter() - now) / _SHARE
        return self._writes

    def _digest(self) -> str:
        return _digest(self._watched)


class _Copying(Kernel):
    """The same chain, which gives each step a state that nothing else holds."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self.reversible, self.spoke_steps = kernel.reversible, kernel.spoke_steps
        self._steps_left: float = 0
        self._deadline = 0.0
        #: The last step's own return value, and its digest then.
        self._returned: tuple[Any, str] | None = None

    @property
    def overwritten(self) -> bool:
        """Whether a step has been seen to change a state that an earlier one returned."""
        return self._steps_left == math.inf

    def watching(self, steps: int) -> Kernel:
        if not self.overwritten:
            self._steps_left, self._returned = steps, None
            self._deadline = time.perf_counter() + _WATCHED_SECONDS
        return self

    def step(self, state: Any, rng: np.random.Generator) -> Any:
        return self._own(self._kernel.step(state, rng))

    def back(self, state: Any, rng: np.random.Generator) -> Any:
        return self._own(self._kernel.back(state, rng))

    def drop_auxiliary(self, state: Any) -> Any:
        return self._kernel.drop_auxiliary(state)

    def _own(self, state: Any) -> Any:
        if not self._steps_left:  # It only counts calls, say, and a large state is dear to copy.
            return state
        if not self.overwritten:
            if self._returned and _digest(self._returned[0]) != self._returned[1]:
                self._steps_left = math.inf
            elif self._returned and time.perf_counter() > self._deadline:
                self._steps_left = 0
            else:
                self._steps_left -= 1
            self._returned = state, _digest(state)
        return copy_state(state)


def guard_for(state: Any, parts: Iterable[Any], identity: Any = None) -> Guard:
    """The guard of a kernel and statistics. ``identity`` is that of the kernel's model."""
    flat = isinstance(state, _PLAIN) and getattr(state, "dtype", None) != np.dtype(object)
    watched = _users_code(parts, identity)
    return Guard(watched, has_parts=not flat, has_scratch=_reaches_scratch(watched))


def _users_code(parts: Iterable[Any], identity: Any = None) -> list[Any]:
    found = []
    for part in parts:
        if isinstance(part, _PLAIN):
            continue
        if isinstance(part, Mapping | tuple | list):
            values = part.values() if isinstance(part, Mapping) else part
            found += _users_code(values) if len(part) < _LONG else []
            continue
        own = getattr(part, "identity", identity if isinstance(part, Kernel) else None)
        ours = type(part).__module__.startswith("treesampler.") and own is not None
        found += _users_code([own]) if ours else [part]
    return found


def _reaches_scratch(value: Any) -> bool:
    try:
        arrays = [a for a in arrays_in(value) if a.flags.writeable and a.size > 1]
        return any(not a.dtype.hasobject and (a == a.flat[0]).all() for a in arrays)
    except Exception:  # As in `_digest`.
        return True


def _digest(value: Any) -> str:
    try:
        return fingerprint(value)
    except Exception:  # Too deep, or changing while it is read. No two such digests are equal.
        return f"unknown at {time.perf_counter_ns()}"
