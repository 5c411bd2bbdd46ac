"""No district encloses another."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from treesampler.core.errors import InputError, first_few
from treesampler.kernels.jit import inlined
from treesampler.models.redistricting.graph.adjacency import Adjacency
from treesampler.models.redistricting.graph.contiguity import Search, is_whole
from treesampler.models.redistricting.graph.units import Units, pieces
from treesampler.models.redistricting.rules.rule import Options, Rule, Tallies


@inlined
def has_hole(graph: Adjacency, plan: Any, search: Search, district: int) -> bool:
    """Whether the district cuts some other unit off from the state's border."""
    return not is_whole(graph, plan, search, district, False)


class NoHoles(Rule):
    def __init__(self, units: Units, options: Options) -> None:
        self._units, self.compiled = units, bool(options.get("no_holes"))
        self.on_border = np.zeros(len(units.ids), bool)
        if not self.compiled:
            return
        self.on_border = units.on_border()
        if not self.on_border.any():
            raise InputError(
                "To tell a hole from the outside, the units on the state's border need "
                "'boundary_node' or 'boundary_perim'; this graph has neither."
            )
        self.identity = ("no holes", self.on_border)

    def in_words(self) -> Iterator[str]:
        if self.compiled:
            yield "no district with a hole"

    def obstacles(self, observed: Tallies) -> Iterator[str]:
        units = self._units
        for district, name in enumerate(units.districts if self.compiled else ()):
            outside = units.plan != district
            piece = pieces(len(outside), units.edges[outside[units.edges].all(axis=1)])
            enclosed = outside & ~np.isin(piece, piece[outside & self.on_border])
            if enclosed.any():
                inside = first_few(units.named(np.flatnonzero(enclosed)))
                yield f"District {name} has a hole: it encloses the units {inside}."
