"""The flip chain, which is uniform on valid plans.

A step draws one of the c(x) directed cut edges, and moves its tail to its head's district.
With m_old and m_new neighbours in the two districts, it accepts with probability
min(1, m_old·c(x) / (m_new·c(y))) if the new plan y is valid. Only edges between free units count.
The tests come cheapest first; their order cannot change the law, since all must pass.
"""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import Bits, below, inlined, loop, signed, uniform, unsigned
from treesampler.models.redistricting.atlas import Atlas
from treesampler.models.redistricting.contiguity import count_regions, holds_without, wide_links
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
    restrain,
    strain,
    transfer,
)
from treesampler.models.redistricting.statistics import measure, rescore, rescore_all

_EDGE = 2


class Border(NamedTuple):
    """The free cut edges."""

    #: Rows of an edge's two units and its number, of which the first ``size[0]`` are in use.
    cuts: Any
    size: Ints
    #: By edge, its row.
    row: Any
    #: By district, the regions of the plane that it leaves uncovered.
    regions: Ints


class _Contact(NamedTuple):
    """How a unit meets one district."""

    neighbours: int
    free: int
    length: int
    #: Corners with a neighbour in the district on both sides, and the triangles among them.
    corners: int
    triangles: int


class FlipKernel(PlanKernel):
    def _open_own_books(self, cursor: PlanCursor) -> Border:
        edges = len(self._atlas.arcs) // 2
        border = Border(
            np.empty((edges, 3), np.uint32),
            np.zeros(1, np.int64),
            np.empty(edges, np.uint32),
            np.zeros(self._rules.districts, np.int64),
        )
        _survey(self._atlas, cursor.plan, border)
        if cursor.memory is not None:
            border.cuts[: len(cursor.memory)] = cursor.memory
            border.row[cursor.memory[:, _EDGE]] = np.arange(len(cursor.memory))
        return border

    def _run(self, cursor: PlanCursor, steps: int, codes: Ints, out: Floats) -> int:
        books, border = self._books(cursor), cursor.own_books
        moves = _walk(self._atlas, self._rules, books, border, cursor.bits, steps, codes, out)
        cursor.memory = border.cuts[: border.size[0]]
        return moves


@loop
def _survey(atlas: Atlas, plan: Any, border: Border) -> None:
    for unit in range(len(plan)):
        for index in range(atlas.first_arc[unit], atlas.first_arc[unit + 1]):
            arc = atlas.arcs[index]
            if arc.free and arc.head < unit and plan[arc.head] != plan[unit]:
                _cut(border, unsigned(unit), arc.head, arc.edge)
    if atlas.planar:
        count_regions(atlas, plan, border.regions)


@loop
def _walk(
    atlas: Atlas,
    rules: Rules,
    books: Books,
    border: Border,
    bits: Bits,
    steps: int,
    codes: Ints,
    out: Floats,
) -> int:
    ledger, scores = books.ledger, books.scores
    # With few steps to a sample, it is cheaper to rescore two districts at every move.
    eager = len(codes) > 0 and steps < rules.districts
    moves = 0
    for sample in range(out.shape[1]):
        before = moves
        for _ in range(steps):
            moved, old, new = _step(atlas, rules, books, border, bits)
            if moved:
                moves += 1
                if eager:
                    rescore(ledger, scores, old)
                    rescore(ledger, scores, new)
        changed = sample == 0 or moves > before
        if len(codes) and (sample == 0 or (changed and not eager)):
            rescore_all(ledger, scores)
        measure(ledger, scores, codes, out, sample, changed)
    return moves


@inlined
def _step(atlas: Atlas, rules: Rules, books: Books, border: Border, bits: Bits) -> Any:
    """Return whether a unit moved, and from and to which district."""
    ledger, cuts = books.ledger, border.size[0]
    plan = ledger.plan
    if not cuts:
        return False, plan[0], plan[0]
    draw = unsigned(below(bits, 2 * cuts))
    row, end = draw >> unsigned(1), draw & unsigned(1)
    unit = border.cuts[row, end]
    old, new = plan[unit], plan[border.cuts[row, end ^ unsigned(1)]]
    people = rules.amounts[unit, POPULATION]
    if (ledger.totals[old, POPULATION] - people < rules.least_people) | (
        ledger.totals[new, POPULATION] + people > rules.most_people
    ):
        return False, old, new
    leaves, joins = _contacts(atlas, plan, unit, old, new)
    cuts_after = cuts + leaves.free - joins.free
    accepted = uniform(bits) * (joins.free * cuts_after) < leaves.free * cuts
    if not (accepted & _stays_compact(rules, ledger, unit, old, new, leaves.length, joins.length)):
        return False, old, new
    runs_left = _runs(atlas, plan, unit, old, leaves)
    if runs_left > 1 and (
        border.regions[old] == 1 or not holds_without(atlas, plan, books.search, unit, old, True)
    ):
        return False, old, new
    runs_joined = _runs(atlas, plan, unit, new, joins)
    if rules.no_holes and not holds_without(atlas, plan, books.search, unit, new, False):
        return False, old, new
    transfer(rules, ledger, unit, old, new, leaves.length, joins.length)
    if not counts_hold(rules, ledger):
        transfer(rules, ledger, unit, new, old, joins.length, leaves.length)
        return False, old, new
    restrain(rules, ledger, old)
    restrain(rules, ledger, new)
    ledger.counts[CUT_EDGES] += leaves.neighbours - joins.neighbours
    if atlas.planar:
        border.regions[old] -= runs_left - 1
        border.regions[new] += runs_joined - 1
    _redraw(atlas, plan, border, unit, old, new)
    return True, old, new


@inlined
def _met(contact: _Contact, arc: Any, here: bool, before: bool) -> _Contact:
    corner = signed(here & before)
    return _Contact(
        contact.neighbours + here,
        contact.free + (signed(here) & arc.free),
        contact.length + (arc.length if here else 0),
        contact.corners + corner,
        contact.triangles + (corner & arc.triangle),
    )


@inlined
def _contacts(atlas: Atlas, plan: Any, unit: int, old: int, new: int) -> tuple[_Contact, _Contact]:
    """Go once round a unit, with no branch on its neighbours' districts."""
    zero = signed(0)
    leaves = joins = _Contact(zero, zero, zero, zero, zero)
    first, stop = atlas.first_arc[unit], atlas.first_arc[unit + 1]
    before = plan[atlas.arcs[stop - unsigned(1)].head]
    for index in range(first, stop):
        arc = atlas.arcs[unsigned(index)]
        here = plan[arc.head]
        leaves = _met(leaves, arc, here == old, before == old)
        joins = _met(joins, arc, here == new, before == new)
        before = here
    return leaves, joins


@inlined
def _runs(atlas: Atlas, plan: Any, unit: int, district: int, contact: _Contact) -> int:
    """The runs of a district in the ring round a unit."""
    links = contact.triangles
    if contact.corners > links:
        links += wide_links(atlas, plan, unit, district)
    return contact.neighbours - links


@inlined
def _stays_compact(
    rules: Rules, ledger: Ledger, unit: int, old: int, new: int, with_old: int, with_new: int
) -> bool:
    totals, area, perimeter = (
        ledger.totals,
        rules.amounts[unit, AREA],
        rules.amounts[unit, PERIMETER],
    )
    old_perimeter = totals[old, PERIMETER] - perimeter + 2 * with_old
    new_perimeter = totals[new, PERIMETER] + perimeter - 2 * with_new
    compact = True
    for row in range(len(rules.measures)):
        strains = ledger.strains
        total = strains[row, rules.districts] - strains[row, old] - strains[row, new]
        total += strain(rules, row, old_perimeter, totals[old, AREA] - area)
        total += strain(rules, row, new_perimeter, totals[new, AREA] + area)
        compact &= bearable(rules, total)
    return compact


@inlined
def _redraw(atlas: Atlas, plan: Any, border: Border, unit: int, old: int, new: int) -> None:
    for index in range(atlas.first_arc[unit], atlas.first_arc[unit + 1]):
        arc = atlas.arcs[unsigned(index)]
        if arc.free:
            if plan[arc.head] == old:
                _cut(border, unit, arc.head, arc.edge)
            elif plan[arc.head] == new:
                _heal(border, arc.edge)


@inlined
def _cut(border: Border, unit: Any, other: int, edge: int) -> None:
    row = unsigned(border.size[0])
    border.cuts[row, 0], border.cuts[row, 1], border.cuts[row, _EDGE] = unit, other, edge
    border.row[edge] = row
    border.size[0] += 1


@inlined
def _heal(border: Border, edge: int) -> None:
    border.size[0] -= 1
    row, last = border.row[edge], unsigned(border.size[0])
    for column in range(3):
        border.cuts[row, column] = border.cuts[last, column]
    border.row[border.cuts[row, _EDGE]] = row
