"""Test a districting plan against all plans that meet the same rules."""

import argparse
import os
from typing import Any

from treesampler.cli.options import add_test_arguments, count
from treesampler.cli.output import check_writable, note
from treesampler.core.errors import InputError

STATISTICS = "variance, mean-median, efficiency-gap, seats, partisan-bias, cut-edges"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the data").add_argument
    add("file", metavar="FILE", help="a graph of units, polygons, or a precinct list")
    add("--plan", metavar="COLUMN|FILE", help="each unit's district")
    add("--population", metavar="COLUMN")
    add(
        "--votes",
        nargs=2,
        action="append",
        metavar=("FIRST", "SECOND"),
        help="two parties' columns; repeat it for several elections",
    )
    add("--id", metavar="COLUMN", help="the units' id, where it is not the node's own")
    add("--adjacency", choices=("rook", "queen"), default="rook", help="of polygons (default rook)")
    add("--repair", action="store_true", help="repair invalid polygons")
    add("--extra-edges", metavar="FILE", help="pairs of ids to join, such as islands")
    add("--save-graph", metavar="FILE", help="save the graph as JSON; with no plan, only that")
    add = parser.add_argument_group("the null").add_argument
    add("--chain", choices=("flip", "recom"), default="flip", help="default: flip")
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
    add("--no-holes", action="store_true", help="no district may enclose another")
    add(
        "--group-floor",
        nargs=4,
        metavar=("GROUP", "TOTAL", "SHARE", "N"),
        help="in at least N districts, column GROUP is at least SHARE of column TOTAL",
    )
    add("--bound", type=count, metavar="B", help="ReCom's bound (default 30)")
    add_test_arguments(parser, f"{STATISTICS} (default mean-median; with no votes, cut-edges)")


def run(arguments: argparse.Namespace) -> None:
    from treesampler.cli.testing import check_flags, method_of, test
    from treesampler.io.maps.plans import read_plan
    from treesampler.io.maps.units import read_units, write_units
    from treesampler.models.redistricting.model import default_size, redistricting

    plan_is_file = arguments.plan is not None and os.path.exists(arguments.plan)
    files = [
        arguments.file,
        *[arguments.plan] * plan_is_file,
        *filter(None, [arguments.extra_edges]),
    ]
    check_flags(arguments, files)
    check_writable(arguments.save_graph, "--save-graph", files)
    constraints = _constraints(arguments)
    method = method_of(arguments, *default_size(arguments.chain, arguments.samples))
    graph = read_units(
        arguments.file,
        adjacency=arguments.adjacency,
        repair=arguments.repair,
        id=arguments.id,
        extra_edges=arguments.extra_edges,
    )
    if arguments.save_graph:
        write_units(graph, arguments.save_graph)
        note(f"wrote {arguments.save_graph}")
        if arguments.plan is None and arguments.population is None:
            return
    columns = _columns(arguments, graph)
    if plan_is_file and any(arguments.plan in unit for _, unit in graph.nodes(data=True)):
        raise InputError(
            f"--plan {arguments.plan} is both a column and a file; write ./ for the file."
        )
    if plan_is_file or columns["plan"].lower().endswith((".csv", ".json", ".txt", ".xlsx")):
        columns["plan"] = read_plan(columns["plan"], graph)
    try:
        problem = redistricting(
            graph,
            statistic=arguments.statistic,
            alternative=arguments.alternative,
            **columns,
            **constraints,
        )
    except InputError as error:
        raise InputError(f"{' with '.join(files[: 1 + plan_is_file])}: {error}") from error
    del graph
    test(problem, method, arguments, files)


def _columns(arguments: argparse.Namespace, graph: Any) -> dict[str, Any]:
    """The columns that the flags name, or else that the file's own layout does."""
    own = graph.graph.get("columns")
    columns = {
        key: getattr(arguments, key) or (own.get(key) if isinstance(own, dict) else None)
        for key in ("plan", "population", "votes", "county")
    }
    for key in ("plan", "population"):
        if not isinstance(columns[key], str):
            raise InputError(f"--{key} is needed, to name a column of {arguments.file}.")
    return columns | {"votes": columns["votes"] or ()}


def _constraints(arguments: argparse.Namespace) -> dict[str, Any]:
    limits = {name: _number(limit, "--compactness") for name, limit in arguments.compactness or ()}
    if len(limits) < len(arguments.compactness or ()):
        raise InputError("--compactness names one measure twice.")
    if arguments.bound is not None and arguments.chain != "recom":
        raise InputError("--bound is only for --chain recom.")
    if arguments.county and not arguments.whole_counties and arguments.max_split_counties is None:
        raise InputError(
            "--county sets no rule alone; add --whole-counties or --max-split-counties."
        )
    floor = arguments.group_floor
    same = ("chain", "pop_tolerance", "whole_counties", "max_split_counties", "no_holes", "bound")
    return {key: getattr(arguments, key) for key in same if getattr(arguments, key) is not None} | {
        "compactness": limits,
        "allow_fewer_splits": arguments.allow_fewer_splits,
        "frozen": arguments.freeze or (),
        "group_floor": floor and (*floor[:2], *(_number(n, "--group-floor") for n in floor[2:])),
    }


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number where it has {text!r}.") from None
