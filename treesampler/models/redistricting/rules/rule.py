"""What every rule gives.

A rule's file has a subclass of `Rule`, which checks the user's options and words the rule, and the
compiled check with the named tuple that it reads. Elsewhere it is only named: `ValidPlans` lists
the subclass, `Rules` holds the tuple, `counts_hold` calls the check, and `redistricting` and the
command line pass its option on.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

from treesampler.core.kernel import Ints

#: The arguments of `redistricting` that state the null, by name. Any may be absent.
Options: TypeAlias = Mapping[str, Any]

#: Ends the message for a plan beyond a limit, which must not invite one just above the plan.
WHERE_LIMITS_COME_FROM = (
    "Check the plan and the limit. Take a limit from the law or from earlier plans: one that is "
    "read off this plan makes the p-value invalid."
)
#: A plan that uses this much of a limit lies at its edge.
EDGE = 0.9


def in_full(number: float) -> str:
    """A number that the user chose, with all its digits: a rounded one would state another null."""
    return f"{number:.12g}"


def percent(share: float) -> str:
    return f"{in_full(100 * share)} %"


class Tallies(Protocol):
    """The observed plan's sums, as `Partition` has them."""

    @property
    def totals(self) -> Ints: ...
    @property
    def compactness(self) -> Ints: ...
    @property
    def counts(self) -> Ints: ...


class Limit(NamedTuple):
    """A limit that the user chose, beside the observed plan's own value."""

    name: str
    limit: float
    observed: float
    at_edge: bool
    #: Whether the limit is a least value, not a greatest.
    floor: bool = False


class Rule:
    """A rule that the user did not ask for has no words, no obstacles and no identity."""

    #: Plain data and arrays that, with the columns, fix which plans the rule allows.
    identity: tuple[Any, ...] = ()
    #: What the rule takes from the observed plan as given, if anything; such as "frozen districts".
    read_off_the_plan = ""

    def in_words(self) -> Iterable[str]:
        """Phrases that follow "plans with"."""
        return ()

    def obstacles(self, observed: Tallies) -> Iterable[str]:
        """How the observed plan breaks the rule, in terms that an analyst can act on."""
        return ()

    def limits(self, observed: Tallies) -> Iterable[Limit]:
        return ()
