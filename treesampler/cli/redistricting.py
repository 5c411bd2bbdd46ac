"""Test a districting plan against all plans that meet the same rules."""

import argparse
import os
from typing import Any

from treesampler.cli import redistricting_null
from treesampler.cli.options import add_test_arguments
from treesampler.cli.output import check_writable, note
from treesampler.core.errors import InputError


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
    redistricting_null.add_arguments(parser)
    add_test_arguments(
        parser, f"{redistricting_null.STATISTICS} (default mean-median; with no votes, cut-edges)"
    )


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
    constraints = redistricting_null.options(arguments)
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
            **columns | constraints,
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
