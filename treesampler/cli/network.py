"""Test a network against all simple graphs with its degrees."""

import argparse

from treesampler.cli.options import add_test_arguments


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


def run(arguments: argparse.Namespace) -> None:
    from treesampler.cli.analysis import check_flags, run_and_show
    from treesampler.io.graphs.networks import read_network
    from treesampler.models.network.model import network

    files = [arguments.file, *filter(None, [arguments.nodes])]
    check_flags(arguments, files)
    graph = read_network(
        arguments.file, directed=arguments.directed, ends=arguments.ends, nodes=arguments.nodes
    )
    problem = network(
        graph,
        statistic=arguments.statistic or ("homophily" if arguments.attribute else "triangles"),
        attribute=arguments.attribute,
        simplify=arguments.simplify,
        alternative=arguments.alternative,
    )
    run_and_show(problem, arguments, files)
