"""The co-occurrence of every pair of rows, as one statistic with an entry for each pair."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from treesampler.core.errors import InputError
from treesampler.kernels.intrinsics import ones
from treesampler.kernels.jit import loop
from treesampler.models.matrix.packed import Matrix, Words, pack

PAIRS = "pairs"
PAIR_MEANINGS = ("the two rows occur together", "the two rows avoid each other")
#: Their pairs are just under the ten million entries that an array statistic may have.
MOST_ROWS = 4472


@dataclass(frozen=True)
class PairLabels(Sequence[tuple[str, str]]):
    """The pairs of names in the order of `itertools.combinations`, made only when asked for."""

    names: tuple[str, ...]

    @classmethod
    def of(cls, names: Sequence[str]) -> Self:
        """Rows that share a name are told apart by their numbers, from 1."""
        if len(names) > MOST_ROWS:
            raise InputError(
                f"pairs takes at most {MOST_ROWS:,} rows, but the matrix has {len(names):,}. "
                "Check that the species are its rows."
            )
        uses = Counter(names)
        return cls(tuple(n if uses[n] == 1 else f"{n} (row {i})" for i, n in enumerate(names, 1)))

    def __len__(self) -> int:
        return math.comb(len(self.names), 2)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return itertools.combinations(self.names, 2)

    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))[index]
        if isinstance(places, range):
            return [self[place] for place in places]
        # From the end, the rows begin 1, 2, 3, … pairs.
        back = len(self) - 1 - places
        row = (math.isqrt(8 * back + 1) - 1) // 2
        return self.names[-2 - row], self.names[-1 - back + row * (row + 1) // 2]


@dataclass(frozen=True)
class Pairs:
    """For each pair of rows, the number of columns in which both have a 1."""

    labels: PairLabels
    identity = "pairs"

    def __call__(self, state: Matrix) -> Matrix:
        height, width = state.shape
        # Counting costs less than writing the counts, so they are as narrow as they can be.
        shared: Matrix = np.empty(math.comb(height, 2), "int16" if width < 2**15 else "int32")
        _count_shared(np.ascontiguousarray(pack(state).T), shared)
        return shared


@loop
def _count_shared(words: Words, shared: Matrix) -> None:
    """``words[w]`` has word w of every row, so that one row meets many others at once."""
    start, height = 0, words.shape[1]
    for a in range(height - 1):
        counts = shared[start : start + height - 1 - a]
        start += len(counts)
        own, others = words[0, a], words[0, a + 1 :]
        for b in range(len(counts)):
            counts[b] = ones(own & others[b])
        for word in range(1, len(words)):
            own, others = words[word, a], words[word, a + 1 :]
            for b in range(len(counts)):
                counts[b] += ones(own & others[b])
