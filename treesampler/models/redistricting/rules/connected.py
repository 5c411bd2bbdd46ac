"""Every district is connected. Each chain sees to that in its own way."""

from collections.abc import Iterator

import numpy as np

from treesampler.core.errors import first_few
from treesampler.models.redistricting.graph.units import Units, pieces
from treesampler.models.redistricting.rules.rule import Rule, Tallies


class Connected(Rule):
    def __init__(self, units: Units) -> None:
        self._units = units

    def obstacles(self, observed: Tallies) -> Iterator[str]:
        units = self._units
        inner = units.plan[units.edges[:, 0]] == units.plan[units.edges[:, 1]]
        piece = pieces(len(units.ids), units.edges[inner])
        if piece.max() + 1 == len(units.districts):
            return
        for district, name in enumerate(units.districts):
            members = np.flatnonzero(units.plan == district)
            strays = members[piece[members] != np.bincount(piece[members]).argmax()]
            if len(strays):
                yield (
                    f"District {name} is not connected: {len(strays):,} unit(s) lie apart from the "
                    f"rest of it: {first_few(units.named(strays))}. Correct the plan, or join them "
                    "by extra edges (--extra-edges FILE)."
                )
