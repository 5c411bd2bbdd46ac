"""The flip chain, which is uniform on valid plans.

A step draws one of the c(x) directed cut edges, and moves its tail to its head's district.
With m_old and m_new neighbours in the two districts, it accepts with probability
min(1, m_old·c(x) / (m_new·c(y))) if the new plan y is valid. Only edges between free units count.
The tests come cheapest first; their order cannot change the law, since all must pass.

The loop over steps knows no statistic. It writes its moves in a journal, and a second loop reads
the statistics off that: two small loops are much faster than one large one.
"""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.intrinsics import keep_rolled
from treesampler.kernels.jit import (
    Bits,
    inlined,
    loop,
    signed,
    subroutine,
    uniform,
    unsigned,
)
from treesampler.models.redistricting.atlas import Atlas
from treesampler.models.redistricting.border import (
    COIN,
    Border,
    draw_end,
    load_ahead,
    load_unit,
    new_border,
    redraw,
)
from treesampler.models.redistricting.contiguity import holds_without
from treesampler.models.redistricting.kernel import Books, PlanCursor, PlanKernel
from treesampler.models.redistricting.ledger import (
    AREA,
    CUT_EDGES,
    PERIMETER,
    POPULATION,
    Ledger,
    Rules,
    bearable,
    counts_hold,
    set_strain,
    strain,
    transfer,
)
from treesampler.models.redistricting.rings import (
    announce,
    contact,
    runs,
    shared,
)
from treesampler.models.redistricting.statistics import measure, rescore_all, rescore_move

_MOVE = np.dtype([("unit", "u4"), ("old", "u2"), ("new", "u2"), ("cut_edges", "i8")])
#: The steps that a journal holds.
_PAGE = 1024
#: About the most units whose arcs stay in a processor's cache.
_CACHED_UNITS = 2**15


class _Journal(NamedTuple):
    moves: Any
    #: By step, the moves made up to its end.
    made: Any


class FlipKernel(PlanKernel):
    def _open_own_books(self, cursor: PlanCursor) -> Border:
        return new_border(self._atlas, self._rules, cursor.plan, cursor.memory)

    def _run(self, cursor: PlanCursor, steps: int, codes: Ints, out: Floats) -> int:
        books, border = self._books(cursor), cursor.own_books
        journal = _Journal(np.empty(_PAGE, _MOVE), np.empty(_PAGE, np.uint32))
        values = np.empty((len(codes), _PAGE + 1))
        moves = _walk(
            self._atlas, self._rules, books, border, journal, cursor.bits, steps, codes, values, out
        )
        cursor.memory = border.cuts[: border.size[0]]
        return moves


@loop
def _walk(
    atlas: Atlas,
    rules: Rules,
    books: Books,
    border: Border,
    journal: _Journal,
    bits: Bits,
    steps: int,
    codes: Ints,
    values: Floats,
    out: Floats,
) -> int:
    """``values`` is room for the statistics before a page of the journal and after each move."""
    ledger, scores, moves = books.ledger, books.scores, 0
    # With few steps to a sample, rescoring two districts a move is cheaper than all at the end.
    followed = len(codes) > 0 and 0 < steps <= min(_PAGE, 2 * rules.districts + 32)
    batch = _PAGE // steps if followed else 1
    for start in range(0, out.shape[1], batch):
        samples = min(batch, out.shape[1] - start)
        if followed:
            rescore_all(ledger, scores)
            measure(scores, ledger.counts[CUT_EDGES], codes, values, 0)
        made = _advance(atlas, rules, books, border, journal, bits, samples * steps)
        moves += made
        if followed:
            _read_journal(rules, books, journal, made, codes, values)
            for row in range(len(codes)):
                for i in range(samples):
                    after = journal.made[unsigned((i + 1) * steps - 1)]
                    out[row, unsigned(start + i)] = values[row, after]
        elif len(codes):
            rescore_all(ledger, scores)
            measure(scores, ledger.counts[CUT_EDGES], codes, out, start)
    return moves


@subroutine
def _read_journal(
    rules: Rules, books: Books, journal: _Journal, made: int, codes: Ints, values: Floats
) -> None:
    for i in range(made):
        move = journal.moves[i]
        rescore_move(rules, books.scores, move.unit, move.old, move.new)
        measure(books.scores, move.cut_edges, codes, values, unsigned(i + 1))


@subroutine
def _advance(
    atlas: Atlas,
    rules: Rules,
    books: Books,
    border: Border,
    journal: _Journal,
    bits: Bits,
    steps: int,
) -> int:
    """Take steps, and count the moves. Beyond one page, the journal overwrites itself."""
    moves = 0
    for step in range(steps):
        moves += _step(atlas, rules, books, border, bits, journal.moves[moves & (_PAGE - 1)])
        journal.made[step & (_PAGE - 1)] = moves
    return moves


@inlined
def _step(atlas: Atlas, rules: Rules, books: Books, border: Border, bits: Bits, move: Any) -> bool:
    """Return whether a unit moved, and if so describe it in ``move``."""
    ledger, rings, cuts = books.ledger, border.rings, border.size[0]
    plan = ledger.plan
    if not cuts:
        return False
    draw, coin = draw_end(plan, border, bits)
    row, end = unsigned(draw >> 1), unsigned(draw & 1)
    unit = border.cuts[row, end]
    old, new = plan[unit], plan[border.cuts[row, end ^ unsigned(1)]]
    people = rings.units[unit].people
    if len(plan) > _CACHED_UNITS:
        load_ahead(atlas, rules, border, bits)
    else:
        load_unit(atlas, rules, border, unit)
    leaves, joins = contact(atlas, plan, rings, unit, old), contact(atlas, plan, rings, unit, new)
    runs_left = runs(atlas, plan, rings, unit, old, leaves)
    # A uniform number is (coin + rest) / COIN, and the rest is drawn only if the coin is close.
    against = joins.free * (cuts + leaves.free - joins.free)
    lead = leaves.free * cuts * COIN - coin * against
    if np.uint64(lead) < np.uint64(against) and uniform(bits) * against >= lead:
        return False
    # Each margin is negative if its test fails. They share a branch, since a wrong guess at one
    # costs as much as all of them do.
    if (
        (lead - 1)
        | (ledger.totals[old, POPULATION] - people - rules.least_people)
        | (rules.most_people - ledger.totals[new, POPULATION] - people)
        | ((1 - runs_left) & -signed(border.regions[old] == 1))
    ) < 0:
        return False
    with_old = shared(atlas, plan, rings, unit, old, leaves)
    with_new = shared(atlas, plan, rings, unit, new, joins)
    if not _stays_compact(rules, ledger, border.strains, unit, old, new, with_old, with_new):
        return False
    if runs_left > 1 and not holds_without(atlas, plan, books.search, unit, old, True):
        return False
    if rules.no_holes and not holds_without(atlas, plan, books.search, unit, new, False):
        return False
    transfer(rules, ledger, unit, old, new, with_old, with_new)
    if not counts_hold(rules, ledger):
        transfer(rules, ledger, unit, new, old, with_new, with_old)
        return False
    for limit in range(len(rules.measures)):
        keep_rolled()
        set_strain(rules, ledger, limit, old, border.strains[2 * limit])
        set_strain(rules, ledger, limit, new, border.strains[2 * limit + 1])
    ledger.counts[CUT_EDGES] += leaves.neighbours - joins.neighbours
    move.unit, move.old, move.new, move.cut_edges = unit, old, new, ledger.counts[CUT_EDGES]
    if atlas.planar:
        border.regions[old] -= runs_left - 1
        border.regions[new] += runs(atlas, plan, rings, unit, new, joins) - 1
    announce(atlas, rings, unit, new)
    redraw(atlas, plan, border, unit, old, new, leaves.mask, joins.mask)
    return True


@inlined
def _stays_compact(
    rules: Rules,
    ledger: Ledger,
    proposed: Ints,
    unit: int,
    old: int,
    new: int,
    with_old: int,
    with_new: int,
) -> bool:
    totals, strains = ledger.totals, ledger.strains
    area, perimeter = rules.amounts[unit, AREA], rules.amounts[unit, PERIMETER]
    old_perimeter = totals[old, PERIMETER] - perimeter + 2 * with_old
    new_perimeter = totals[new, PERIMETER] + perimeter - 2 * with_new
    for row in range(len(rules.measures)):
        first = proposed[2 * row] = strain(rules, row, old_perimeter, totals[old, AREA] - area)
        second = proposed[2 * row + 1] = strain(rules, row, new_perimeter, totals[new, AREA] + area)
        others = strains[row, unsigned(rules.districts)] - strains[row, old] - strains[row, new]
        if not bearable(rules, others + first + second):
            return False
    return True
