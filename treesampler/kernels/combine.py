"""Kernels made of other kernels that share a stationary law."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Kernel, checked_kernel


class _Composition(Kernel):
    def __init__(self, parts: Sequence[Kernel]) -> None:
        self._parts = parts
        # Only a sweep that reads the same both ways is its own reversal.
        self.reversible = all(
            part.reversible and part is mirror
            for part, mirror in zip(parts, reversed(parts), strict=True)
        )

    def step(self, state: Any, rng: np.random.Generator) -> Any:
        for part in self._parts:
            state = part.step(state, rng)
        return state

    def back(self, state: Any, rng: np.random.Generator) -> Any:
        for part in reversed(self._parts):
            state = part.back(state, rng)
        return state


class _Mixture(Kernel):
    def __init__(self, parts: Sequence[Kernel], weights: Sequence[float]) -> None:
        self._parts = parts
        self._bounds = (np.cumsum(weights) / sum(weights)).tolist()[:-1]
        self.reversible = all(part.reversible for part in parts)

    def step(self, state: Any, rng: np.random.Generator) -> Any:
        return self._parts[bisect.bisect(self._bounds, rng.random())].step(state, rng)

    def back(self, state: Any, rng: np.random.Generator) -> Any:
        return self._parts[bisect.bisect(self._bounds, rng.random())].back(state, rng)


def _checked(kernels: Sequence[Kernel]) -> list[Kernel]:
    if not kernels:
        raise InputError("Give at least one kernel.")
    return [checked_kernel(kernel) for kernel in kernels]


def compose(*kernels: Kernel) -> Kernel:
    """One step of each kernel in turn; the reversal runs their reversals in the opposite order.

    Examples
    --------
    >>> import treesampler as ts
    >>> first, second = ts.autoregressive(0.5), ts.autoregressive(0.9)
    >>> compose(first, second).reversible, compose(first, second, first).reversible
    (False, True)
    """
    return _Composition(_checked(kernels))


def mixture(*kernels: Kernel, weights: Sequence[float] | None = None) -> Kernel:
    """One step of a kernel drawn at random; the reversal is the same mixture of the reversals.

    ``weights`` are positive and equal by default; they need not add up to 1.

    Examples
    --------
    >>> import treesampler as ts
    >>> mixture(ts.autoregressive(0.5), ts.autoregressive(0.9), weights=[1, 3]).reversible
    True
    """
    parts = _checked(kernels)
    given = [1.0] * len(parts) if weights is None else list(weights)
    if len(given) != len(parts):
        raise InputError(f"weights has {len(given)} values for {len(parts)} kernels.")
    return _Mixture(parts, [checks.real(weight, "Each weight", 0) for weight in given])
