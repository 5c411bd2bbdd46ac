"""Moving several units at once between two districts."""

from typing import Any

from treesampler.kernels.jit import signed, subroutine
from treesampler.models.redistricting.graph.adjacency import Adjacency, length_of
from treesampler.models.redistricting.rules.partition import Partition, Rules, move_unit, refresh


@subroutine
def count_touching(graph: Adjacency, plan: Any, touching: Any) -> None:
    """Add to ``touching[a, b]`` the edges between the districts a and b."""
    for unit in range(len(plan)):
        for index in range(graph.first_arc[unit], graph.first_arc[unit + 1]):
            touching[plan[unit], plan[graph.arcs[index].head]] += 1


@subroutine
def exchange(
    graph: Adjacency,
    rules: Rules,
    partition: Partition,
    touching: Any,
    units: Any,
    n: int,
    a: int,
    b: int,
) -> None:
    """Move each of the first ``n`` units to the other of two districts. A second call undoes it."""
    for i in range(n):
        unit = units[i]
        old = signed(partition.plan[unit])
        new, with_old, with_new = a + b - old, 0, 0
        for index in range(graph.first_arc[unit], graph.first_arc[unit + 1]):
            other = partition.plan[graph.arcs[index].head]
            with_old += length_of(graph, index) * (other == old)
            with_new += length_of(graph, index) * (other == new)
            partition.cut_edges[0] += int(other == old) - int(other == new)
            for district, change in ((old, -1), (new, 1)):
                touching[district, other] += change
                touching[other, district] += change
        move_unit(rules, partition, unit, old, new, with_old, with_new)
    refresh(rules, partition, a)
    refresh(rules, partition, b)
