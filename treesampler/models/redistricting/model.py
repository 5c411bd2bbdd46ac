"""The redistricting problem."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.kernel import Statistic
from treesampler.core.model import Model
from treesampler.core.problem import Problem
from treesampler.kernels.compiled import Statistics, chosen_statistics
from treesampler.models.redistricting.chains.catalogue import CHAINS, DEFAULT_BOUND, chain_options
from treesampler.models.redistricting.chains.kernel import (
    OfTotals,
    PlanKernel,
    PlanSpace,
    PlanStatistic,
)
from treesampler.models.redistricting.inspection.obstacles import PlanCheck, elections_of
from treesampler.models.redistricting.null import caveats_of, null_in_words
from treesampler.models.redistricting.rules.population import DEFAULT_TOLERANCE
from treesampler.models.redistricting.rules.valid_plans import ValidPlans
from treesampler.models.redistricting.statistics.catalogue import (
    DEFAULT_MARGIN,
    STATISTICS,
    settings_for,
    why_constant,
)
from treesampler.models.redistricting.statistics.values import KINDS, TIE_TOLERANCE
from treesampler.models.redistricting.summary import (
    districts_table,
    facts_of,
    figures_of,
    limits_table,
    shapes_of,
    what_was_read,
)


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
    connect_islands: bool = False,
    strays: str | None = None,
    unassigned: Sequence[Any] = (),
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
    connect_islands
        Join the map's pieces by the shortest edges, which depend on its geometry alone.
    strays
        For a district that is not connected: ``"link"`` adds the shortest edges that connect it,
        and ``"move"`` gives its stray units to a neighbouring district. The result says so.
    unassigned
        Labels that mean no district, such as 0. Their units must have no people and no votes.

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
    elections = elections_of(votes)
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
        "connect_islands": connect_islands,
        "strays": strays,
        "unassigned": unassigned,
    }
    check = PlanCheck(graph, plan, population, elections, options)
    units, valid = check.units, check.valid_plans()
    built_in = [item for item in chosen.values() if isinstance(item, str)]
    settings, definitions = settings_for(built_in, valid, len(elections), group, competitive_margin)
    for name in totals:
        valid.columns.add(name)
    own_options = chain_options(chain, valid, bound, county_weight)
    check.refuse_obstacles()
    names = valid.columns.places, units.ids, units.districts
    kernel = CHAINS[chain](PlanSpace(valid.graph, valid.rules, settings, *names), own_options)
    statistics = _statistics(kernel, valid, chosen, elections)
    tails = {name: one.tail for name, one in statistics.items()}
    return Problem(
        units.plan.astype(np.uint16),
        kernel,
        {name: one.function for name, one in statistics.items()},
        tails if alternative is None else alternative,
        model=_model(valid, chain, kernel, statistics, elections, definitions),
    )


class _Chosen(NamedTuple):
    function: Statistic
    tail: str = "greater"
    meaning: tuple[str, str] | None = None
    why_constant: str = ""


def _statistics(
    kernel: PlanKernel,
    valid: ValidPlans,
    chosen: Mapping[str, str | Statistic],
    elections: list[tuple[str, str]],
) -> dict[str, _Chosen]:
    statistics = {}
    for name, item in chosen.items():
        if not isinstance(item, str):
            statistics[name] = _Chosen(OfTotals(kernel, item))
            continue
        tail, large, small, needs_votes = STATISTICS[item]
        parties = [first for first, _ in elections] if needs_votes else [""]
        for election, party in enumerate(parties):
            code = list(STATISTICS).index(item) + KINDS * election
            statistics[name if len(parties) == 1 else f"{name}:{party}"] = _Chosen(
                PlanStatistic(kernel, code, TIE_TOLERANCE, f"{item} {election}"),
                tail,
                (large.format(party), small.format(party)),
                why_constant(item, valid, election),
            )
    return statistics


def _model(
    valid: ValidPlans,
    chain: str,
    kernel: PlanKernel,
    statistics: Mapping[str, _Chosen],
    elections: list[tuple[str, str]],
    definitions: list[str],
) -> Model:
    units, inexact, shapes = valid.units, valid.counties.inexact, shapes_of(valid.units)
    bound, weight, county = kernel.options
    own = bound if "bound" in kernel.takes else None, weight, county
    count, margin, group, _ = kernel.space.statistics
    warnings = list(units.warnings)
    if inexact:
        warnings.append(f"The p-value is not exact. {inexact}")
    return Model(
        null_in_words(kernel, valid),
        subject="plan",
        inexact=inexact,
        caveats=(*units.caveats, *caveats_of(valid)),
        warnings=warnings,
        meanings={name: one.meaning for name, one in statistics.items() if one.meaning},
        constant={name: one.why_constant for name, one in statistics.items() if one.why_constant},
        advice=kernel.advice,
        read=(
            what_was_read(valid, elections),
            *units.changes,
            *definitions,
            limits_table(valid),
            districts_table(valid, elections, shapes),
        ),
        facts=facts_of(valid),
        references=kernel.references,
        identity=(
            "redistricting",
            (chain, kernel.stream_version, *own),
            valid.identity(),
            (count, margin, *group),
        ),
        figures=figures_of(valid, elections, shapes),
        **kernel.default_sizes(),
    )
