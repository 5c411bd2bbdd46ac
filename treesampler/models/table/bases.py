"""Which moves a family gets, and whether they are known to connect all its tables."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from treesampler.core.kernel import Ints
from treesampler.models.table.family import Axes, Family, Mask, maximal
from treesampler.models.table.lattice import MOST_CELLS, short_moves
from treesampler.models.table.proposals import CUBE, HELD, LISTED, LOOP, Lists, Moves

#: The groups of axes along the sides of a cube.
Pattern = Sequence[Axes]


class Basis(NamedTuple):
    moves: Moves
    complete: bool


def built_in(family: Family, support: Mask, freedom: int | None) -> Basis:
    """The best moves that need no outside program. ``support`` has the cells that can be filled."""
    if family.symmetric:
        return Basis(assemble(family, support, _reversals(support.reshape(family.shape))), True)
    totals = family.level_totals()
    # An axis with one level in use takes no part in any move.
    sizes = {axis: n for axis, t in enumerate(totals) if (n := int(np.count_nonzero(t))) > 1}
    margins = maximal(margin.intersection(sizes) for margin in family.margins)
    patterns: list[Pattern] = []
    planes: list[tuple[int, int, int]] = []
    complete = False
    if family.genotypes:
        patterns, complete = [[frozenset({0}), frozenset({1})]], True
    elif (splits := _splits(margins) if margins else None) is not None:
        free = set(sizes).difference(*margins)
        patterns, complete = [*splits, *([frozenset({axis})] for axis in sorted(free))], True
    elif margins:
        patterns = [[frozenset({axis}) for axis in term] for term in _least_absent(margins, sizes)]
        if len(sizes) == 3:  # No other model on three axes lacks a junction tree.
            a, b, c = sizes
            planes = [(a, b, c), (a, c, b), (b, c, a)]
            complete = 2 in sizes.values() or set(sizes.values()) == {3}
            planes = [plane for plane in planes if min(sizes[plane[0]], sizes[plane[1]]) > 2]
    if family.has_holes:
        complete = len(sizes) == len(margins) == 2
        if complete:
            planes = [(min(sizes), max(sizes), HELD)]

    listed = None
    gaps = support.sum() < math.prod(sizes.values())
    if not complete and (not patterns or ((gaps or freedom == 1) and support.sum() <= MOST_CELLS)):
        listed = spread(short_moves(family.matrix[:, np.flatnonzero(support)]), support)
        # Tables on a line are joined by its shortest step.
        complete = freedom == 1 and listed.shape[0] > 0 and support.sum() <= MOST_CELLS
    return Basis(assemble(family, support, listed, patterns, planes), complete)


def _reversals(support: Mask) -> sparse.csr_array:
    """For each cell above the diagonal, the move from its mirror image to it."""
    rows, columns = np.nonzero(np.triu(support, 1))
    cells = np.ravel_multi_index(([rows, columns], [columns, rows]), support.shape).T.ravel()
    entries = np.tile([1, -1], len(rows)), cells, 2 * np.arange(len(rows) + 1)
    return sparse.csr_array(entries, shape=(len(rows), support.size))


def spread(moves: sparse.csr_array, support: Mask) -> sparse.csr_array:
    """Moves on the cells of the support, as moves on all cells."""
    entries = moves.data, np.flatnonzero(support)[moves.indices], moves.indptr
    return sparse.csr_array(entries, shape=(moves.shape[0], support.size))


def _splits(margins: Sequence[Axes]) -> list[Pattern] | None:
    """The two sides of each edge of a junction tree, or ``None`` if the model has no such tree.

    Exchanging one side between two cells that agree on the separator is Dobra's Markov basis.
    """
    everything = frozenset().union(*margins)
    behind = {margin: margin for margin in margins}
    splits: list[Pattern] = []
    while len(behind) > 1:
        for leaf, parent in itertools.permutations(behind, 2):
            if all(leaf & other <= parent for other in behind if other != leaf):
                break
        else:
            return None
        side = behind.pop(leaf)
        behind[parent] |= side
        splits.append([side - parent, everything - side])
    return splits


def _least_absent(margins: Sequence[Axes], axes: dict[int, int]) -> Iterator[Axes]:
    """The smallest interactions that the model lacks. Their cubes span all moves."""

    def present(term: Axes) -> bool:
        return any(term <= margin for margin in margins)

    for size in range(1, max(map(len, margins)) + 2):
        for term in map(frozenset, itertools.combinations(axes, size)):
            if not present(term) and all(present(term - {axis}) for axis in term):
                yield term


def assemble(
    family: Family,
    support: Mask,
    listed: sparse.csr_array | None = None,
    patterns: Sequence[Pattern] = (),
    planes: Sequence[tuple[int, int, int]] = (),
) -> Moves:
    """Moves as the compiled loop reads them. A plane is two axes of loops, and their mirror."""
    shape = family.shape
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    levels, partners = [], []
    for totals, stride in zip(family.level_totals(), strides, strict=True):
        used = np.flatnonzero(totals)
        shares = totals[used] / max(1, totals.sum())
        levels.append(used * stride)
        partners.append(np.repeat(used * stride, 1 + (4 * len(used) * shares).astype(int)))

    groups = np.full((len(patterns), len(shape)), HELD, np.int64)
    for row, pattern in zip(groups, patterns, strict=True):
        for group, axes in enumerate(pattern):
            row[list(axes)] = group

    neighbours: list[Ints] = []
    offsets: list[int] = []
    mirrors: list[int] = []
    for down, across, mirror in planes:
        others = set(range(len(shape))) - {down, across}
        edges, first = np.asarray(support.reshape(shape).any(axis=tuple(others))), len(offsets)
        neighbours += [first + shape[down] + np.flatnonzero(row) for row in edges]
        neighbours += [first + np.flatnonzero(column) for column in edges.T]
        fixed = sum(int(levels[axis][0]) for axis in others - {mirror})
        offsets += [fixed + level * strides[down] for level in range(shape[down])]
        offsets += [level * strides[across] for level in range(shape[across])]
        mirrors += [mirror] * (len(offsets) - first)

    if listed is None:
        listed = sparse.csr_array((0, support.size), dtype=np.int64)
    # In a large table with few gaps, loops are long, mostly refused, and seldom needed.
    cubes = 1 + len(offsets) // 32 if support.mean() > 0.5 else 1
    weights = [cubes * bool(patterns), bool(planes), listed.shape[0] > 0]
    return Moves(
        np.repeat(np.array([CUBE, LOOP, LISTED], np.int64), weights),
        _lists(levels),
        _lists(partners),
        groups,
        _lists(neighbours),
        np.array(offsets, np.int64),
        np.array(mirrors, np.int64),
        Lists(listed.indptr.astype(np.int64), listed.indices.astype(np.int64)),
        listed.data.astype(np.int64),
        max(
            len(shape),
            2 ** max(map(len, patterns), default=0),
            2 * len(offsets),
            int(np.diff(listed.indptr).max(initial=0)),
        ),
    )


def _lists(lists: Sequence[Ints]) -> Lists:
    starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return Lists(starts, np.concatenate([np.empty(0, np.int64), *lists]))
