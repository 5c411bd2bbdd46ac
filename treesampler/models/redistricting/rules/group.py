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
    return Group(columns.add(group, total), checked)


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
        self.compiled = GroupLimit(NO_GROUP, 0)
        if (given := options.get("group_floor")) is None:
            return
        if not is_tuple_of(given, 4):
            raise InputError("group_floor must be (group column, total column, share, districts).")
        self._group, self._total = given[:2]
        floor = checks.count(given[3], "The group's number of districts")
        self.compiled = GroupLimit(add_group(columns, *given[:3]), floor)
        self.identity = ("group floor", self.compiled.group.share, floor)

    def in_words(self) -> Iterator[str]:
        group, floor = self.compiled
        if floor:
            yield (
                f"at least {floor} district(s) where {self._group} is {100 * group.share:g} % of "
                f"{self._total} or more"
            )

    def obstacles(self, observed: Tallies) -> Iterator[str]:
        group, floor = self.compiled
        if floor and (found := self._found(observed)) < floor:
            yield (
                f"The plan has {found} district(s) where {self._group} has a share of "
                f"{group.share:g} or more, below the floor of {floor}. {WHERE_LIMITS_COME_FROM}"
            )

    def limits(self, observed: Tallies) -> Iterator[Limit]:
        group, floor = self.compiled
        if floor:
            name = f"districts where {self._group} has {100 * group.share:g} %"
            found = self._found(observed)
            yield Limit(name, floor, found, found == floor, floor=True)

    def _found(self, observed: Tallies) -> int:
        column, share = self.compiled.group
        with np.errstate(all="ignore"):
            shares = observed.totals[:, column] / observed.totals[:, column + 1]
        return int((shares >= share).sum())
