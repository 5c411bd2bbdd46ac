"""Test a table of counts against a model, given its sufficient statistics."""

import argparse

from treesampler.cli.options import add_test_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="counts, wide or long")
    models = ("independence", "no-three-way", "hardy-weinberg")
    add("--model", choices=models, default="independence", help="default: independence")
    add("--count", metavar="COLUMN", help="the column of counts in a long table")
    add("--moves", choices=("4ti2",), help="have 4ti2 compute a complete basis of moves")
    add_test_arguments(parser, "chi2 (the default), g2, probability")


def run(arguments: argparse.Namespace) -> None:
    from treesampler.cli.testing import check_flags, method_of, test
    from treesampler.io.tables.counts import read_counts
    from treesampler.models.table.model import count_table, default_steps

    check_flags(arguments, [arguments.file])
    genotypes = arguments.model == "hardy-weinberg"
    problem = count_table(
        read_counts(arguments.file, count=arguments.count, triangle=genotypes).values,
        model=arguments.model,
        moves=arguments.moves,
        statistic=arguments.statistic or "chi2",
        alternative=arguments.alternative,
    )
    test(problem, method_of(arguments, default_steps(problem)), arguments, [arguments.file])
