"""The built-in statistics by name: what each needs, what it means, and when it cannot vary."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.models.redistricting.rules.columns import VOTES
from treesampler.models.redistricting.rules.group import NO_GROUP, add_group, has_share, is_tuple_of
from treesampler.models.redistricting.rules.rule import percent
from treesampler.models.redistricting.rules.valid_plans import ValidPlans
from treesampler.models.redistricting.statistics.scores import Settings

DEFAULT_MARGIN = 0.05


class Meaning(NamedTuple):
    #: The tail that goes against the first party, or else against the plan.
    tail: str
    #: What a large and a small value mean. ``{0}`` is the first party.
    large: str
    small: str
    needs_votes: bool = True


#: In the order of the kinds in `values.py`.
STATISTICS = {
    "variance": Meaning(
        "greater", "voters packed into lopsided districts", "districts unusually alike"
    ),
    "mean-median": Meaning(
        "greater", "a median district skewed against {0}", "a median district skewed towards {0}"
    ),
    "efficiency-gap": Meaning("greater", "more {0} votes wasted", "fewer {0} votes wasted"),
    "seats": Meaning("less", "more seats for {0}", "fewer seats for {0}"),
    "partisan-bias": Meaning("less", "a bias towards {0}", "a bias against {0}"),
    "cut-edges": Meaning("greater", "longer boundaries", "shorter boundaries", False),
    "declination": Meaning(
        "greater", "{0} voters packed and cracked", "the other party's voters packed and cracked"
    ),
    "lopsided-wins": Meaning(
        "greater", "wider wins for {0} than for the other party", "narrower wins for {0}"
    ),
    "competitive-districts": Meaning("less", "more close races", "fewer close races"),
    "split-counties": Meaning("greater", "more split counties", "fewer split counties", False),
    "polsby-popper": Meaning("less", "more compact districts", "less compact districts", False),
    "group-districts": Meaning(
        "less",
        "more districts where the group has its share",
        "fewer districts where the group has its share",
        False,
    ),
}


def settings_for(
    names: Collection[str],
    valid: ValidPlans,
    elections: int,
    group: Sequence[Any] | None,
    margin: float,
) -> tuple[Settings, list[str]]:
    """Add to the problem whatever these statistics need. Sentences say what the user chose."""
    margin, sentences = checks.real(margin, "The competitive margin", 0, 0.5, ends=True), []
    if "competitive-districts" in names:
        ends = f"{percent(0.5 - margin)} to {percent(0.5 + margin)}"
        sentences.append(f"A district counts as competitive at a vote share of {ends}.")
    elif margin != DEFAULT_MARGIN:
        raise InputError(
            "A competitive margin (--competitive-margin) is only for the statistic "
            "'competitive-districts'."
        )
    for name in names:
        if STATISTICS[name].needs_votes and not elections:
            raise InputError(f"The statistic {name!r} needs votes (--votes FIRST SECOND).")
    if "split-counties" in names:
        valid.counties.count_splits("The statistic 'split-counties'")
    shape_factor = valid.columns.add_geometry() if "polsby-popper" in names else 0.0
    counted, where = valid.group_floor.compiled.group, valid.group_floor.where
    if group is not None:
        if not is_tuple_of(group, 3):
            raise InputError("group must be (group column, total column, share).")
        if "group-districts" not in names:
            raise InputError("A group (--group) is only for the statistic 'group-districts'.")
        counted = add_group(valid.columns, *group)
        where = has_share(group[0], group[1], counted.share)
    if "group-districts" in names:
        if counted is NO_GROUP:
            raise InputError(
                "The statistic 'group-districts' needs a group (--group GROUP TOTAL SHARE)."
            )
        sentences.append(f"A district counts for the group if {where}.")
    return Settings(elections, margin, counted, shape_factor), sentences


def why_constant(name: str, valid: ValidPlans, election: int) -> str:
    """Why a statistic has one value on all valid plans, if a cause is known."""
    if (~valid.frozen.compiled).sum() < 2:
        return "Fewer than two districts are free to change."
    if len(valid.units.districts) == 2 and name == "mean-median":
        return "With two districts, the median share is the mean. Use another, such as variance."
    if len(valid.units.districts) == 2 and name == "partisan-bias":
        return "With two districts, one share is above the mean, unless the two are equal."
    if name == "split-counties" and valid.counties.same_splits:
        return "The rule of --whole-counties fixes which counties are split."
    if name == "seats":
        first, second = valid.columns.amounts[VOTES + 2 * election :][:2]
        if (first <= second).all() or (first > second).all():
            return "The same party leads in every unit."
    return ""
