"""Look at a map and a plan, and list all that stands in the way of a test. It samples nothing."""

import argparse
import dataclasses
import warnings

from treesampler.cli import maps, redistricting, redistricting_null
from treesampler.cli.output import check_writable, note, say, say_json
from treesampler.core.errors import InputError, TreesamplerWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Every flag of `redistricting` is taken, so that only the command's name need change.
    redistricting.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from treesampler.models.redistricting.overview import inspect_plan
    from treesampler.report.html import write_report
    from treesampler.report.inspection import inspection_json, inspection_text

    files = maps.input_files(arguments)
    check_writable(arguments.report, "--report", files)
    check_writable(arguments.save_graph, "--save-graph", files)
    # Here --county needs no rule, since split counties are shown, as they are in a report.
    null = redistricting_null.options(argparse.Namespace(**vars(arguments) | {"report": True}))
    unread = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TreesamplerWarning)
        graph = maps.read_graph(arguments)
        chosen = maps.options(arguments, graph) | null
        try:
            chosen["plan"] = maps.plan_of(arguments, graph, chosen["plan"])
        except InputError as error:
            chosen["plan"] = None
            unread.append(str(error))
    found = inspect_plan(graph, statistic=arguments.statistic, **chosen)
    doubts = [str(one.message) for one in caught if str(one.message) not in found.changes]
    found = dataclasses.replace(
        found, obstacles=[*unread, *found.obstacles], warnings=[*doubts, *found.warnings]
    )
    if arguments.json:
        say_json(inspection_json(found))
    else:
        say(inspection_text(found))
    if arguments.report:
        write_report(found, arguments.report)
        note(f"wrote {arguments.report}")
    if arguments.save_graph:
        maps.save_graph(arguments.save_graph, graph, chosen)
