"""Test a table of counts against a model, given its sufficient statistics."""

import argparse
from typing import TYPE_CHECKING

from treesampler.cli.options import add_test_arguments
from treesampler.cli.reading import add_table_arguments, counts_of
from treesampler.core.errors import InputError

if TYPE_CHECKING:
    from treesampler.core.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="counts, wide or long, or a row for each subject")
    models = ("independence", "no-three-way", "hardy-weinberg", "symmetry", "proportions")
    add(
        "--model",
        choices=models,
        default="independence",
        help="default: independence; symmetry is for paired data, as in McNemar's test",
    )
    add(
        "--proportions",
        nargs="+",
        metavar="RATIO",
        help="test a single factor against these: a ratio, or LEVEL=RATIO, for each of its levels",
    )
    add(
        "--given",
        action="append",
        default=[],
        metavar="COLUMN",
        help="repeatable: test independence within each stratum of this factor",
    )
    add(
        "--order",
        nargs="+",
        action="append",
        metavar=("FACTOR", "LEVEL"),
        help="repeatable: a factor, then its levels from first to last, for odds-ratio and trend",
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
        "heterozygotes, cells (each cell's count)",
    )


def input_files(arguments: argparse.Namespace) -> list[str]:
    return [arguments.file]


def problem(arguments: argparse.Namespace) -> "Problem":
    from treesampler.models.table.model import count_table

    model, proportions = arguments.model, arguments.proportions
    if proportions is not None:
        proportions = _numbers(proportions, "--proportions 1 2 1, or --proportions red=3 white=1")
    example = "--scores dose 0 10 50, or --scores dose none=0 low=10 high=50"
    scores = {
        factor: _numbers(words, example)
        for factor, words in _by_factor(arguments.scores, "--scores").items()
    }
    one_way = model == "proportions" or (model == "independence" and proportions is not None)
    counts, given = counts_of(arguments, arguments.given, model == "hardy-weinberg", one_way)
    return count_table(
        counts,
        order=_by_factor(arguments.order, "--order") or None,
        model=model,
        proportions=proportions,
        given=given or None,
        sampler=arguments.sampler,
        moves=arguments.moves,
        statistic=arguments.statistic,
        scores=scores,
        alternative=arguments.alternative,
    )


def _by_factor(uses: list[list[str]] | None, flag: str) -> dict[str, list[str]]:
    from treesampler.core import checks

    found = {factor: words for factor, *words in uses or ()}
    if len(found) < len(uses or ()):
        checks.unused(f"{flag} names a factor twice, and only the last is used.")
    return found


def _numbers(words: list[str], example: str) -> list[float] | dict[str, float]:
    """A number or a fraction for each level, either all in order or all as LEVEL=NUMBER."""
    levels, _, texts = zip(*(word.rpartition("=") for word in words or [""]), strict=True)
    try:
        parts = (text.partition("/") for text in texts)
        numbers = [float(above) / float(below if bar else 1) for above, bar, below in parts]
    except (ValueError, ZeroDivisionError):
        numbers = []
    if not numbers or (any(levels) and len(set(filter(None, levels))) < len(levels)):
        raise InputError(f"Give one number for each level, as in {example}.")
    return dict(zip(levels, numbers, strict=True)) if any(levels) else numbers
