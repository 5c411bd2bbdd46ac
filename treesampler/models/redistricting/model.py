"""The redistricting problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Statistic
from treesampler.core.problem import Details, Problem, View
from treesampler.kernels.compiled import Statistics, chosen_statistics
from treesampler.models.redistricting.chains.catalogue import CHAINS, DEFAULT_BOUND, chain_options
from treesampler.models.redistricting.chains.kernel import (
    OfTotals,
    PlanKernel,
    PlanSpace,
    PlanStatistic,
    StepsWithin,
)
from treesampler.models.redistricting.graph.units import Units
from treesampler.models.redistricting.null import caveats_of, null_in_words
from treesampler.models.redistricting.rules.columns import VOTES
from treesampler.models.redistricting.rules.population import DEFAULT_TOLERANCE
from treesampler.models.redistricting.rules.valid_plans import ValidPlans
from treesampler.models.redistricting.statistics.catalogue import (
    DEFAULT_MARGIN,
    STATISTICS,
    settings_for,
)
from treesampler.models.redistricting.statistics.values import KINDS, TIE_TOLERANCE

_BOX_PLOT_SAMPLES = 500


def redistricting(
    graph: Any,
    *,
    plan: str | Mapping[Any, Any],
    population: str,
    votes: Sequence[str] | Sequence[Sequence[str]] = (),
    statistic: Statistics | None = None,
    alternative: str | Mapping[str, str] | None = None,
    chain: str = "flip",
    pop_tolerance: float = DEFAULT_TOLERANCE,
    compactness: Mapping[str, float] | None = None,
    frozen: Sequence[Any] = (),
    county: str | None = None,
    whole_counties: bool = False,
    allow_fewer_splits: bool = False,
    max_split_counties: int | None = None,
    no_holes: bool = False,
    group_floor: tuple[str, str, float, int] | None = None,
    totals: Sequence[str] = (),
    bound: int = DEFAULT_BOUND,
    county_weight: float = 1.0,
    penalties: Sequence[tuple[Any, ...]] | Mapping[str, float] = (),
    group: tuple[str, str, float] | None = None,
    competitive_margin: float = DEFAULT_MARGIN,
) -> Problem:
    """Test a districting plan against all the plans that meet the same rules.

    A state is an array of each unit's district; ``problem.kernel.assignment(state)`` gives it as a
    dict with the plan's own labels.

    Parameters
    ----------
    graph : networkx.Graph
        The units and their adjacency. A compactness limit needs ``area`` on the nodes,
        ``boundary_perim`` on those at the state's border, and ``shared_perim`` on the edges.
    plan, population
        Columns (node attributes). The plan may also be a dict from unit to district.
    votes
        The columns of the first party and of the second; or several such pairs, in which case
        each statistic is named ``"statistic:first column"``.
    statistic
        One or more of ``"mean-median"`` (the default, if there are votes), ``"variance"``,
        ``"efficiency-gap"``, ``"seats"``, ``"partisan-bias"``, ``"declination"``,
        ``"lopsided-wins"``, ``"competitive-districts"``, ``"cut-edges"``, ``"split-counties"``,
        ``"polsby-popper"`` and ``"group-districts"``; or functions of a dict from column to the
        array of the districts' totals.
    alternative
        By default, each statistic's tail against the first party.
    chain
        ``"flip"``, uniform on valid plans; or ``"cycle-walk"`` or the much slower ``"recom"``,
        which weight them by their districts' spanning trees.
    pop_tolerance
        How far a district may be from the mean population; 0.02 is 2 %.
    compactness
        Upper limits on any of ``"perimeter"``, ``"l1"``, ``"l2"`` and ``"linf"``.
    frozen
        Districts that stay as they are.
    county, whole_counties, max_split_counties
        The counties' column; whether those that the plan keeps whole must stay whole, and the rest
        split; and a cap on the number that are split.
    allow_fewer_splits
        With ``whole_counties``, let a split county become whole, as the published analysis of
        Pennsylvania does. **The p-value can then be too small.**
    no_holes
        Whether no district may enclose another.
    group_floor
        ``(group, total, share, n)``: in at least n districts, the column ``group`` is at least
        ``share`` of the column ``total``.
    totals
        Further columns to add up for the user's own statistics.
    bound
        ReCom's B. A smaller one moves more often, and one that is too small is an error.
    county_weight
        For the cycle walk, the weight of an edge inside a county. Above 1, samples tend to keep
        counties whole.
    penalties
        For flip and the cycle walk, terms of an energy J, so that a plan's weight is multiplied by
        exp(−J). Each is ``(term, strength)`` for ``"split-counties"``, ``"l1"`` or
        ``"polsby-popper"``, or ``(term, strength, group, total, share)`` for ``"hinge"`` or
        ``"inverse-hinge"``. The first kind may also be given as a dict.
    group
        ``(group, total, share)`` for ``"group-districts"``; by default, those of ``group_floor``.
    competitive_margin
        For ``"competitive-districts"``, how far from ½ a competitive district's share may be.

    Examples
    --------
    >>> import networkx as nx, treesampler as ts
    >>> grid = nx.grid_2d_graph(6, 6)
    >>> for (x, y), unit in grid.nodes(data=True):
    ...     unit.update(people=1, A=x, B=5 - x, district=x // 2)
    >>> problem = ts.redistricting(
    ...     grid, plan="district", population="people", votes=("A", "B"),
    ...     statistic="variance", pop_tolerance=0.2,
    ... )
    >>> ts.run(problem, ts.split_star(999, 1000), seed=1).pvalue < 0.02
    True
    """
    checks.choice(chain, "chain", CHAINS)
    elections = _elections(votes)
    default = "mean-median" if elections else "cut-edges"
    chosen = chosen_statistics(default if statistic is None else statistic, STATISTICS)
    options = {
        "pop_tolerance": pop_tolerance,
        "compactness": compactness,
        "frozen": frozen,
        "county": county,
        "whole_counties": whole_counties,
        "allow_fewer_splits": allow_fewer_splits,
        "max_split_counties": max_split_counties,
        "no_holes": no_holes,
        "group_floor": group_floor,
        "penalties": penalties,
    }
    units = Units(graph, plan, [population, *(name for pair in elections for name in pair)])
    valid = ValidPlans(units, population, options, elections)
    built_in = [item for item in chosen.values() if isinstance(item, str)]
    settings = settings_for(built_in, valid, len(elections), group, competitive_margin)
    for name in totals:
        valid.columns.add(name)
    own_options = chain_options(chain, valid, bound, county_weight)
    if obstacles := valid.obstacles():
        raise InputError(obstacles[0])
    names = valid.columns.places, units.ids, units.districts
    kernel = CHAINS[chain](PlanSpace(valid.graph, valid.rules, settings, *names), own_options)
    observed = units.plan.astype(np.uint16)
    functions, tails, meanings = _statistics(kernel, chosen, elections)
    views, arrays = _pictures(graph, valid, bool(elections))
    return Problem(
        observed,
        kernel,
        functions,
        tails if alternative is None else alternative,
        _details=_details(valid, kernel, meanings, elections),
        _views=views,
        _arrays=arrays,
    )


def default_size(chain: str, samples: int | None) -> tuple[int, int]:
    """L and M for a run of some seconds; if M is given, the L that keeps it near that."""
    total, usual = (10**8, 9999) if chain == "flip" else (10**6, 999)
    return StepsWithin(total, usual)(samples or usual), usual


def _elections(votes: Sequence[Any]) -> list[tuple[str, str]]:
    pairs = [votes] if votes and isinstance(votes[0], str) else list(votes)
    if any(isinstance(pair, str) or len(pair) != 2 or pair[0] == pair[1] for pair in pairs):
        raise InputError("votes must be two different columns, or a list of such pairs.")
    if len({pair[0] for pair in pairs}) < len(pairs):
        raise InputError("Each election must have a first column of its own, which names it.")
    return [(first, second) for first, second in pairs]


def _statistics(
    kernel: PlanKernel, chosen: Mapping[str, str | Statistic], elections: list[tuple[str, str]]
) -> tuple[dict[str, Statistic], dict[str, str], dict[str, tuple[str, str]]]:
    """By name: the functions, their natural tails, and what their values mean."""
    functions: dict[str, Statistic] = {}
    tails, meanings = {}, {}
    for name, item in chosen.items():
        if not isinstance(item, str):
            functions[name], tails[name] = OfTotals(kernel, item), "greater"
            continue
        parties = [first for first, _ in elections] if STATISTICS[item].needs_votes else [""]
        for election, party in enumerate(parties):
            full = name if len(parties) == 1 else f"{name}:{party}"
            code = list(STATISTICS).index(item) + KINDS * election
            functions[full] = PlanStatistic(kernel, code, TIE_TOLERANCE, f"{item} {election}")
            tails[full], large, small, _ = STATISTICS[item]
            meanings[full] = large.format(party), small.format(party)
    return functions, tails, meanings


def _details(
    valid: ValidPlans,
    kernel: PlanKernel,
    meanings: Mapping[str, tuple[str, str]],
    elections: list[tuple[str, str]],
) -> Details:
    inexact = valid.counties.inexact
    return Details(
        subject="plan",
        null=null_in_words(kernel, valid),
        caveats=tuple(caveats_of(valid)),
        warnings=(*valid.units.warnings, *filter(None, [inexact])),
        exact=not inexact,
        meanings=meanings,
        labels={"shares": elections[0][0]} if elections else {},
    )


@dataclass(frozen=True, eq=False)
class _Shares:
    """The first party's share in each district, in the first election."""

    votes: Any

    def __call__(self, plan: Any) -> Floats:
        first, second = (np.bincount(plan, column) for column in self.votes.T)
        return np.asarray(first / np.maximum(first + second, 1), float)


def _pictures(graph: Any, valid: ValidPlans, voted: bool) -> tuple[dict[str, View], dict[str, Any]]:
    """What the report draws: the districts' shares, and maps where there is geometry."""
    views, arrays = {}, {}
    if voted:
        views["shares"] = View(
            _Shares(valid.rules.amounts[:, VOTES : VOTES + 2]), _BOX_PLOT_SAMPLES
        )
    raster, kept = graph.graph.get("raster"), valid.units.kept
    if isinstance(raster, np.ndarray) and raster.ndim == 2 and raster.max() < len(kept):
        place = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        views["plan"], arrays["raster"] = View(np.copy, 1), place[raster].astype(np.int32)
    return views, arrays
