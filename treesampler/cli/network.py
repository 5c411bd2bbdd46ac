"""Test a network against all simple graphs with its degrees."""

import argparse
from typing import TYPE_CHECKING

from treesampler.cli.options import add_test_arguments

if TYPE_CHECKING:
    from treesampler.core.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="an edge list, GraphML, GML or node-link JSON")
    kind = parser.add_mutually_exclusive_group().add_argument
    kind(
        "--directed",
        action="store_const",
        const=True,
        help="each edge runs from its first node to its second",
    )
    kind(
        "--undirected",
        action="store_const",
        const=False,
        dest="directed",
        help="edges have no direction; one of these two is needed unless the file says",
    )
    add("--ends", nargs=2, metavar=("FROM", "TO"), help="the columns of an edge list's two nodes")
    add("--nodes", metavar="FILE", help="a table of nodes: their labels, then their attributes")
    add("--attribute", metavar="NAME", help="the node attribute for homophily")
    add("--simplify", action="store_true", help="drop and count loops, repeated edges and weights")
    add_test_arguments(
        parser,
        "triangles (the default), transitivity, assortativity, homophily (the default with "
        "--attribute); if directed, also reciprocity and triads",
    )


def input_files(arguments: argparse.Namespace) -> list[str]:
    return [arguments.file, *filter(None, [arguments.nodes])]


def problem(arguments: argparse.Namespace) -> "Problem":
    from treesampler.io.graphs.networks import read_network
    from treesampler.models.network.model import network

    graph = read_network(
        arguments.file, directed=arguments.directed, ends=arguments.ends, nodes=arguments.nodes
    )
    return network(
        graph,
        statistic=arguments.statistic or ("homophily" if arguments.attribute else "triangles"),
        attribute=arguments.attribute,
        simplify=arguments.simplify,
        alternative=arguments.alternative,
    )
