"""A floor on the number of districts in which a group has a given share."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Ints
from treesampler.kernels.jit import inlined
from treesampler.models.redistricting.rules.columns import POPULATION, Columns
from treesampler.models.redistricting.rules.rule import (
    WHERE_LIMITS_COME_FROM,
    Limit,
    Options,
    Rule,
    Tallies,
    percent,
)


class Group(NamedTuple):
    """A share of one column in the next."""

    column: int
    share: float


NO_GROUP = Group(POPULATION, 0.0)


class GroupLimit(NamedTuple):
    group: Group
    districts: int


def add_group(columns: Columns, group: str, total: str, share: Any) -> Group:
    checked = checks.real(share, "The group's share", 0, 1, ends=True)
    column, warnings = columns.add(group, total), columns.units.warnings
    doubt = (
        f"The group {group!r} adds up to more than its total, {total!r}. The group's column comes "
        "first, and the total's second."
    )
    if columns.amounts[column].sum() > columns.amounts[column + 1].sum() and doubt not in warnings:
        warnings.append(doubt)
    return Group(column, checked)


def has_share(group: str, total: str, share: float) -> str:
    """Words that follow "districts where"."""
    return f"{group} is {percent(share)} of {total} or more"


def is_tuple_of(value: Any, length: int) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str) and len(value) == length


@inlined
def count_group_districts(group: Group, totals: Ints) -> int:
    found = 0
    for district in range(len(totals)):
        found += totals[district, group.column] / totals[district, group.column + 1] >= group.share
    return found


@inlined
def group_floor_holds(limit: GroupLimit, totals: Ints) -> bool:
    return not limit.districts or count_group_districts(limit.group, totals) >= limit.districts


class GroupFloor(Rule):
    def __init__(self, columns: Columns, options: Options) -> None:
        self.compiled, self.where = GroupLimit(NO_GROUP, 0), ""
        if (given := options.get("group_floor")) is None:
            return
        if not is_tuple_of(given, 4):
            raise InputError("group_floor must be (group column, total column, share, districts).")
        floor = checks.count(given[3], "The group's number of districts")
        self.compiled = GroupLimit(add_group(columns, *given[:3]), floor)
        share = self.compiled.group.share
        self.where = has_share(given[0], given[1], share)
        self.identity = ("group floor", share, floor)

    def in_words(self) -> Iterator[str]:
        if floor := self.compiled.districts:
            yield f"at least {floor} district(s) where {self.where}"

    def obstacles(self, observed: Tallies) -> Iterator[str]:
        if (floor := self.compiled.districts) and (found := self._found(observed)) < floor:
            yield (
                f"The plan has {found} district(s) where {self.where}, below the floor of {floor}. "
                f"{WHERE_LIMITS_COME_FROM}"
            )

    def limits(self, observed: Tallies) -> Iterator[Limit]:
        if floor := self.compiled.districts:
            found = self._found(observed)
            yield Limit(f"districts where {self.where}", floor, found, found == floor, floor=True)

    def _found(self, observed: Tallies) -> int:
        column, share = self.compiled.group
        with np.errstate(all="ignore"):
            shares = observed.totals[:, column] / observed.totals[:, column + 1]
        return int((shares >= share).sum())
