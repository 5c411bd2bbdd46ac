"""Test a binary matrix against all those with its row and column sums."""

import argparse
from typing import TYPE_CHECKING

from treesampler.cli.options import add_test_arguments, count
from treesampler.cli.reading import add_matrix_arguments, matrix_of

if TYPE_CHECKING:
    from treesampler.core.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table of 0 and 1; subjects or species are rows")
    add(
        "--fixed",
        choices=("both", "rows", "columns"),
        default="both",
        help="the sums that the null keeps (default: both)",
    )
    chains = ("curveball", "rectangle-loop", "swap")
    add("--chain", choices=chains, default="curveball", help="default: curveball")
    add("--pairs", action="store_true", help="test which pairs of rows occur together, or apart")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--among",
        nargs="+",
        action="extend",
        metavar="ROW",
        help="test only the pairs among these rows; the others stay in the null",
    )
    add("--commonest", type=count, metavar="N", help="as --among, with the N fullest rows")
    add("--pair", nargs=2, action="append", metavar="ROW", help="repeatable: test this pair")
    add_matrix_arguments(parser)
    add_test_arguments(
        parser,
        "c-score (the default), s2, nodf, max-correlation, andersen-lr (the default with --group)",
    )


def input_files(arguments: argparse.Namespace) -> list[str]:
    return [arguments.file]


def problem(arguments: argparse.Namespace) -> "Problem":
    from treesampler.models.matrix.model import binary_matrix

    pairs = arguments.among or arguments.pair or arguments.commonest
    statistics = (arguments.statistic or []) + ["pairs"] * (arguments.pairs or pairs is not None)
    return binary_matrix(
        matrix_of(arguments),
        statistic=statistics or ("andersen-lr" if arguments.group else "c-score"),
        pairs=pairs,
        fixed=arguments.fixed,
        chain=arguments.chain,
        alternative=arguments.alternative,
    )
