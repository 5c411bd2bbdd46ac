"""Test a table of counts against a model, given its sufficient statistics."""

import argparse
from typing import TYPE_CHECKING, Any

from treesampler.cli.options import add_test_arguments
from treesampler.cli.reading import add_table_arguments, counts_of
from treesampler.core.errors import InputError

if TYPE_CHECKING:
    from treesampler.core.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="counts, wide or long, or a row for each subject")
    models = ("independence", "no-three-way", "hardy-weinberg")
    add("--model", choices=models, default="independence", help="default: independence")
    add(
        "--given",
        action="append",
        default=[],
        metavar="COLUMN",
        help="repeatable: test independence within each stratum of this factor",
    )
    add(
        "--scores",
        nargs="+",
        action="append",
        metavar=("FACTOR", "SCORE"),
        help="for trend: a factor, then a score or LEVEL=SCORE for each of its levels",
    )
    add(
        "--sampler",
        choices=("exact", "chain"),
        help="default: exact draws for two independent factors, else a chain",
    )
    add("--moves", choices=("4ti2",), help="have 4ti2 compute a complete basis of moves")
    add_table_arguments(parser)
    add_test_arguments(
        parser,
        "chi2 (the default), g2, probability, cmh (the default with --given), trend, odds-ratio, "
        "heterozygotes",
    )


def input_files(arguments: argparse.Namespace) -> list[str]:
    return [arguments.file]


def problem(arguments: argparse.Namespace) -> "Problem":
    from treesampler.models.table.model import count_table

    scores = None if arguments.scores is None else dict(map(_scores, arguments.scores))
    counts, given = counts_of(arguments, arguments.given, arguments.model == "hardy-weinberg")
    return count_table(
        counts,
        model=arguments.model,
        given=given or None,
        sampler=arguments.sampler,
        moves=arguments.moves,
        statistic=arguments.statistic,
        scores=scores,
        alternative=arguments.alternative,
    )


def _scores(words: list[str]) -> tuple[str, Any]:
    factor, *items = words
    levels, _, scores = zip(*(item.rpartition("=") for item in items or [""]), strict=True)
    try:
        numbers = list(map(float, scores))
    except ValueError:
        numbers = []
    if not numbers or (any(levels) and len(set(filter(None, levels))) < len(levels)):
        raise InputError(
            "--scores takes a factor and then its scores, as in --scores dose 0 10 50, or "
            "--scores dose none=0 low=10 high=50."
        )
    return factor, dict(zip(levels, numbers, strict=True)) if any(levels) else numbers
