"""The flags that state a redistricting null: the chain, the rules and the penalties.

They are apart from the rules themselves so that ``--help`` need not load Numba.
"""

import argparse
from typing import Any

from treesampler.cli.options import count
from treesampler.core.errors import InputError

STATISTICS = (
    "mean-median, variance, efficiency-gap, seats, partisan-bias, declination, lopsided-wins, "
    "competitive-districts, cut-edges, split-counties, polsby-popper, group-districts"
)
CHAINS = ("flip", "recom", "cycle-walk")
#: Flags that are arguments of `redistricting` as they stand.
_PLAIN = (
    "chain",
    "pop_tolerance",
    "county",
    "whole_counties",
    "allow_fewer_splits",
    "max_split_counties",
    "no_holes",
    "bound",
    "county_weight",
    "competitive_margin",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the null").add_argument
    add(
        "--chain",
        choices=CHAINS,
        default="flip",
        help="flip (the default) has the uniform law; cycle-walk and the much slower recom have "
        "the spanning-tree law",
    )
    add("--pop-tolerance", type=float, default=0.02, metavar="SHARE", help="default 0.02, or 2 %%")
    add(
        "--compactness",
        nargs=2,
        action="append",
        metavar=("MEASURE", "LIMIT"),
        help="repeatable: a limit on perimeter, l1, l2 or linf",
    )
    add("--freeze", nargs="+", action="extend", metavar="DISTRICT", help="districts to keep as is")
    add("--county", metavar="COLUMN", help="each unit's county")
    add("--whole-counties", action="store_true", help="split just those that the plan does")
    add(
        "--allow-fewer-splits",
        action="store_true",
        help="with --whole-counties, let split ones become whole; the p-value is then not exact",
    )
    add("--max-split-counties", type=count, metavar="N")
    add(
        "--county-weight",
        type=float,
        metavar="W",
        help="the cycle walk's weight on edges inside a county; above 1 it favours whole ones",
    )
    add("--no-holes", action="store_true", help="no district may enclose another")
    add(
        "--group-floor",
        nargs=4,
        metavar=("GROUP", "TOTAL", "SHARE", "N"),
        help="in at least N districts, column GROUP is at least SHARE of column TOTAL",
    )
    add(
        "--penalty",
        nargs="+",
        action="append",
        metavar=("TERM STRENGTH", "GROUP TOTAL SHARE"),
        help="repeatable: weight plans by exp(−STRENGTH × TERM), for split-counties, l1 or "
        "polsby-popper; or for hinge or inverse-hinge, with GROUP TOTAL SHARE",
    )
    add("--bound", type=count, metavar="B", help="ReCom's bound (default 30)")
    add = parser.add_argument_group("the statistics' settings").add_argument
    add(
        "--group",
        nargs=3,
        metavar=("GROUP", "TOTAL", "SHARE"),
        help="group-districts counts those where column GROUP is at least SHARE of column TOTAL",
    )
    add(
        "--competitive-margin",
        type=float,
        metavar="SHARE",
        help="competitive-districts counts those with a share this near to ½ (default 0.05)",
    )


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `redistricting` that the flags give."""
    limits = {name: _number(limit, "--compactness") for name, limit in arguments.compactness or ()}
    if len(limits) < len(arguments.compactness or ()):
        raise InputError("--compactness names one measure twice.")
    if arguments.bound is not None and arguments.chain != "recom":
        raise InputError("--bound is only for --chain recom.")
    if arguments.county and not _uses_counties(arguments):
        raise InputError(
            "--county sets no rule alone; add --whole-counties, --max-split-counties, "
            "--county-weight or --penalty split-counties. Or only count the splits, with "
            "--statistic split-counties or --report."
        )
    given = {key: value for key in _PLAIN if (value := getattr(arguments, key)) is not None}
    return given | {
        "compactness": limits,
        "frozen": arguments.freeze or (),
        "group_floor": _with_numbers(arguments.group_floor, "--group-floor", 2, 3),
        "group": _with_numbers(arguments.group, "--group", 2),
        "penalties": [_penalty(words) for words in arguments.penalty or ()],
    }


def _uses_counties(arguments: argparse.Namespace) -> bool:
    """A report compares split counties, and so does a command that runs no test."""
    named = [words[0] for words in arguments.penalty or ()]
    named += getattr(arguments, "statistic", None) or ()
    return bool(
        arguments.whole_counties
        or (arguments.max_split_counties, arguments.county_weight) != (None, None)
        or "split-counties" in named
        or getattr(arguments, "report", True)
    )


def _penalty(words: list[str]) -> tuple[Any, ...] | None:
    if len(words) not in (2, 5):
        raise InputError(
            "--penalty takes TERM STRENGTH, and for a hinge also GROUP TOTAL SHARE; "
            f"got {' '.join(words)!r}."
        )
    return _with_numbers(words, "--penalty", 1, 4)


def _with_numbers(words: list[str] | None, flag: str, *places: int) -> tuple[Any, ...] | None:
    if words is None:
        return None
    return tuple(_number(word, flag) if i in places else word for i, word in enumerate(words))


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number where it has {text!r}.") from None
