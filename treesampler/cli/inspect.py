"""Look at a map and a plan, and list all that stands in the way of a test. It samples nothing."""

import argparse
import dataclasses
import warnings

from treesampler.cli import maps, redistricting, redistricting_null
from treesampler.cli.options import Parser
from treesampler.cli.output import check_writable, note, say, say_json
from treesampler.core.errors import TreesamplerWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Every flag of `redistricting` is taken, so that only the command's name need change.
    redistricting.add_arguments(parser)
    parser.epilog = (
        "The flags that only say how a test runs are taken with a warning, and not used."
    )


def _warn_of_unused(arguments: argparse.Namespace) -> None:
    data, whole = Parser(), Parser()
    maps.add_arguments(data)
    redistricting_null.add_arguments(data)
    add_arguments(whole)
    used = {*vars(data.parse_args(["FILE"])), "statistic", "json", "report", "quiet"}
    unused = [
        f"--{key.replace('_', '-')}"
        for key, default in vars(whole.parse_args(["FILE"])).items()
        if key not in used and getattr(arguments, key) != default
    ]
    if unused:
        message = f"inspect runs no test, so it does not use {', '.join(unused)}."
        warnings.warn(message, TreesamplerWarning, stacklevel=2)


def run(arguments: argparse.Namespace) -> None:
    from treesampler.report.html import write_report
    from treesampler.report.inspection import inspection_json, inspection_text

    _warn_of_unused(arguments)
    files = maps.input_files(arguments)
    check_writable(arguments.report, "--report", files)
    check_writable(arguments.save_graph, "--save-graph", files)
    # Here --county needs no rule, since split counties are shown, as they are in a report.
    null = redistricting_null.options(argparse.Namespace(**vars(arguments) | {"report": True}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TreesamplerWarning)
        reading = maps.read(arguments, null)
    found = maps.inspected(arguments, reading)
    said = [str(one.message) for one in caught if issubclass(one.category, TreesamplerWarning)]
    doubts = [text for text in said if text not in found.changes]
    found = dataclasses.replace(found, warnings=[*doubts, *found.warnings])
    if arguments.json:
        say_json(inspection_json(found))
    else:
        say(inspection_text(found))
    if arguments.report:
        write_report(found, arguments.report)
        note(f"wrote {arguments.report}")
    if arguments.save_graph and reading.faults:
        note(f"did not write {arguments.save_graph}, since not every file could be used")
    elif arguments.save_graph:
        maps.save_graph(arguments.save_graph, reading.graph, reading.chosen)
