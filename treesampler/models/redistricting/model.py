"""The redistricting problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Statistic
from treesampler.core.problem import Details, Problem, View
from treesampler.kernels.compiled import Builtin, Statistics, chosen_statistics
from treesampler.models.redistricting.faults import faults
from treesampler.models.redistricting.flip import FlipKernel
from treesampler.models.redistricting.kernel import OfTotals, PlanKernel
from treesampler.models.redistricting.ledger import VOTES
from treesampler.models.redistricting.recom import RecomKernel
from treesampler.models.redistricting.rules import Constraints, Rulebook
from treesampler.models.redistricting.statistics import (
    CODES_PER_ELECTION,
    STATISTICS,
    TIE_TOLERANCE,
)
from treesampler.models.redistricting.units import Units

CHAINS = ("flip", "recom")
DEFAULT_BOUND = 30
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
    pop_tolerance: float = 0.02,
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
        One or more of ``"variance"``, ``"mean-median"`` (the default, if there are votes),
        ``"efficiency-gap"``, ``"seats"``, ``"partisan-bias"`` and ``"cut-edges"``; or functions of
        a dict from column to the array of the districts' totals.
    alternative
        By default, each statistic's tail against the first party.
    chain
        ``"flip"``, uniform on valid plans; or ``"recom"``, which weights them by spanning trees.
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
    bound = checks.count(bound, "bound", maximum=2**30)
    elections = _elections(votes)
    default = "mean-median" if elections else "cut-edges"
    chosen = chosen_statistics(default if statistic is None else statistic, STATISTICS)
    constraints = Constraints(
        pop_tolerance, compactness or {}, frozen, county, whole_counties, allow_fewer_splits,
        max_split_counties, no_holes, group_floor,
    )  # fmt: skip
    units = Units(graph, plan, [population, *(name for pair in elections for name in pair)])
    book = Rulebook(units, constraints, population, elections, totals)
    parts = book.atlas, book.rules, len(elections), book.columns, (units.ids, units.districts)
    kernel = FlipKernel(*parts) if chain == "flip" else RecomKernel(*parts, bound=bound)
    observed = units.plan.astype(np.uint16)
    books, valid = kernel._audit(observed)
    if not valid:
        raise InputError(next(faults(book, books.ledger)))
    functions, tails, meanings = _statistics(kernel, chosen, elections)
    views, arrays = _pictures(graph, book, bool(elections))
    return Problem(
        observed,
        kernel,
        functions,
        tails if alternative is None else alternative,
        _details=_details(book, chain, meanings, elections),
        _views=views,
        _arrays=arrays,
    )


def default_size(chain: str, samples: int | None) -> tuple[int, int]:
    """L and M for a run of some seconds; if M is given, the L that keeps it near that."""
    total, usual = (10**8, 9999) if chain == "flip" else (10**6, 999)
    return min(max(total // ((samples or usual) + 1), 1), total // (usual + 1)), usual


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
        parties = [""] if item == "cut-edges" else [first for first, _ in elections]
        if not parties:
            raise InputError(f"The statistic {item!r} needs votes (--votes FIRST SECOND).")
        for election, party in enumerate(parties):
            full = name if len(parties) == 1 else f"{name}:{party}"
            code = list(STATISTICS).index(item) + CODES_PER_ELECTION * election
            functions[full] = Builtin(kernel, code, TIE_TOLERANCE)
            tails[full], large, small = STATISTICS[item]
            meanings[full] = large.format(party), small.format(party)
    return functions, tails, meanings


def _details(
    book: Rulebook,
    chain: str,
    meanings: Mapping[str, tuple[str, str]],
    elections: list[tuple[str, str]],
) -> Details:
    null = f"the uniform law on {book.in_words()}"
    if chain == "recom":
        null = (
            "the spanning-tree law, which weights a plan by the product of its districts' "
            f"spanning-tree counts, on {book.in_words()}"
        )
    caveats = []
    if book.constraints.whole_counties or book.rules.frozen_districts.any():
        caveats.append(
            "Frozen districts and whole counties were read off the observed plan. The test takes "
            "them as given, and says nothing of how they were chosen."
        )
    warnings, exact = list(book.units.warnings), not book.constraints.allow_fewer_splits
    if not exact:
        warnings.append(
            "The p-value is not exact, and can be much too small: the samples may split fewer "
            "counties than the observed plan but never more, which alone can make it stand out. "
            "Run without --allow-fewer-splits for an exact one."
        )
    return Details(
        subject="plan",
        null=null,
        caveats=tuple(caveats),
        warnings=tuple(warnings),
        exact=exact,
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


def _pictures(graph: Any, book: Rulebook, voted: bool) -> tuple[dict[str, View], dict[str, Any]]:
    """What the report draws: the districts' shares, and maps where there is geometry."""
    views, arrays = {}, {}
    if voted:
        views["shares"] = View(_Shares(book.rules.amounts[:, VOTES : VOTES + 2]), _BOX_PLOT_SAMPLES)
    raster, kept = graph.graph.get("raster"), book.units.kept
    if isinstance(raster, np.ndarray) and raster.ndim == 2 and raster.max() < len(kept):
        place = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        views["plan"], arrays["raster"] = View(np.copy, 1), place[raster].astype(np.int32)
    return views, arrays
