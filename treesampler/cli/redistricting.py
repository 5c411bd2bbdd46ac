"""Test a districting plan against all plans that meet the same rules."""

import argparse
import os

from treesampler.cli import maps, redistricting_null
from treesampler.cli.options import add_test_arguments, count
from treesampler.cli.output import check_writable, note
from treesampler.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    maps.add_arguments(parser)
    redistricting_null.add_arguments(parser)
    add_test_arguments(
        parser, f"{redistricting_null.STATISTICS} (default mean-median; with no votes, cut-edges)"
    )
    add = parser.add_argument_group("handing it over").add_argument
    add("--save-samples", metavar="FILE", help="write evenly spaced sampled plans, as .csv or .ben")
    add("--keep", type=count, metavar="N", help="how many (default 1,000; fewer on a large map)")


def run(arguments: argparse.Namespace) -> None:
    from treesampler.cli.analysis import check_flags, run_and_show
    from treesampler.io.maps.samples import default_count, save_samples
    from treesampler.models.redistricting.model import redistricting

    files = maps.input_files(arguments)
    check_flags(arguments, files)
    check_writable(arguments.save_graph, "--save-graph", files)
    _check_samples(arguments, files)
    graph, chosen = maps.read_or_refuse(arguments, redistricting_null.options(arguments))
    if arguments.save_graph:
        maps.save_graph(arguments.save_graph, graph, chosen)
        if arguments.plan is None and arguments.population is None:
            return
    for key in ("plan", "population"):
        if not isinstance(chosen[key], str | dict):
            raise InputError(
                f"--{key} is needed, to name a column of {arguments.file}. To see its columns, "
                "use treesampler inspect."
            )
    try:
        problem = redistricting(
            graph, statistic=arguments.statistic, alternative=arguments.alternative, **chosen
        )
    except InputError as error:
        sources = files[: 2 if arguments.plan in files[1:2] else 1]
        raise InputError(f"{' with '.join(sources)}: {error}") from error
    keep = (arguments.keep or default_count(len(graph))) if arguments.save_samples else None
    del graph, chosen
    result = run_and_show(problem, arguments, files, keep=keep)
    if result is not None and arguments.save_samples:
        note(f"wrote {', '.join(save_samples(problem, result, arguments.save_samples))}")


def _check_samples(arguments: argparse.Namespace, files: list[str]) -> None:
    from treesampler.io.maps.samples import sample_files

    if arguments.keep is not None and not (arguments.keep and arguments.save_samples):
        raise InputError("--keep needs --save-samples, and a number of 1 or more.")
    if arguments.save_samples is None:
        return
    if arguments.detach:
        raise InputError(
            "A detached job saves no samples. Drop --detach, or --save-samples; with --name or "
            "--store, the same command takes up the job again."
        )
    outputs = filter(None, [arguments.report, arguments.csv, arguments.save_graph])
    taken = set(map(os.path.realpath, outputs))
    for path in sample_files(arguments.save_samples):
        check_writable(path, "--save-samples", [*files, arguments.tree or ""])
        if os.path.realpath(path) in taken:
            raise InputError(f"--save-samples writes {path}, which another flag names too.")
