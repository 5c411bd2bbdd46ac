"""Random streams, keyed by the seed and by a place in the run.

A key is hashed straight into a generator's state. That costs a fifth of NumPy's ``SeedSequence``,
which matters because every spoke of the parallel method has a stream of its own.
"""

import hashlib
import secrets
from typing import Any, Self

import numpy as np
import numpy.typing as npt
from numpy.random.bit_generator import ISpawnableSeedSequence

from treesampler.core import checks


class _Key(ISpawnableSeedSequence):
    def __init__(self, text: str) -> None:
        self.text = text
        self.children = 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> npt.NDArray[Any]:
        word = np.dtype(dtype)
        return np.frombuffer(
            hashlib.shake_256(self.text.encode()).digest(n_words * word.itemsize), word
        )

    def spawn(self, n_children: int) -> list[Self]:
        """Let a user's step call ``rng.spawn`` and still get streams keyed by place."""
        first, self.children = self.children, self.children + n_children
        return [type(self)(f"{self.text}/child {i}") for i in range(first, self.children)]


def stream(seed: int, purpose: str, place: int = 0, copy: int = 0) -> np.random.Generator:
    """The generator for one purpose at one place; no two keys share a stream."""
    key: Any = _Key(f"{seed}/{purpose}/{place}/{copy}")
    return np.random.Generator(np.random.PCG64DXSM(key))


def derived_seed(seed: int, purpose: str, place: int) -> int:
    """The seed of one of many runs that make up a study."""
    return int(stream(seed, purpose, place).integers(2**63))


class DrawnSeed(int):
    """A seed that one run drew and hands to another, whose result should call it drawn too."""


def is_drawn(seed: int | None) -> bool:
    return seed is None or isinstance(seed, DrawnSeed)


def chosen_seed(seed: int | None) -> int:
    """Check a user's seed, or draw one that every JSON reader holds exactly."""
    if seed is None:
        return secrets.randbits(53)
    if isinstance(seed, int) and not isinstance(seed, bool) and 0 <= seed < 2**256:
        return int(seed)
    return checks.count(seed, "seed", minimum=0)
