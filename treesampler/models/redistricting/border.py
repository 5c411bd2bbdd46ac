"""The flip chain's list of cut edges: drawing from it, and keeping it up to date."""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Ints
from treesampler.kernels.intrinsics import bit_length, lowest, prefetch, seldom
from treesampler.kernels.jit import (
    Bits,
    below,
    below_from,
    inlined,
    loop,
    next_word,
    signed,
    subroutine,
    unsigned,
)
from treesampler.models.redistricting.atlas import Atlas
from treesampler.models.redistricting.contiguity import count_regions
from treesampler.models.redistricting.ledger import POPULATION, Rules
from treesampler.models.redistricting.rings import Rings, fill_rings, new_rings

_EDGE = 2
#: The low bits of the word that picks an edge also make a fair coin of this many sides.
COIN = 2**10


class Border(NamedTuple):
    """The free cut edges, and how the districts lie along them."""

    #: Rows of an edge's two units and its number, of which the first ``size[0]`` are in use.
    cuts: Any
    size: Ints
    #: By edge, its row.
    row: Any
    #: By district, the regions of the plane that it leaves uncovered.
    regions: Ints
    rings: Rings
    #: By measure, the two districts' strains if the proposal is taken.
    strains: Ints


def new_border(atlas: Atlas, rules: Rules, plan: Any, order: Any) -> Border:
    """``order`` is `cuts` as an earlier walk left it, or None."""
    edges = len(atlas.arcs) // 2
    border = Border(
        np.empty((edges, 3), np.uint32),
        np.zeros(1, np.int64),
        np.empty(edges, np.uint32),
        np.zeros(rules.districts, np.int64),
        new_rings(len(plan)),
        np.empty(2 * len(rules.measures), np.int64),
    )
    _survey(atlas, rules, plan, border)
    if order is not None:
        border.cuts[: len(order)] = order
        border.row[order[:, _EDGE]] = np.arange(len(order))
    return border


@loop
def _survey(atlas: Atlas, rules: Rules, plan: Any, border: Border) -> None:
    for unit in range(len(plan)):
        for index in range(atlas.first_arc[unit], atlas.first_arc[unit + 1]):
            arc = atlas.arcs[index]
            if arc.free and arc.head < unit and plan[arc.head] != plan[unit]:
                _cut(border, unsigned(unit), arc)
    fill_rings(atlas, plan, rules.amounts[:, POPULATION], rules.districts, border.rings)
    if atlas.planar:
        count_regions(atlas, plan, border.regions)


@inlined
def draw_end(plan: Any, border: Border, bits: Bits) -> tuple[int, int]:
    """Draw a directed cut edge and a `COIN`, and start to load what later steps will read.

    The next three steps' random words wait in ``bits``. A word picks from a range rounded up, which
    seldom changes in between, so where it will land is known. A pick beyond the list is drawn anew.
    """
    ends = 2 * border.size[0]
    room = _room(ends)
    word, bits[4], bits[5] = bits[4], bits[5], bits[6]
    bits[6] = next_word(bits)
    prefetch(border.cuts, 3 * (_landing(bits[6], room) >> 1))
    pick = min(_landing(bits[5], room), ends - 1)
    unit = border.cuts[unsigned(pick >> 1), unsigned(pick & 1)]
    prefetch(border.rings.units, unit)
    prefetch(plan, unit)
    pick = below_from(word, bits, room)
    return pick if pick < ends else below(bits, ends), signed(word) & (COIN - 1)


@inlined
def load_ahead(atlas: Atlas, rules: Rules, border: Border, bits: Bits) -> None:
    """Start to load the next step's arcs and amounts. It pays only if they outgrow the cache."""
    ends = 2 * border.size[0]
    pick = min(_landing(bits[4], _room(ends)), ends - 1)
    load_unit(atlas, rules, border, border.cuts[unsigned(pick >> 1), unsigned(pick & 1)])


@inlined
def load_unit(atlas: Atlas, rules: Rules, border: Border, unit: int) -> None:
    """Start to load what a proposal reads once it has passed the cheap tests."""
    for line in range(3):
        prefetch(atlas.arcs, border.rings.units[unit].first_arc + 2 * line)
    prefetch(rules.amounts, unit * rules.amounts.shape[1] + 1)


@inlined
def _room(ends: int) -> int:
    return ((ends - 1) | ((1 << bit_length(ends >> 8)) - 1)) + 1


@inlined
def _landing(word: np.uint64, room: int) -> int:
    return signed(((word >> np.uint64(32)) * np.uint64(room)) >> np.uint64(32))


@inlined
def redraw(
    atlas: Atlas, plan: Any, border: Border, unit: int, old: int, new: int, left: int, joined: int
) -> None:
    """Cut the edges to the old district, and heal those to the new one."""
    ring = border.rings.units[unit]
    if ring.crowded:
        _redraw_crowded(atlas, plan, border, unit, old, new)
        return
    left, joined = left & signed(ring.free), joined & signed(ring.free)
    while left:
        _cut(border, unit, atlas.arcs[unsigned(ring.first_arc + lowest(left))])
        left &= left - 1
    while joined:
        _heal(border, atlas.arcs[unsigned(ring.first_arc + lowest(joined))])
        joined &= joined - 1


@subroutine
def _redraw_crowded(atlas: Atlas, plan: Any, border: Border, unit: int, old: int, new: int) -> None:
    seldom()
    arcs = atlas.arcs[atlas.first_arc[unit] : atlas.first_arc[unit + 1]]
    for arc in arcs:
        if arc.free and plan[arc.head] == old:
            _cut(border, unit, arc)
    for arc in arcs:
        if arc.free and plan[arc.head] == new:
            _heal(border, arc)


@inlined
def _cut(border: Border, unit: Any, arc: Any) -> None:
    row = unsigned(border.size[0])
    border.cuts[row, 0], border.cuts[row, 1], border.cuts[row, _EDGE] = unit, arc.head, arc.edge
    border.row[arc.edge] = row
    border.size[0] += 1


@inlined
def _heal(border: Border, arc: Any) -> None:
    border.size[0] -= 1
    cuts, row, last = border.cuts, border.row[arc.edge], unsigned(border.size[0])
    moved = cuts[last, 0], cuts[last, 1], cuts[last, _EDGE]
    cuts[row, 0], cuts[row, 1], cuts[row, _EDGE] = moved
    border.row[moved[_EDGE]] = row
