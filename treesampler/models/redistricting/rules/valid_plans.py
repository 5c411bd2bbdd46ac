"""All the rules of one problem: compiled for the chains, and in words."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from treesampler.models.redistricting.graph.adjacency import Adjacency, build_adjacency
from treesampler.models.redistricting.graph.units import Units
from treesampler.models.redistricting.rules.columns import Columns
from treesampler.models.redistricting.rules.compactness import Compactness
from treesampler.models.redistricting.rules.connected import Connected
from treesampler.models.redistricting.rules.counties import Counties
from treesampler.models.redistricting.rules.frozen import Frozen
from treesampler.models.redistricting.rules.group import GroupFloor
from treesampler.models.redistricting.rules.holes import NoHoles
from treesampler.models.redistricting.rules.partition import Partition, Rules, new_partition
from treesampler.models.redistricting.rules.penalties import Penalties
from treesampler.models.redistricting.rules.population import Population
from treesampler.models.redistricting.rules.rule import Limit, Options, Rule


class ValidPlans:
    """Statistics may add to ``columns`` and ``counties`` until `graph` or `rules` is first read."""

    def __init__(
        self,
        units: Units,
        population: str,
        options: Options,
        elections: Sequence[tuple[str, str]] = (),
    ) -> None:
        self.units = units
        self.columns = Columns(units, population, elections)
        self.population = Population(self.columns, options)
        self.compactness = Compactness(self.columns, options)
        self.frozen = Frozen(units, options)
        self.counties = Counties(units, options)
        self.no_holes = NoHoles(units, options)
        self.group_floor = GroupFloor(self.columns, options)
        self.penalties = Penalties(self.columns, self.counties, options)
        #: The most basic first.
        self.each: tuple[Rule, ...] = (
            Connected(units),
            self.population,
            self.compactness,
            self.frozen,
            self.counties,
            self.no_holes,
            self.group_floor,
        )

    @cached_property
    def graph(self) -> Adjacency:
        fixed = self.frozen.compiled[self.units.plan] | self.counties.unmovable()
        return build_adjacency(
            self.units.edges, self.columns.lengths, fixed, self.no_holes.on_border
        )

    @cached_property
    def rules(self) -> Rules:
        return Rules(
            len(self.units.districts),
            np.column_stack(self.columns.amounts),
            self.columns.geometric,
            self.population.compiled,
            self.compactness.compiled,
            self.counties.compiled,
            self.group_floor.compiled,
            self.frozen.compiled,
            self.no_holes.compiled,
            bool(len(self.penalties.compiled)),
            self.penalties.compiled,
        )

    @property
    def observed(self) -> Partition:
        return self._counted[0]

    def obstacles(self) -> list[str]:
        """Every way in which the observed plan breaks a rule."""
        observed, valid = self._counted
        return [] if valid else [text for rule in self.each for text in rule.obstacles(observed)]

    def limits(self) -> list[Limit]:
        return [limit for rule in self.each for limit in rule.limits(self.observed)]

    def in_words(self) -> str:
        phrases = [phrase for rule in self.each for phrase in rule.in_words()]
        return f"plans of {len(self.units.districts)} connected districts with {listed(phrases)}"

    def identity(self) -> tuple[Any, ...]:
        """The options and the data that fix the valid plans and their energy."""
        options = list(
            filter(None, [*(rule.identity for rule in self.each), self.penalties.identity])
        )
        columns = self.columns
        scales = columns.length_quantum, columns.area_quantum
        return options, self.units.edges, columns.lengths, columns.amounts, scales

    @cached_property
    def _counted(self) -> tuple[Partition, bool]:
        return new_partition(self.graph, self.rules, self.units.plan.astype(np.uint16))


def listed(phrases: Sequence[str]) -> str:
    return phrases[0] if len(phrases) == 1 else f"{', '.join(phrases[:-1])} and {phrases[-1]}"
