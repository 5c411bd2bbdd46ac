"""The two example chains of Howes (2023)."""

import math
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.kernel import Floats, Kernel
from treesampler.kernels.finite import FiniteChain
from treesampler.kernels.jit import loop
from treesampler.kernels.scalar import ScalarKernel


class _Autoregressive(ScalarKernel):
    reversible = True

    def __init__(self, rho: float) -> None:
        self._rho = rho

    @property
    def identity(self) -> tuple[Any, ...]:
        return "autoregressive", 1, self._rho

    def _checked(self, state: Any) -> float:
        return checks.real(state, "A state of the autoregressive chain")

    def _states(
        self, state: Any, rng: np.random.Generator, steps: int, n: int, backward: bool, spokes: bool
    ) -> list[Any]:
        out = np.empty(n)
        _walk(self._rho, state, rng, steps, spokes, out)
        return list(out.tolist())


@loop
def _walk(
    rho: float, start: float, rng: np.random.Generator, steps: int, spokes: bool, out: Floats
) -> None:
    state, noise = start, math.sqrt(1 - rho * rho)
    for sample in range(len(out)):
        if spokes:
            state = start
        for _ in range(steps):
            state = rho * state + noise * rng.standard_normal()
        out[sample] = state


def autoregressive(rho: float) -> Kernel:
    """The chain X′ = ρX + √(1 − ρ²)·Z, which is reversible for the standard normal law.

    Examples
    --------
    >>> autoregressive(0.9).reversible
    True
    """
    return _Autoregressive(checks.real(rho, "rho", -1, 1, ends=True))


def bimodal() -> tuple[Kernel, Floats]:
    """A Metropolis chain on 1 … 100 that steps by ±1, and seldom passes between its two modes.

    Returns
    -------
    kernel
        Reversible for π ∝ φ(x; 25, 6²) + φ(x; 75, 6²).
    pi
        ``pi[x - 1]`` is the probability of x.

    Examples
    --------
    >>> kernel, pi = bimodal()
    >>> round(float(pi[83:].sum()), 4)
    0.039
    """
    x = np.arange(1, 101)
    pi = np.exp(-((x - 25) ** 2) / 72) + np.exp(-((x - 75) ** 2) / 72)
    pi /= pi.sum()
    matrix = (abs(x[:, None] - x) == 1) * np.minimum(1, pi / pi[:, None]) / 2
    matrix += np.diag(1 - matrix.sum(axis=1))
    return FiniteChain(matrix, pi, first=1), pi
