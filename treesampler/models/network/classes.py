"""Classes of stubs, within which the switches stay when the null fixes more than the degrees.

A stub's class is the blocks of its edge's two ends, and whether that edge is returned. Each vertex
holds its stubs in order of class, so a stub has the same class in every graph of the null.
"""

from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from treesampler.core.kernel import Ints

Indices = npt.NDArray[np.uint32]
_NONE = np.empty(0, np.uint32)
#: About one draw in so many lands in a bucket that holds the end of a class.
_BUCKETS_EACH = 64


class Classes(NamedTuple):
    """The arrays are empty where the null has no use for them."""

    #: The stubs that can be drawn. Class c has those from ``bounds[c]`` to ``bounds[c + 1]``.
    order: Indices = _NONE
    bounds: Indices = _NONE
    #: By ``place >> shift``: the first class that such a place in ``order`` can be in.
    buckets: Indices = _NONE
    shift: int = 0
    #: With mutual pairs fixed, by stub: whether it is the tail of a single edge.
    is_tail: npt.NDArray[np.bool_] = np.empty(0, bool)

    @classmethod
    def of(cls, by_stub: Ints) -> Self:
        """From the class of each stub that can be drawn."""
        order = np.argsort(by_stub, kind="stable")
        bounds = np.append(np.unique(by_stub[order], return_index=True)[1], len(order))
        shift = (len(order) // (_BUCKETS_EACH * len(bounds))).bit_length()
        buckets = bounds.searchsorted(np.arange(0, len(order), 1 << shift), "right") - 1
        return cls(
            order.astype(np.uint32), bounds.astype(np.uint32), buckets.astype(np.uint32), shift
        )


class Fold(NamedTuple):
    """With mutual pairs fixed, the chain walks on the undirected graph of the joined pairs.

    One search then shows whether two nodes are joined either way. Classes hold the directions.
    """

    #: By stub of the undirected graph, that of the directed one; and the other way round.
    kept: Indices = _NONE
    source: Indices = _NONE

    @classmethod
    def of(cls, by_stub: Ints, nodes_by_stub: Indices) -> Self:
        # A node lists its mutual pairs in one order among the edges that leave it and that enter.
        leaving, entering = np.flatnonzero(by_stub & 1).reshape(2, -1)
        kept = np.delete(np.arange(len(by_stub)), entering)
        kept = kept[np.argsort(nodes_by_stub[kept], kind="stable")]
        source = np.empty(len(by_stub), np.uint32)
        source[kept] = np.arange(len(kept))
        source[entering] = source[leaving]
        return cls(kept.astype(np.uint32), source)


def by_class(edges: Ints, blocks: Ints, directed: bool, mutual: bool) -> tuple[Ints, Ints]:
    """Sorted edges in order of class; and the class of each stub, if they are filled in so.

    A class is an odd number if its edges are returned and ``mutual`` holds that fixed.
    """
    n, count = len(blocks), int(blocks.max()) + 1
    returned = np.isin(edges @ (n, 1), edges @ (1, n)) if mutual else np.zeros(len(edges), bool)
    sides = blocks[edges]
    pairs = (sides if directed else np.sort(sides, axis=1)) @ (count, 1)
    order = np.argsort(2 * pairs + returned, kind="stable")
    edges, sides = edges[order], sides[order]
    of_ends: Ints = np.add(2 * (sides * count + sides[:, ::-1]), returned[order, None])
    of_ends[:, 1] += 2 * count**2 * directed
    vertices = edges + np.array([0, n * directed])
    return edges, of_ends.ravel()[np.argsort(vertices.ravel(), kind="stable")]
