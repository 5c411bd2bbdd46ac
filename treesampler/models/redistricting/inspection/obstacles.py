"""Everything that stands between a plan and its test, found in one pass."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints
from treesampler.models.redistricting.graph.units import ADDED_EDGE, Units
from treesampler.models.redistricting.inspection import connectivity, diagnoses
from treesampler.models.redistricting.rules.connected import Connected
from treesampler.models.redistricting.rules.rule import Options
from treesampler.models.redistricting.rules.valid_plans import ValidPlans

T = TypeVar("T")

_MOST_ODD = 10
STRAYS = ("link", "move")
#: Options that read data of their own, and so can each fail for a reason of their own.
_SEPARATE = ("compactness", "no_holes", "frozen", "group_floor", "penalties")


class PlanCheck:
    """The units, mended as ``options`` ask, and the obstacles that are left.

    ``options`` are those of `redistricting`. Without a plan or a population, as much is checked as
    can be.
    """

    def __init__(
        self,
        graph: Any,
        plan: str | Mapping[Any, Any] | None,
        population: str | None,
        elections: Sequence[tuple[str, str]],
        options: Options,
    ) -> None:
        if options.get("strays") is not None:
            checks.choice(options["strays"], "strays", STRAYS)
        self._found: list[str] = []
        self._added: list[Ints] = []
        #: What a saved graph must say of the edges that were added.
        self._on_edges: dict[str, list[str]] = {"changes": [], "caveats": []}
        counted = [population, *(n for pair in elections for n in pair)] if population else []
        unassigned = options.get("unassigned", ())
        units = None if plan is None else self._try(lambda: Units(graph, plan, counted, unassigned))
        self.has_plan = units is not None
        self.units = units = units or Units(graph, None, counted)
        self._found += units.obstacles
        self.people = None if population is None else self._numbers(population)
        #: The votes of those elections whose columns can be read.
        self.votes = {pair: found for pair in elections if (found := self._election(pair))}
        self._note_split_units(getattr(plan, "split_units", None))
        self._odd: dict[int, str] = {}
        self._moved = False
        self._connect(options)
        self._valid: ValidPlans | None = None
        if self.has_plan and population is not None and self.people is not None:
            self._valid = self._rules(population, options)

    def valid_plans(self) -> ValidPlans:
        """The rules, to which statistics may still add columns. `refuse_obstacles` must follow."""
        if self._found or self._valid is None:
            raise refusal(self.obstacles() or ["A test needs a plan and a population."])
        return self._valid

    def refuse_obstacles(self) -> None:
        if obstacles := self.obstacles():
            raise refusal(obstacles)

    def obstacles(self) -> list[str]:
        """Every reason why the plan cannot be tested as it is, each with its remedy."""
        found = list(dict.fromkeys([*self._found, *self._broken_rules()]))
        # An odd district's strays are passed over for its likelier fault, which may be allowed.
        return found or (self._valid.obstacles() if self._valid else [])

    def add_edges_to(self, graph: Any) -> None:
        """Write the edges that were added into the graph, with what a result says of them."""
        for edges in self._added:
            graph.add_edges_from(map(self.units.named, edges), **ADDED_EDGE)
        for key, sentences in self._on_edges.items():
            if sentences:
                graph.graph[key] = [*graph.graph.get(key, ()), *sentences]

    def _try(self, action: Callable[[], T]) -> T | None:
        try:
            return action()
        except InputError as error:
            self._found.append(str(error))
            return None

    def _numbers(self, name: str) -> Floats | None:
        if (values := self._try(lambda: self.units.numbers(name))) is not None:
            self.units.warnings += diagnoses.unmatched_warnings(self.units, name)
        return values

    def _election(self, pair: tuple[str, str]) -> tuple[Floats, Floats] | None:
        first, second = map(self._numbers, pair)
        if first is None or second is None:
            return None
        terms = self.units.attributes.terms
        if both := sorted(set(terms(pair[0])) & set(terms(pair[1]))):
            self._found.append(f"The column {both[0]!r} counts for both parties. Correct --votes.")
        elif doubt := diagnoses.shares_as_votes(pair, (first, second), self.people):
            (self._found if doubt[0] else self.units.warnings).append(doubt[1])
        return first, second

    def _note_split_units(self, split: Mapping[Hashable, float] | None) -> None:
        """Say how many people district polygons would have put in another district."""
        if split and self.people is not None and self.people.any():
            moved = np.dot([split.get(unit, 0.0) for unit in self.units.ids], self.people)
            self.units.caveats.append(
                f"The plan tested is not quite the plan drawn, whose lines split {len(split):,} "
                f"unit(s). Going by area, about {moved:,.0f} people, or "
                f"{100 * moved / self.people.sum():.2g} %, are counted in another district."
            )

    def _connect(self, options: Options) -> None:
        units, strays = self.units, options.get("strays") if self.has_plan else None
        if self.has_plan and self.people is not None:
            self._odd = diagnoses.odd_districts(units, self.people)
        if options.get("connect_islands") and (found := connectivity.island_edges(units)):
            self._add(*found)
        if strays == "link":
            self._add(*connectivity.stray_edges(units, self.people), connectivity.LINKED_CAVEAT)
        elif strays == "move":
            self._moved = connectivity.move_strays(units, self.people)
        found = connectivity.island_edges(units)
        self._found += connectivity.islands_obstacle(units, self.people, found is not None)
        if self.has_plan:
            # Only the strays that joining the islands would leave need a flag of their own.
            edges = np.vstack([units.edges, found[0]]) if found else units.edges
            if apart := list(connectivity.strays_obstacle(units, edges, self.people, self._odd)):
                self._found += apart
            else:
                units.warnings += connectivity.bridge_warnings(units)

    def _add(self, edges: Ints, sentence: str, *caveats: str) -> None:
        if len(edges):
            self.units.add_edges(edges)
            self._added.append(edges)
            self.units.changes.append(sentence)
            self.units.caveats += [c for c in caveats if c not in self.units.caveats]
            self._on_edges["changes"].append(sentence)
            self._on_edges["caveats"] += caveats

    def _rules(self, population: str, options: Options) -> ValidPlans | None:
        """All the rules; failing that, those that can be stated, so that they are still checked."""

        def attempt(chosen: Options) -> ValidPlans | None:
            return self._try(lambda: ValidPlans(self.units, population, chosen, list(self.votes)))

        if valid := attempt(options):
            return valid
        usable = {key: value for key, value in options.items() if key not in _SEPARATE}
        if not attempt(usable):
            usable = {}
        separate = [{key: options[key]} for key in _SEPARATE if key in options]
        for option in [option for option in separate if attempt(usable | option)]:
            usable |= option
        return attempt(usable)

    def _broken_rules(self) -> Iterator[str]:
        if (valid := self._valid) is None or self.people is None or not valid.obstacles():
            return
        for rule in valid.each:
            broken = [] if isinstance(rule, Connected) else list(rule.obstacles(valid.observed))
            if broken and rule is valid.population:
                broken = self._causes(broken[0], self.people)
            yield from broken

    def _causes(self, unequal: str, people: Floats) -> list[str]:
        """Why the populations are too unequal, if more can be said than that they are."""
        if self._odd:
            return list(self._odd.values())[:_MOST_ODD]
        if self._moved:
            return [f"{unequal} Strays were moved; --strays link keeps the populations."]
        return list(diagnoses.multi_member(self.units, people)) or [unequal]


def with_added_edges(graph: Any, options: Options) -> Any:
    """The graph that a test with these options uses; a copy, if they add edges."""
    if not options.get("connect_islands") and options.get("strays") != "link":
        return graph
    mending = {key: options[key] for key in ("connect_islands", "strays", "unassigned")}
    check = PlanCheck(graph, options["plan"], options["population"], (), mending)
    check.add_edges_to(copy := graph.copy())
    return copy


def elections_of(votes: Sequence[Any]) -> list[tuple[str, str]]:
    """One pair of columns, or several, as a list of pairs."""
    pairs = [votes] if votes and isinstance(votes[0], str) else list(votes)
    if any(isinstance(pair, str) or len(pair) != 2 or pair[0] == pair[1] for pair in pairs):
        raise InputError("votes must be two different columns, or a list of such pairs.")
    if len({pair[0] for pair in pairs}) < len(pairs):
        raise InputError("Each election must have a first column of its own, which names it.")
    return [(first, second) for first, second in pairs]


def refusal(obstacles: Sequence[str]) -> InputError:
    if len(obstacles) == 1:
        return InputError(obstacles[0])
    listed = " ".join(f"({number}) {text}" for number, text in enumerate(obstacles, 1))
    return InputError(f"{len(obstacles)} obstacles. {listed}")
