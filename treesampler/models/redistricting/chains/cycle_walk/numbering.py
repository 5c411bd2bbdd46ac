"""An order of the units in which those that are near on the map are near in memory.

It is a recursive bisection: each part is put in breadth-first order from one of its far ends, and
cut in half. Banded orders, such as Cuthill and McKee's, scatter a small region over many pages.
"""

from typing import Any

import numpy as np

from treesampler.kernels.jit import inlined, loop, signed
from treesampler.models.redistricting.graph.adjacency import Adjacency

#: Parts of this size lie in a few cache lines, in any order.
_SMALLEST = 16


def local_order(graph: Adjacency) -> Any:
    n = len(graph.first_arc) - 1
    order = np.arange(n, dtype=np.uint32)
    _bisect(graph, order, np.empty_like(order), np.zeros(n, bool))
    return order


@loop
def _bisect(graph: Adjacency, order: Any, queue: Any, waiting: Any) -> None:
    n, size = len(order), _SMALLEST
    while size < n:
        size *= 2
    while size >= _SMALLEST:
        for start in range(0, n, size):
            # The first search ends far from where it began, and the second begins there.
            for _ in range(2):
                _search(graph, order, queue, waiting, start, min(start + size, n))
        size //= 2


@inlined
def _search(graph: Adjacency, order: Any, queue: Any, waiting: Any, start: int, stop: int) -> None:
    """Put a part in breadth-first order from its last unit, one connected piece after another."""
    for i in range(start, stop):
        waiting[order[i]] = True
    taken = found = start
    for i in range(stop - 1, start - 1, -1):
        if waiting[order[i]]:
            queue[found], waiting[order[i]] = order[i], False
            found += 1
        while taken < found:
            unit = signed(queue[taken])
            taken += 1
            for arc in range(graph.first_arc[unit], graph.first_arc[unit + 1]):
                head = graph.heads[arc]
                if waiting[head]:
                    queue[found], waiting[head] = head, False
                    found += 1
    for i in range(start, stop):
        order[i] = queue[i]
