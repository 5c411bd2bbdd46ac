"""A user's own Numba step and statistics, run in one compiled loop."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from treesampler.core.kernel import Floats, Statistic, Step
from treesampler.kernels.functions import StepKernel, is_jitted


class JittedKernel(StepKernel):
    """Its loops are compiled once in each process, since Numba cannot cache a closure."""

    _bundle_steps = 4096

    def advance(self, cursor: Any, steps: int, backward: bool) -> None:
        walk = _loop(self._stepper(backward), (), None)
        cursor.state = walk(cursor.state, cursor.rng, steps, np.empty((0, 1)))

    def trace(
        self, cursor: Any, steps: int, backward: bool, statistics: Sequence[Statistic], out: Floats
    ) -> None:
        if not all(map(is_jitted, statistics)):
            super().trace(cursor, steps, backward, statistics, out)
            return
        walk = _loop(self._stepper(backward), tuple(statistics), None)
        cursor.state = walk(cursor.state, cursor.rng, steps, out)

    def _fan(
        self,
        state: Any,
        rng: np.random.Generator,
        steps: int,
        backward: bool,
        statistics: Sequence[Statistic],
        out: Floats,
    ) -> None:
        renew = _copy if isinstance(state, np.ndarray) else _same if np.isscalar(state) else None
        if renew is None or not all(map(is_jitted, statistics)):
            super()._fan(state, rng, steps, backward, statistics, out)
            return
        _loop(self._stepper(backward), tuple(statistics), renew)(state, rng, steps, out)


@numba.njit
def _copy(state: Any) -> Any:
    return np.copy(state)


@numba.njit
def _same(state: Any) -> Any:
    return state


@numba.njit
def _measure_nothing(state: Any, out: Floats, sample: int) -> None:
    return None


def _measure_also(others: Any, row: int, statistic: Any) -> Any:
    @numba.njit
    def measure(state: Any, out: Floats, sample: int) -> None:
        others(state, out, sample)
        out[row, sample] = statistic(state)

    return measure


@functools.lru_cache(maxsize=64)
def _loop(step: Step, statistics: tuple[Statistic, ...], renew: Any) -> Callable[..., Any]:
    """Compile a walk along one path; or, if ``renew`` copies a state, along spokes from it."""
    measure = _measure_nothing
    for row, statistic in enumerate(statistics):
        measure = _measure_also(measure, row, statistic)

    def path(state: Any, rng: np.random.Generator, steps: int, out: Floats) -> Any:
        for sample in range(out.shape[1]):
            for _ in range(steps):
                state = step(state, rng)
            measure(state, out, sample)
        return state

    def spokes(hub: Any, rng: np.random.Generator, steps: int, out: Floats) -> None:
        for sample in range(out.shape[1]):
            state = renew(hub)
            for _ in range(steps):
                state = step(state, rng)
            measure(state, out, sample)

    loop: Callable[..., Any] = numba.njit(nogil=True)(path if renew is None else spokes)
    return loop
