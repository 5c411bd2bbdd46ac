"""Test a binary matrix against all those with its row and column sums."""

import argparse
from typing import TYPE_CHECKING

from treesampler.cli.options import add_test_arguments
from treesampler.cli.reading import add_matrix_arguments, matrix_of

if TYPE_CHECKING:
    from treesampler.core.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table of 0 and 1; subjects or species are rows")
    chains = ("curveball", "rectangle-loop", "swap")
    add("--chain", choices=chains, default="curveball", help="default: curveball")
    add("--pairs", action="store_true", help="test which pairs of rows occur together, or apart")
    add_matrix_arguments(parser)
    add_test_arguments(
        parser,
        "c-score (the default), s2, nodf, max-correlation, andersen-lr (the default with --group)",
    )


def input_files(arguments: argparse.Namespace) -> list[str]:
    return [arguments.file]


def problem(arguments: argparse.Namespace) -> "Problem":
    from treesampler.models.matrix.model import binary_matrix

    statistics = (arguments.statistic or []) + ["pairs"] * arguments.pairs
    return binary_matrix(
        matrix_of(arguments),
        statistic=statistics or ("andersen-lr" if arguments.group else "c-score"),
        chain=arguments.chain,
        alternative=arguments.alternative,
    )
