"""Look at a map and a plan, and list all that stands in the way of a test. It samples nothing."""

import argparse
import dataclasses
import warnings

from treesampler.cli import maps, redistricting, redistricting_null
from treesampler.cli.output import check_writable, note, say, say_json
from treesampler.core.errors import TreesamplerWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Every flag of `redistricting` is taken, so that only the command's name need change.
    redistricting.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from treesampler.report.html import write_report
    from treesampler.report.inspection import inspection_json, inspection_text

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
