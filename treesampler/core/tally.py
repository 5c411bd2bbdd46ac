"""Tallies: all that is kept of the samples. They merge in any order to the same bits."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints, add_moves

#: Every value is kept up to this M.
WHOLE_RECORD = 1_000_000
#: About this many are kept above it.
THINNED_RECORD = 100_000


class Thresholds(NamedTuple):
    """What a sample is measured against, and which samples are recorded."""

    names: tuple[str, ...]
    #: By statistic, the values from ``floor`` to ``ceiling`` tie with X0's.
    floor: Floats
    ceiling: Floats
    origin: int
    #: Vertices whose number is X0's, modulo this, are recorded. Given that class, X0 is uniform
    #: on it, so the record is an exchangeable sample in its own right.
    stride: int


def record_stride(samples: int) -> int:
    """Every how many vertices one is recorded."""
    return 1 if samples <= WHOLE_RECORD else -(-(samples + 1) // THINNED_RECORD)


def tie_range(values: Any, tolerance: Floats | float) -> tuple[Floats, Floats]:
    """The least and the greatest numbers that tie with each of ``values``."""
    slack = np.where(np.isfinite(values), np.abs(values) * tolerance, 0.0)
    return values - slack, values + slack


class ArrayCounts(NamedTuple):
    """What is kept of a statistic that returns an array. These arrays are never changed."""

    #: For each entry, the samples that are at least (row 0) and at most (row 1) X0's value.
    extreme: Any
    #: Each entry's sum over the samples; None unless all were integers.
    sums: Ints | None

    def plus(self, other: "ArrayCounts") -> "ArrayCounts":
        sums = None if self.sums is None or other.sums is None else self.sums + other.sums
        return ArrayCounts(self.extreme + other.extreme, sums)

    def means(self, observed: Floats, samples: int) -> Floats:
        """NaN for an entry that has no sum, or one that may have overflowed."""
        # The margin to 2^63 is for samples that are larger than X0.
        fits = abs(observed) * samples < 2**56
        return np.where(fits, np.nan if self.sums is None else self.sums / samples, np.nan)


class ArrayCounter:
    """Counts samples of an array in narrow integers, which is several times as fast."""

    def __init__(self, observed: Any, tolerance: float, samples: int) -> None:
        ends: tuple[Any, Any] = tie_range(observed, tolerance) if tolerance else (observed,) * 2
        self._floor, self._ceiling = ends
        n = len(observed)
        self._extreme = np.zeros((2, n), np.uint32 if samples < 2**32 else np.int64)
        self._recent, self._mask = np.zeros((2, n), np.uint8), np.empty((2, n), bool)
        self._seen = 0
        self._sums = np.zeros(n, np.int64) if observed.dtype.kind in "biu" else None
        self._recent_sums = np.zeros(n, np.int32)

    def add(self, values: Any) -> None:
        np.greater_equal(values, self._floor, out=self._mask[0])
        np.less_equal(values, self._ceiling, out=self._mask[1])
        self._recent += self._mask.view(np.uint8)
        if values.dtype.kind == "f":
            self._sums = None
        elif self._sums is not None:
            sums = self._recent_sums if values.itemsize <= 2 else self._sums
            np.add(sums, values, out=sums, dtype=sums.dtype, casting="unsafe")
        self._seen += 1
        if self._seen % 255 == 0:
            self._widen()

    def counts(self) -> ArrayCounts:
        """The counts, after which nothing more may be added."""
        self._widen()
        return ArrayCounts(self._extreme, self._sums)

    def _widen(self) -> None:
        self._extreme += self._recent
        if self._sums is not None:
            self._sums += self._recent_sums
        self._recent[:], self._recent_sums[:] = 0, 0


@dataclass
class Tally:
    """Exact counts over some of the samples, and the recorded values among them."""

    #: Samples that are at least (row 0) and at most (row 1) X0's value, by statistic.
    extreme: Ints
    #: For the outlier test, in the same shape: the paths on which X0 stood out, and the counts
    #: of `extreme` when the present path began.
    outlying: Ints
    before_path: Ints
    samples: int = 0
    moves: int | None = None
    #: Runs of recorded values, each with the slot of its first in the whole record.
    record: list[tuple[int, Floats]] = field(default_factory=list)
    #: By view: pairs of a vertex's number and what was seen there.
    views: dict[str, list[tuple[int, Any]]] = field(default_factory=dict)
    #: By statistic that returns an array.
    arrays: dict[str, ArrayCounts] = field(default_factory=dict)

    @classmethod
    def empty(cls, statistics: int) -> Self:
        return cls(*np.zeros((3, 2, statistics), np.int64))

    def add(self, thresholds: Thresholds, first: int, direction: int, values: Floats) -> None:
        """Count ``values[s, i]``: statistic s at the vertex numbered ``first + direction * i``."""
        n = values.shape[1]
        for row, line in enumerate(values):
            greatest = line.max()
            if math.isnan(greatest):
                vertex = first + direction * int(np.isnan(line).argmax())
                raise InputError(
                    f"The statistic {thresholds.names[row]!r} is NaN at the sample on marked "
                    f"vertex {vertex} (X0 is on vertex {thresholds.origin}). It must be defined at "
                    "every state that the chain can reach."
                )
            floor, ceiling = thresholds.floor[row], thresholds.ceiling[row]
            if greatest >= floor:
                self.extreme[0, row] += np.count_nonzero(line >= floor)
            self.extreme[1, row] += np.count_nonzero(line <= ceiling) if greatest > ceiling else n
        self.samples += n
        if direction < 0:
            first, values = first - n + 1, values[:, ::-1]
        skip = (thresholds.origin - first) % thresholds.stride
        if skip < n:
            self._keep(
                (first + skip) // thresholds.stride, values[:, skip :: thresholds.stride].copy()
            )

    def _keep(self, slot: int, values: Floats) -> None:
        """Join short runs, so that a long walk does not gather one for each call."""
        if self.record and self.record[-1][1].shape[1] < 4096:
            start, last = self.record[-1]
            if start + last.shape[1] == slot:
                self.record[-1] = (start, np.hstack([last, values]))
                return
            if slot + values.shape[1] == start:
                self.record[-1] = (slot, np.hstack([values, last]))
                return
        self.record.append((slot, values))

    def end_path(self, quota: int) -> None:
        """Note whether X0 was an outlier on the path that has just ended."""
        self.outlying += self.extreme - self.before_path <= quota
        self.before_path = self.extreme.copy()

    def absorb(self, other: "Tally") -> None:
        """Add another tally, which is left as it is."""
        self.extreme += other.extreme
        self.outlying += other.outlying
        self.before_path += other.before_path
        self.samples += other.samples
        self.moves = add_moves(self.moves, other.moves)
        self.record += other.record
        for name, seen in other.views.items():
            self.views.setdefault(name, []).extend(seen)
        for name, counts in other.arrays.items():
            self.add_counts(name, counts)

    def add_counts(self, name: str, counts: ArrayCounts) -> None:
        self.arrays[name] = self.arrays[name].plus(counts) if name in self.arrays else counts

    def whole_record(self, thresholds: Thresholds, observed: Floats) -> Floats:
        """The recorded values in the order of the tree, with X0's in their place."""
        runs = [*self.record, (thresholds.origin // thresholds.stride, observed[:, None])]
        return np.hstack([values for _, values in sorted(runs, key=lambda run: run[0])])
