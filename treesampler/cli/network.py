"""Test a network against all simple graphs with its degrees."""

import argparse
from typing import TYPE_CHECKING

from treesampler.cli.options import add_test_arguments

if TYPE_CHECKING:
    from treesampler.core.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="an edge list, an adjacency matrix, GraphML, GML, GEXF, Pajek, Matrix Market or JSON",
    )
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
    add(
        "--ends",
        nargs=2,
        metavar=("FROM", "TO"),
        help="the columns of an edge list's two nodes, by heading, or by number from 1",
    )
    add("--nodes", metavar="FILE", help="a table of nodes: their labels, then their attributes")
    add("--attribute", metavar="NAME", help="the node attribute for homophily")
    add("--simplify", action="store_true", help="drop and count loops, repeated edges and weights")
    null = parser.add_argument_group("what the null fixes, besides the degrees")
    add, mode = null.add_argument, null.add_mutually_exclusive_group().add_argument
    mode(
        "--two-mode",
        action="store_const",
        const=True,
        help="edges join two kinds of node: a list's two columns, a matrix's rows and columns, or "
        "an attribute's two values (the default if the file declares it)",
    )
    mode(
        "--one-mode",
        action="store_const",
        const=False,
        dest="two_mode",
        help="any two nodes may be joined, though the network looks two-mode",
    )
    add("--mutual", action="store_true", help="each node's number of mutual pairs, if directed")
    add("--blocks", metavar="NAME", help="each node's edges with each value of this attribute")
    add("--connected", action="store_true", help="count only the connected graphs")
    add_test_arguments(
        parser,
        "triangles (the default), squares (the default if two-mode), transitivity, assortativity, "
        "rich-club, homophily (the default with --attribute); if directed, also reciprocity and "
        "triads",
    )


def input_files(arguments: argparse.Namespace) -> list[str]:
    return [arguments.file, *filter(None, [arguments.nodes])]


def problem(arguments: argparse.Namespace) -> "Problem":
    from treesampler.io.graphs.networks import read_network
    from treesampler.models.network.model import network

    graph = read_network(
        arguments.file,
        directed=arguments.directed,
        ends=arguments.ends,
        nodes=arguments.nodes,
        two_mode=arguments.two_mode,
    )
    return network(
        graph,
        statistic=arguments.statistic or ("homophily" if arguments.attribute else None),
        attribute=arguments.attribute,
        simplify=arguments.simplify,
        alternative=arguments.alternative,
        two_mode=arguments.two_mode,
        mutual=arguments.mutual,
        blocks=arguments.blocks,
        connected=arguments.connected,
    )
