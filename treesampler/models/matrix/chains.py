"""One step of each chain. All three propose symmetrically, so their law is uniform."""

import numpy as np

from treesampler.core.kernel import Ints
from treesampler.kernels.intrinsics import ones
from treesampler.kernels.jit import Bits, below, inlined, next_word, two_below
from treesampler.models.matrix.packed import Words, cell, find, flip

CHAINS = ("curveball", "rectangle-loop", "swap")
CURVEBALL, RECTANGLE_LOOP, SWAP = range(3)


@inlined
def narrow_trade(rows: Words, bits: Bits) -> bool:
    """Curveball on rows of one word: deal afresh the columns in which two rows differ.

    A coin for each column cuts the pool in two. The first row takes the heads if it has room for
    them all; if not, the tails go to the second row. What is left is cut again. No column is
    favoured, so the deal is uniform, and it takes about log₂(pool) random words.
    """
    a, b = two_below(bits, len(rows))
    differ = pool = rows[a, 0] ^ rows[b, 0]
    held, dealt = rows[a, 0] & differ, np.uint64(0)
    wanted = ones(held)
    while wanted * (ones(pool) - wanted):
        heads = pool & next_word(bits)
        # Masks in place of a branch, which would be mispredicted half of the time.
        taken = np.uint64(-np.int64(ones(heads) <= wanted))
        dealt |= heads & taken
        wanted -= ones(heads & taken)
        pool = heads ^ (pool & taken)
    change = held ^ (dealt | (pool & np.uint64(-np.int64(wanted > 0))))
    rows[a, 0] ^= change
    rows[b, 0] ^= change
    return bool(change)


@inlined
def wide_trade(rows: Words, bits: Bits, pool: Words, heads: Words, dealt: Words) -> bool:
    """As `narrow_trade`, for rows of several words."""
    a, b = two_below(bits, len(rows))
    wanted = left = 0
    for word in range(rows.shape[1]):
        pool[word] = rows[a, word] ^ rows[b, word]
        dealt[word] = rows[a, word] & rows[b, word]
        wanted += ones(pool[word] & rows[a, word])
        left += ones(pool[word])
    while 0 < wanted < left:
        count = 0
        for word in range(rows.shape[1]):
            heads[word] = pool[word] & next_word(bits) if pool[word] else np.uint64(0)
            count += ones(heads[word])
        taken = np.uint64(-np.int64(count <= wanted))
        for word in range(rows.shape[1]):
            dealt[word] |= heads[word] & taken
            pool[word] = heads[word] ^ (pool[word] & taken)
        wanted, left = (wanted - count, left - count) if taken else (wanted, count)
    moved = False
    for word in range(rows.shape[1]):
        change = rows[a, word] ^ (dealt[word] | pool[word] if wanted else dealt[word])
        rows[a, word] ^= change
        rows[b, word] ^= change
        moved |= bool(change)
    return moved


@inlined
def _flip_rectangle(lines: Words, a: int, b: int, i: int, j: int) -> None:
    flip(lines, a, i)
    flip(lines, a, j)
    flip(lines, b, i)
    flip(lines, b, j)


@inlined
def swap(rows: Words, width: int, bits: Bits) -> bool:
    """Besag and Clifford's step: flip a random rectangle if it is a checkerboard."""
    a, b = two_below(bits, len(rows))
    i, j = two_below(bits, width)
    corner = cell(rows, a, i)
    if (cell(rows, b, j) != corner) | (cell(rows, a, j) == corner) | (cell(rows, b, i) == corner):
        return False
    _flip_rectangle(rows, a, b, i, j)
    return True


@inlined
def _draw(lines: Words, line: int, value: bool, choices: int, bits: Bits) -> int:
    """The place of one of a line's ``choices`` cells that hold ``value``; -1 if it has none."""
    return find(lines, line, value, below(bits, choices)) if choices else -1


@inlined
def rectangle_loop(
    rows: Words, columns: Words, row_sums: Ints, column_sums: Ints, bits: Bits
) -> bool:
    """Wang's step: draw three corners that alternate, and flip if the fourth does too."""
    width = len(columns)
    a, i = below(bits, len(rows)), below(bits, width)
    if cell(rows, a, i):
        j = _draw(rows, a, False, width - row_sums[a], bits)
        b = _draw(columns, j, True, column_sums[j], bits) if j >= 0 else -1
        if b < 0 or cell(rows, b, i):
            return False
    else:
        b = _draw(columns, i, True, column_sums[i], bits)
        j = _draw(rows, b, False, width - row_sums[b], bits) if b >= 0 else -1
        if j < 0 or not cell(rows, a, j):
            return False
    _flip_rectangle(rows, a, b, i, j)
    _flip_rectangle(columns, i, j, a, b)
    return True
