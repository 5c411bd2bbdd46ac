"""Reversible ReCom, which weights a plan by the product of its districts' spanning-tree counts.

A step draws an ordered pair of districts from all k², and stays if they are equal, apart or frozen.
It draws a uniform spanning tree of their union (Wilson's algorithm), and one of the n edges that
split the tree within the population tolerance. With s edges of the graph between the two parts, it
accepts with probability n/(B·s) if the new plan is valid. A fair coin assigns the two labels.
"""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import (
    Bits,
    below,
    inlined,
    loop,
    signed,
    subroutine,
    uniform,
    unsigned,
)
from treesampler.models.redistricting.atlas import Atlas, length_of
from treesampler.models.redistricting.contiguity import is_whole
from treesampler.models.redistricting.kernel import Books, PlanCursor, PlanKernel
from treesampler.models.redistricting.ledger import (
    CUT_EDGES,
    POPULATION,
    Ledger,
    Rules,
    restrain,
    totals_hold,
    transfer,
)
from treesampler.models.redistricting.statistics import measure, rescore_all


class Roster(NamedTuple):
    """The districts' units, and which districts touch."""

    #: District d has the units ``members[first_member[d]:first_member[d + 1]]``, in rising order.
    members: Any
    first_member: Ints
    #: The edges between each two districts.
    touching: Any


class Forest(NamedTuple):
    """Room for a spanning tree of two districts. The first four are by unit."""

    parent: Any
    #: 1 for the units of the union that the tree lacks, and 2 for those that it has; else 0.
    status: Any
    people_below: Ints
    below_cut: Any
    #: The tree's units, each after its parent; and those whose edge to it splits the tree evenly.
    order: Any
    balanced: Any


class RecomKernel(PlanKernel):
    def __init__(self, *parts: Any, bound: int) -> None:
        super().__init__(*parts)
        self._bound = bound

    def _open_own_books(self, cursor: PlanCursor) -> tuple[Roster, Forest]:
        n, k = len(cursor.plan), self._rules.districts
        roster = Roster(
            np.empty(n, np.uint32), np.empty(k + 1, np.int64), np.zeros((k, k), np.int32)
        )
        _survey(self._atlas, cursor.plan, roster)
        kinds: tuple[Any, ...] = (np.uint32, np.uint8, np.int64, np.bool_, np.uint32, np.uint32)
        return roster, Forest(*(np.zeros(n, kind) for kind in kinds))

    def _run(self, cursor: PlanCursor, steps: int, codes: Ints, out: Floats) -> int:
        books, (roster, forest) = self._books(cursor), cursor.own_books
        atlas, rules, bits = self._atlas, self._rules, cursor.bits
        moves = _walk(atlas, rules, books, roster, forest, self._bound, bits, steps, codes, out)
        if moves < 0:
            raise InputError(
                f"ReCom's bound B = {self._bound} is too small: a proposal had an acceptance ratio "
                f"above 1, so the law would be wrong. It needed B = {-moves}. Run again with a "
                "bound well above that (--bound)."
            )
        return moves


@loop
def _survey(atlas: Atlas, plan: Any, roster: Roster) -> None:
    _enrol(plan, roster)
    for unit in range(len(plan)):
        for index in range(atlas.first_arc[unit], atlas.first_arc[unit + 1]):
            roster.touching[plan[unit], plan[atlas.arcs[index].head]] += 1


@subroutine
def _enrol(plan: Any, roster: Roster) -> None:
    """Sort the units by district."""
    ends = roster.first_member
    for district in range(len(ends)):
        ends[district] = 0
    for unit in range(len(plan)):
        ends[plan[unit]] += 1
    for district in range(1, len(ends)):
        ends[district] += ends[district - 1]
    for unit in range(len(plan) - 1, -1, -1):
        ends[plan[unit]] -= 1
        roster.members[ends[plan[unit]]] = unit


@loop
def _walk(
    atlas: Atlas,
    rules: Rules,
    books: Books,
    roster: Roster,
    forest: Forest,
    bound: int,
    bits: Bits,
    steps: int,
    codes: Ints,
    out: Floats,
) -> int:
    """Return the moves; or, negated, the bound that a proposal needed if it was above ours."""
    moves, frozen = 0, rules.frozen_districts
    for sample in range(out.shape[1]):
        before = moves
        for _ in range(steps):
            a, b = below(bits, rules.districts), below(bits, rules.districts)
            if a == b or not roster.touching[a, b] or frozen[a] or frozen[b]:
                continue
            size = _span(atlas, roster, forest, a, b, bits)
            n = _find_balanced(rules, forest, size)
            seam = _cut_off(atlas, forest, size, forest.balanced[below(bits, n)]) if n else 1
            for i in range(size):
                forest.status[forest.order[i]] = 0
            if n > bound * seam:
                return -((n + seam - 1) // seam)
            if uniform(bits) * (bound * seam) < n:
                # The pair's order is a fair coin, but it also chose the tree's root.
                a, b = (a, b) if below(bits, 2) else (b, a)
                moves += _recombine(atlas, rules, books, roster, forest, size, a, b)
        if len(codes) and (sample == 0 or moves > before):
            rescore_all(books.ledger, books.scores)
        measure(books.scores, books.ledger.counts[CUT_EDGES], codes, out, sample)
    return moves


@inlined
def _span(atlas: Atlas, roster: Roster, forest: Forest, a: int, b: int, bits: Bits) -> int:
    """Draw a uniform spanning tree of two districts, by loop-erased walks. Return its size."""
    parent, status, first = forest.parent, forest.status, roster.first_member
    for district in (a, b):
        for i in range(first[district], first[district + 1]):
            status[roster.members[i]] = 1
    root = roster.members[first[a] + below(bits, first[a + 1] - first[a])]
    forest.order[0], status[root], size = root, 2, 1
    for district in (a, b):
        for i in range(first[district], first[district + 1]):
            unit = start = roster.members[i]
            while status[unit] == 1:
                arcs = atlas.first_arc[unit]
                pick = unsigned(arcs + below(bits, signed(atlas.first_arc[unit + 1] - arcs)))
                # A step out of the union is a loop on the spot, and is erased like any other.
                head = atlas.heads[pick]
                parent[unit] = head
                unit = head if status[head] else unit
            branch, unit = size, start
            while status[unit] == 1:
                forest.order[size], status[unit] = unit, 2
                unit = parent[unit]
                size += 1
            _reverse(forest.order, branch, size - 1)
    return size


@inlined
def _reverse(order: Any, low: int, high: int) -> None:
    while low < high:
        order[low], order[high] = order[high], order[low]
        low, high = low + 1, high - 1


@inlined
def _find_balanced(rules: Rules, forest: Forest, size: int) -> int:
    """List the units whose subtree, and the rest, would each make a district; count them."""
    people, total, n = forest.people_below, 0, 0
    for i in range(size):
        unit = forest.order[i]
        people[unit] = rules.amounts[unit, POPULATION]
        total += people[unit]
    least = max(rules.least_people, total - rules.most_people)
    for i in range(size - 1, 0, -1):
        unit = forest.order[i]
        people[forest.parent[unit]] += people[unit]
        forest.balanced[n] = unit
        n += (people[unit] >= least) & (people[unit] <= total - least)
    return n


@inlined
def _cut_off(atlas: Atlas, forest: Forest, size: int, top: int) -> int:
    """Mark the subtree of ``top``, and count the graph's edges from it to the rest of the union."""
    below_cut, seam = forest.below_cut, 0
    below_cut[forest.order[0]] = False
    for i in range(1, size):
        unit = forest.order[i]
        below_cut[unit] = (unit == top) | below_cut[forest.parent[unit]]
    for i in range(size):
        unit = forest.order[i]
        if below_cut[unit]:
            for index in range(atlas.first_arc[unit], atlas.first_arc[unit + 1]):
                head = atlas.heads[index]
                seam += (forest.status[head] != 0) & (not below_cut[head])
    return seam


@subroutine
def _recombine(
    atlas: Atlas,
    rules: Rules,
    books: Books,
    roster: Roster,
    forest: Forest,
    size: int,
    a: int,
    b: int,
) -> bool:
    """Give the subtree to ``a`` and the rest to ``b``, if that is valid. Say if any moved."""
    ledger, plan, changed = books.ledger, books.ledger.plan, 0
    for i in range(size):
        unit = forest.order[i]
        if plan[unit] != (a if forest.below_cut[unit] else b):
            forest.balanced[changed] = unit
            changed += 1
    _exchange(atlas, rules, ledger, roster, forest.balanced, changed, a, b)
    valid = totals_hold(rules, ledger)
    for district in (a, b):
        valid = valid and (
            not rules.no_holes or is_whole(atlas, plan, books.search, district, False)
        )
    if not valid:
        _exchange(atlas, rules, ledger, roster, forest.balanced, changed, a, b)
        return False
    _enrol(plan, roster)
    return changed > 0


@subroutine
def _exchange(
    atlas: Atlas, rules: Rules, ledger: Ledger, roster: Roster, units: Any, n: int, a: int, b: int
) -> None:
    """Move each of the first ``n`` units to the other of the two districts."""
    for i in range(n):
        unit = units[i]
        old = signed(ledger.plan[unit])
        new, with_old, with_new = a + b - old, 0, 0
        for index in range(atlas.first_arc[unit], atlas.first_arc[unit + 1]):
            arc = atlas.arcs[index]
            other = ledger.plan[arc.head]
            with_old += length_of(atlas, index) * (other == old)
            with_new += length_of(atlas, index) * (other == new)
            ledger.counts[CUT_EDGES] += int(other == old) - int(other == new)
            for district, change in ((old, -1), (new, 1)):
                roster.touching[district, other] += change
                roster.touching[other, district] += change
        transfer(rules, ledger, unit, old, new, with_old, with_new)
    restrain(rules, ledger, a)
    restrain(rules, ledger, b)
