"""Kernels made of other kernels that share a stationary law."""

import bisect
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Kernel, checked_kernel, copy_state


class _Combination(Kernel):
    """Its parts work on one state, so they must agree on its auxiliary variables."""

    def __init__(self, parts: Sequence[Kernel]) -> None:
        self._parts = parts

    def draw_auxiliary(self, observed: Any, rng: np.random.Generator) -> Any:
        return self._parts[0].draw_auxiliary(observed, rng)

    def drop_auxiliary(self, state: Any) -> Any:
        return self._parts[0].drop_auxiliary(state)

    def auxiliary_hooks(self) -> tuple[Any, Any]:
        return _auxiliary_hooks(self._parts[0])


class _Composition(_Combination):
    def __init__(self, parts: Sequence[Kernel]) -> None:
        super().__init__(parts)
        # Only a sweep that reads the same both ways is its own reversal.
        self.reversible = all(
            part.reversible and part is mirror
            for part, mirror in zip(parts, reversed(parts), strict=True)
        )

    @property
    def identity(self) -> tuple[Any, ...]:
        return "compose", 1, list(self._parts), self.reversible

    def step(self, state: Any, rng: np.random.Generator) -> Any:
        for part in self._parts:
            state = _kept(part.step(state, rng))
        return state

    def back(self, state: Any, rng: np.random.Generator) -> Any:
        for part in reversed(self._parts):
            state = _kept(part.back(state, rng))
        return state


class _Mixture(_Combination):
    def __init__(self, parts: Sequence[Kernel], weights: Sequence[float]) -> None:
        super().__init__(parts)
        self._bounds = (np.cumsum(weights) / sum(weights)).tolist()[:-1]
        self.reversible = all(part.reversible for part in parts)

    @property
    def identity(self) -> tuple[Any, ...]:
        return "mixture", 1, list(self._parts), self._bounds

    def step(self, state: Any, rng: np.random.Generator) -> Any:
        return self._parts[bisect.bisect(self._bounds, rng.random())].step(state, rng)

    def back(self, state: Any, rng: np.random.Generator) -> Any:
        return self._parts[bisect.bisect(self._bounds, rng.random())].back(state, rng)


def _kept(state: Any) -> Any:
    """A part's result may lie in a buffer that the next part writes to while it reads the state."""
    if state is None:
        raise InputError("The step returned None; it must return the new state.")
    return copy_state(state)


def _auxiliary_hooks(kernel: Kernel) -> tuple[Any, Any]:
    if isinstance(kernel, _Combination):
        return kernel.auxiliary_hooks()
    return type(kernel).draw_auxiliary, type(kernel).drop_auxiliary


def _checked(kernels: Sequence[Kernel]) -> list[Kernel]:
    if not kernels:
        raise InputError("Give at least one kernel.")
    parts = [checked_kernel(kernel) for kernel in kernels]
    for part in parts:
        if _auxiliary_hooks(part) != _auxiliary_hooks(parts[0]):
            raise InputError(
                f"{type(parts[0]).__name__} and {type(part).__name__} cannot be combined: their "
                "states do not hold the same auxiliary variables. Kernels can share such a state "
                "only if they inherit draw_auxiliary and drop_auxiliary from one class."
            )
    return parts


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
    if isinstance(weights, Mapping | Set):
        checks.unused(f"weights should be a list, in the order of the kernels; {given} is used.")
    if len(given) != len(parts):
        raise InputError(f"weights has {len(given)} values for {len(parts)} kernels.")
    return _Mixture(parts, [checks.real(weight, "Each weight", 0) for weight in given])
