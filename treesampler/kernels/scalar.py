"""Compiled chains whose state is one number, and whose statistics are any Python functions."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from treesampler.core.kernel import Cursor, Floats, Kernel, Statistic


class ScalarKernel(Kernel):
    """A subclass gives `_checked` and `_states`."""

    spoke_steps = 2**14

    @abstractmethod
    def _checked(self, state: Any) -> Any:
        """Return ``state`` as a Python number, or refuse it."""

    @abstractmethod
    def _states(
        self, state: Any, rng: np.random.Generator, steps: int, n: int, backward: bool, spokes: bool
    ) -> list[Any]:
        """``n`` states ``steps`` apart on a path from ``state``, or on spokes from it."""

    def step(self, state: Any, rng: np.random.Generator) -> Any:
        return self._states(self._checked(state), rng, 1, 1, False, False)[0]

    def back(self, state: Any, rng: np.random.Generator) -> Any:
        return self._states(self._checked(state), rng, 1, 1, True, False)[0]

    def begin(self, state: Any, rng: np.random.Generator) -> Cursor:
        return Cursor(self._checked(state), rng)

    def advance(self, cursor: Any, steps: int, backward: bool) -> None:
        cursor.state = self._states(cursor.state, cursor.rng, steps, 1, backward, False)[0]

    def trace(
        self, cursor: Any, steps: int, backward: bool, statistics: Sequence[Statistic], out: Floats
    ) -> None:
        states = self._states(cursor.state, cursor.rng, steps, out.shape[1], backward, False)
        cursor.state = states[-1]
        _measure(states, statistics, out)

    def trace_spokes(
        self,
        state: Any,
        rng: np.random.Generator,
        steps: int,
        backward: bool,
        statistics: Sequence[Statistic],
        out: Floats,
    ) -> None:
        states = self._states(self._checked(state), rng, steps, out.shape[1], backward, True)
        _measure(states, statistics, out)


def _measure(states: list[Any], statistics: Sequence[Statistic], out: Floats) -> None:
    for row, statistic in enumerate(statistics):
        out[row] = np.fromiter(map(statistic, states), float, len(states))
