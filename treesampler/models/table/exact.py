"""Independent draws of two-way tables with given margins: the kernel that mixes in one step."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import numpy.typing as npt

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.intrinsics import prefetch
from treesampler.kernels.jit import Bits, below, inlined, loop, new_bits, unsigned
from treesampler.models.table.association import any_statistic
from treesampler.models.table.hypergeometric import hypergeometric, log_factorials
from treesampler.models.table.kernel import Measures, TableKernel
from treesampler.models.table.statistics import CHI2, pearson
from treesampler.models.table.strata import Strata

#: Dealing this many subjects costs about as much as drawing one cell's count.
_DEALT_PER_CELL = 10
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Cursor(NamedTuple):
    counts: Ints
    #: Four random words, and then the number of steps taken. They alone fix the table, so a draw
    #: that nobody sees is never made, and L steps cost no more than one.
    key: Bits


class Margins(NamedTuple):
    """By stratum, what a draw needs to know."""

    cells: Ints
    rows: Ints
    columns: Ints
    #: The largest row, which takes what the others leave.
    last: Ints
    #: Each subject's column, in the strata that are sparse enough for dealing; and where each
    #: stratum's subjects start.
    subjects: npt.NDArray[np.int32]
    starts: Ints

    @classmethod
    def of(cls, strata: Strata) -> Self:
        cells, rows, columns = strata.cells, strata.rows, strata.columns
        if rows.shape[1] > columns.shape[1]:  # Then the row that is not drawn saves more.
            cells, rows, columns = cells.transpose(0, 2, 1).copy(), columns, rows
        down, across = (np.count_nonzero(totals, axis=1) - 1 for totals in (rows, columns))
        dealt = strata.sizes - rows.max(axis=1) <= _DEALT_PER_CELL * down * across
        dealt &= strata.sizes <= np.minimum(8 * _DEALT_PER_CELL * down * across, 2**24)
        levels = np.tile(np.arange(columns.shape[1], dtype=np.int32), len(columns))
        subjects = np.repeat(levels, (columns * dealt[:, None]).ravel())
        starts = np.concatenate([[0], np.cumsum(strata.sizes * dealt)])
        return cls(cells, rows, columns, rows.argmax(axis=1), subjects, starts)


class Room(NamedTuple):
    """Working arrays, which carry nothing from one draw to the next."""

    bits: Bits
    #: By column: the subjects that no row has yet.
    left: Ints
    pool: npt.NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class ExactKernel(TableKernel):
    """Each step draws a new table from the null, whatever the last one was."""

    #: Those of the two factors that are independent.
    axes: tuple[int, int]
    margins: Margins

    def begin(self, state: Any, rng: np.random.Generator) -> Cursor:
        key = new_bits(rng, spare=1)
        key[4] = 0
        return Cursor(self._counts(state), key)

    def run(self, cursor: Cursor, steps: int, codes: Ints, out: Floats) -> int:
        margins = self.margins
        room = Room(
            np.empty(4, np.uint64),
            np.empty(margins.columns.shape[1], np.int64),
            np.empty(len(margins.subjects), np.int32),
        )
        logs = log_factorials(int(margins.rows.sum(axis=1).max()))
        _draws(cursor, margins, logs, room, self._measures(), steps, codes, out)
        return steps * int(out.shape[1])


@inlined
def _seed(key: Bits, bits: Bits) -> None:
    """Start the stream of this step, with a word from each of four SplitMix64 generators."""
    for i in range(4):
        word = key[i] + key[4] * _GOLDEN
        word = (word ^ (word >> np.uint64(30))) * _MIXERS[0]
        word = (word ^ (word >> np.uint64(27))) * _MIXERS[1]
        bits[i] = word ^ (word >> np.uint64(31))


@inlined
def _deal(counts: Ints, margins: Margins, stratum: int, room: Room) -> None:
    """Give each row its subjects, taken at random from those that are left (Boyett's method)."""
    start, pool, left = margins.starts[stratum], room.pool, room.left
    size = margins.starts[stratum + 1] - start
    for i in range(size):
        pool[unsigned(i)] = margins.subjects[unsigned(start + i)]
    for row in range(margins.rows.shape[1]):
        if row == margins.last[stratum]:
            continue
        cells = margins.cells[stratum, row]
        for column in range(len(left)):
            counts[unsigned(cells[column])] = left[column]
        for _ in range(margins.rows[stratum, row]):
            chosen = unsigned(below(room.bits, size))
            size -= 1
            left[unsigned(pool[chosen])] -= 1
            pool[chosen] = pool[unsigned(size)]
        for column in range(len(left)):
            counts[unsigned(cells[column])] -= left[column]


@inlined
def _fill(counts: Ints, margins: Margins, stratum: int, logs: Floats, room: Room) -> None:
    """Draw each cell's count, given the cells before it (Patefield's method)."""
    left, size = room.left, 0
    for column in range(len(left)):
        size += left[column]
    for row in range(margins.rows.shape[1]):
        if row == margins.last[stratum]:
            continue
        wanted, later = margins.rows[stratum, row], size
        share = wanted / max(size, 1)
        size -= wanted
        for column in range(len(left)):
            later -= left[column]
            # The next draw reads the logarithms near this one, and a large table is not cached.
            ahead = later - left[min(column + 1, len(left) - 1)]
            prefetch(logs, ahead - int(ahead * share))
            count = (
                hypergeometric(left[column], later, wanted, logs, room.bits) if later else wanted
            )
            counts[margins.cells[stratum, row, column]] = count
            left[column] -= count
            wanted -= count


@inlined
def _draw(counts: Ints, margins: Margins, logs: Floats, room: Room) -> None:
    for stratum in range(len(margins.last)):
        for column in range(len(room.left)):
            room.left[column] = margins.columns[stratum, column]
        if margins.starts[stratum] < margins.starts[stratum + 1]:
            _deal(counts, margins, stratum, room)
        else:
            _fill(counts, margins, stratum, logs, room)
        for column in range(len(room.left)):
            counts[margins.cells[stratum, margins.last[stratum], column]] = room.left[column]


@loop
def _draws(
    cursor: Cursor,
    margins: Margins,
    logs: Floats,
    room: Room,
    measures: Measures,
    steps: int,
    codes: Ints,
    out: Floats,
) -> None:
    expected, association, sums = measures
    for sample in range(out.shape[1]):
        if steps:
            cursor.key[4] += np.uint64(steps)
            _seed(cursor.key, room.bits)
            _draw(cursor.counts, margins, logs, room)
        for row, code in enumerate(codes):
            if code == CHI2:
                out[row, sample] = pearson(cursor.counts, expected)
            else:
                out[row, sample] = any_statistic(code, cursor.counts, expected, association, sums)
