"""Protection from a user's step or statistic that writes to something outside its state.

A reused array is the usual case. `Kernel.advance` copies a state that is such an array, but two
threads would still race for it, and it may sit deep inside a state. No inspection of the code can
rule that out. So a task first runs freely, and then looks whether anything that the code can reach
has changed. If so, its work is thrown away and done again: alone in its process, and on a copy of
the state after each step. A state with parts gets that care in its first task in any case.

Scratch space that the code clears after use never looks changed. So code that can reach an array
of one repeated value always runs alone, unless Numba has compiled it, and it so cannot write there.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from treesampler.core.kernel import Kernel, copy_state, steps_in_python
from treesampler.engine.reach import PLAIN, Reach, numpys_generator, users_code

T = TypeVar("T")
#: After the first few tasks, looking takes at most this share of the time.
_SHARE, _FIRST_LOOKS = 0.02, 4
#: States are copied for this many steps or seconds of a task, and for ever if one is overwritten.
_WATCHED_STEPS, _FIRST_STEPS, _WATCHED_SECONDS = 1024, 32, 1.0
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
        self, steps: list[Any], statistics: list[Any], has_parts: bool, nested: bool | None = None
    ) -> None:
        #: The user's code in the kernel, and in the statistics.
        self.steps, self._statistics = steps, statistics
        self._has_parts, self._has_scratch = has_parts, False
        # A test that a step or a statistic starts would wait for ever for that one to end.
        self._nested = getattr(_thread, "busy", False) if nested is None else nested
        self._lock = _ReadWriteLock() if self._nested else _PROCESS_LOCK
        self._start = threading.Lock()
        self._first: str | None = None
        self._looks, self._next_look = 0, 0.0
        self._writes = False
        self._copying: _Copying | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Guard, (self.steps, self._statistics, self._has_parts, self._nested)

    @property
    def runs_alone(self) -> bool:
        """The first call looks at the code, which no task of this process must be running alone."""
        with self._start:
            if self._first is None:
                reach = self._reach()
                self._first, self._has_scratch = reach.digest, reach.has_scratch
        return self._writes or self._has_scratch

    def run(self, kernel: Kernel, task: Callable[[Kernel], T]) -> T:
        """Return ``task(kernel)``, which must be pure, since it may be run twice."""
        if not (self.steps or self._statistics):
            return task(kernel)
        was_busy, _thread.busy = getattr(_thread, "busy", False), True
        try:
            untried = self._has_parts and steps_in_python(kernel) and self._copying is None
            if not (self._writes or self._has_scratch or untried):
                with self._lock.together():
                    if not self.runs_alone:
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
            if self._reach().digest != self._first:
                self._writes = True
            self._looks += 1
            self._next_look = now + (time.perf_counter() - now) / _SHARE
        return self._writes

    def _reach(self) -> Reach:
        # A step may seed NumPy's global generator from its rng, and then draw from that.
        return Reach((self.steps, self._statistics, numpys_generator()))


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
            if self._returned and Reach(self._returned[0]).digest != self._returned[1]:
                self._steps_left = math.inf
            elif self._returned and time.perf_counter() > self._deadline:
                self._steps_left = 0
            else:
                self._steps_left -= 1
            self._returned = state, Reach(state).digest
        return copy_state(state)


def guard_for(state: Any, parts: Iterable[Any], identity: Any = None) -> Guard:
    """The guard of a kernel, then statistics. ``identity`` is that of the kernel's model."""
    flat = isinstance(state, PLAIN) and getattr(state, "dtype", None) != np.dtype(object)
    kernel, *others = parts
    return Guard(users_code([kernel], identity), users_code(others), has_parts=not flat)
