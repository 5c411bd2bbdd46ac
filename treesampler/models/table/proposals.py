"""Drawing a move. No draw looks at the table, so with a fair sign every proposal is symmetric."""

from typing import NamedTuple

from treesampler.core.kernel import Ints
from treesampler.kernels.jit import Bits, below, inlined, subroutine

CUBE, LOOP, LISTED = range(3)
#: In a pattern: an axis on which all the cells of the move have one level.
HELD = -1


class Lists(NamedTuple):
    """Lists of integers; list i is ``items[starts[i] : starts[i + 1]]``."""

    starts: Ints
    items: Ints


class Moves(NamedTuple):
    """Three kinds of move. An *offset* is a level times its axis's stride; a cell is their sum."""

    #: The kinds that are in use, each as often as it is to be drawn.
    kinds: Ints
    #: By axis: the offsets of the levels that have counts, once each; and again, the full ones
    #: more often. A move that pairs a rare level with a full one is seldom refused.
    levels: Lists
    partners: Lists
    #: Cubes. Each row puts the axes into groups 0, 1, ..., or holds them.
    patterns: Ints
    #: Loops. A bipartite graph of the levels of two axes, whose edges are cells: by vertex, its
    #: neighbours, its offset, and the third axis on which the loop is mirrored, or `HELD`.
    neighbours: Lists
    offsets: Ints
    mirrors: Ints
    #: Listed moves: the cells of each, and the change at each of those.
    listed: Lists
    changes: Ints
    #: Room enough for the cells of any move.
    longest: int


class Proposal(NamedTuple):
    """Room for one move."""

    cells: Ints
    changes: Ints
    spare: Ints


@inlined
def _length(lists: Lists, index: int) -> int:
    length: int = lists.starts[index + 1] - lists.starts[index]
    return length


@inlined
def _pick(lists: Lists, index: int, bits: Bits) -> int:
    item: int = lists.items[lists.starts[index] + below(bits, _length(lists, index))]
    return item


@inlined
def _mirror(move: Proposal, size: int, shift: int) -> int:
    """Add to a move its negative, ``shift`` cells further on."""
    for i in range(size):
        move.cells[size + i], move.changes[size + i] = move.cells[i] + shift, -move.changes[i]
    return 2 * size


@inlined
def _cube(moves: Moves, bits: Bits, move: Proposal) -> int:
    """Alternate ±1 on the corners of a box, with a side along each group of axes."""
    patterns, corner = moves.patterns, move.spare
    pattern = below(bits, len(patterns)) if len(patterns) > 1 else 0
    move.cells[0], move.changes[0], size, groups = 0, 1, 1, 0
    for axis in range(patterns.shape[1]):
        corner[axis] = _pick(moves.levels, axis, bits)
        move.cells[0] += corner[axis]
        groups = max(groups, patterns[pattern, axis] + 1)
    for group in range(groups):
        side = 0
        while not side:
            for axis in range(patterns.shape[1]):
                if patterns[pattern, axis] == group:
                    side += _pick(moves.partners, axis, bits) - corner[axis]
        size = _mirror(move, size, side)
    return size


@subroutine
def _loop(moves: Moves, bits: Bits, move: Proposal) -> int:
    """Walk along rows and columns until the path meets itself, and alternate ±1 around the loop."""
    path, end, start = move.spare, 0, 0
    path[0] = below(bits, len(moves.offsets))
    while start == end:
        if _length(moves.neighbours, path[end]) < 2:
            return 0
        vertex = _pick(moves.neighbours, path[end], bits)
        if end and vertex == path[end - 1]:
            continue
        end, start = end + 1, 0
        path[end] = vertex
        while path[start] != vertex:
            start += 1
    size, axis = end - start, moves.mirrors[path[0]]
    first = second = 0
    while axis != HELD and first == second:
        first, second = _pick(moves.levels, axis, bits), _pick(moves.partners, axis, bits)
    for i in range(size):
        move.cells[i] = first + moves.offsets[path[start + i]] + moves.offsets[path[start + i + 1]]
        move.changes[i] = 1 - 2 * (i & 1)
    return size if axis == HELD else _mirror(move, size, second - first)


@inlined
def _listed(moves: Moves, bits: Bits, move: Proposal) -> int:
    index = below(bits, len(moves.listed.starts) - 1)
    start, size = moves.listed.starts[index], _length(moves.listed, index)
    for i in range(size):
        move.cells[i], move.changes[i] = moves.listed.items[start + i], moves.changes[start + i]
    return size


@inlined
def propose(moves: Moves, bits: Bits, move: Proposal) -> int:
    """Write a move, and return how many cells it has; 0 if the draw came to nothing."""
    kind = moves.kinds[below(bits, len(moves.kinds)) if len(moves.kinds) > 1 else 0]
    if kind == CUBE:
        return _cube(moves, bits, move)
    return _loop(moves, bits, move) if kind == LOOP else _listed(moves, bits, move)
