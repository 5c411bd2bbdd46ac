"""The rule on holes, decided on the graph of districts and not of units.

Every district is connected. So one has no hole exactly when, without it, every other district is
still joined through districts to one that reaches the state's border.
"""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Ints
from treesampler.kernels.intrinsics import seldom
from treesampler.kernels.jit import inlined, signed, subroutine
from treesampler.models.redistricting.chains.cycle_walk.boundaries import PAIRS, Boundaries


class Border(NamedTuple):
    #: By district, its units on the state's border.
    units: Ints
    #: Room to join districts into groups. The last place is the world beyond the border.
    leader: Ints


def new_border(on_border: Any, plan: Any, districts: int) -> Border:
    units = np.bincount(plan[on_border], minlength=districts).astype(np.int64)
    return Border(units, np.empty(districts + 1, np.int64))


@subroutine
def encloses_another(boundaries: Boundaries, border: Border, district: int) -> bool:
    seldom()
    k, leader = boundaries.districts, border.leader
    apart, leader[k] = 0, k
    for other in range(k):
        leader[other] = k if border.units[other] else other
        apart += other != district and not border.units[other]
    for i in range(boundaries.counts[PAIRS]):
        a, b = divmod(signed(boundaries.adjacent[i]), k)
        if district not in (a, b):
            a, b = _leader(leader, a), _leader(leader, b)
            leader[a] = b
            apart -= a != b
    return apart > 0


@inlined
def _leader(leader: Ints, group: int) -> int:
    while leader[group] != group:
        leader[group] = leader[leader[group]]
        group = leader[group]
    return group
