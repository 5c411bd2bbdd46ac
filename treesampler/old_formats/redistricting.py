"""The chains as release 0.1.0 hashed and pickled them, so that its stores still open."""

from typing import Any

from treesampler.models.redistricting.chains.flip.kernel import FlipKernel
from treesampler.models.redistricting.chains.kernel import (
    OfTotals,
    PlanCursor,
    PlanKernel,
    PlanStatistic,
)
from treesampler.models.redistricting.chains.recom import RecomKernel
from treesampler.models.redistricting.statistics.values import KINDS
from treesampler.old_formats.format1 import has_only, instance, named_tuple

_THEN = "treesampler.models.redistricting"
_STATISTICS_THEN, _KINDS_THEN = 6, 8
_RULES = (
    "districts", "amounts", "geometric", "population", "compactness", "counties", "group_floor",
    "frozen", "no_holes", "penalised", "penalties",
)  # fmt: skip


def _kernel(name: str, kernel: PlanKernel, **more: Any) -> Any:
    graph, rules, space = kernel.graph, kernel.rules, kernel.space
    if rules.penalised or not has_only(rules, *_RULES):
        return kernel
    counties, (group, floor) = rules.counties, rules.group_floor
    return instance(
        f"{_THEN}.{name}",
        _atlas=named_tuple(f"{_THEN}.atlas.Atlas", **graph._asdict()),
        _rules=named_tuple(
            f"{_THEN}.ledger.Rules",
            districts=rules.districts,
            amounts=rules.amounts,
            least_people=rules.population.least,
            most_people=rules.population.most,
            measures=rules.compactness.measures,
            strain_factors=rules.compactness.factors,
            frozen_districts=rules.frozen,
            no_holes=rules.no_holes,
            county=counties.county,
            keep_whole=counties.keep_whole,
            min_split_counties=counties.fewest_split,
            max_split_counties=counties.most_split,
            group_column=group.column,
            group_total_column=group.column + bool(floor),
            group_share=group.share,
            group_floor=floor,
        ),
        _elections=space.statistics.elections,
        _columns=dict(sorted(space.columns.items(), key=lambda column: column[1])),
        _units=space.units,
        _districts=space.districts,
        **more,
    )


def _statistic(statistic: PlanStatistic) -> Any:
    election, kind = divmod(statistic.code, KINDS)
    if kind >= _STATISTICS_THEN:
        return statistic
    return instance(
        "treesampler.kernels.compiled.Builtin",
        kernel=statistic.kernel,
        code=kind + _KINDS_THEN * election,
        _tie_tolerance=statistic.tie_tolerance,
    )


MOVED = {f"{_THEN}.kernel.PlanCursor": PlanCursor, f"{_THEN}.kernel.OfTotals": OfTotals}
FORMS = {
    PlanStatistic: _statistic,
    FlipKernel: lambda kernel: _kernel("flip.FlipKernel", kernel),
    RecomKernel: lambda kernel: _kernel("recom.RecomKernel", kernel, _bound=kernel.options.bound),
}
