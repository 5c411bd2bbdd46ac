import networkx as nx
import pytest

import treesampler as ts


def graph(edges, nodes=None, kind=nx.DiGraph):
    made = kind(edges)
    nx.set_node_attributes(made, True, "marked")
    for node, data in (nodes or {}).items():
        made.nodes[node].clear()
        made.nodes[node].update(data)
    return made


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (graph([(0, 1), (1, 2), (0, 2), (2, 3)]), "cycle through the nodes 1, 0, 2"),
        (graph([(0, 1), (1, 1)]), "edge 1 -> 1 is a loop"),
        (graph([(0, 1), ("x", "y")]), "2 pieces, and no path joins 0 and 'x'"),
        (graph([(0, 1), (1, 0)]), "opposite edges between 0 and 1"),
        (graph([(0, 1), (0, 1)], kind=nx.MultiDiGraph), "edge 0 -> 1 twice"),
        (graph([(0, 1)], kind=nx.Graph), "must be a networkx.DiGraph"),
        (nx.DiGraph(), "empty"),
        (graph([(0, 1)], {1: {"marked": False}}), "at least two marked vertices; this one has 1"),
        (graph([(0, 1)], {1: {}}), "node 1 has no 'marked'"),
        (graph([(0, 1)], {1: {"marked": "no"}}), "node 1 has marked='no'"),
        (graph([(0, 1, {"steps": 0})]), "steps of edge 0 -> 1 must be a whole number"),
        (graph([(0, 1, {"length": 2.5})]), "length of edge 0 -> 1"),
        (graph([(0, 1, {"step": 2})]), "did you mean 'steps'"),
        (graph([(0, 1, {"copies": 2})]), "belongs on a node"),
        (graph([(0, 1, {"length": 2**40, "steps": 2**40})]), "at most 2\\^62"),
        (graph([(0, 1), (1, 2)], {1: {"marked": True, "copies": 2}}), "node 1 has copies"),
        (graph([(0, 1)], {n: {"marked": True, "copies": 2} for n in (0, 1)}), "Both ends"),
    ],
)
def test_a_bad_tree_gets_an_error_that_names_the_place(bad, message):
    with pytest.raises(ts.InputError, match=message):
        ts.MarkedTree(bad)


@pytest.mark.parametrize(("samples", "arms"), [(99, 16), (99, 10), (1, 1), (3, 50), (2**40, 1000)])
def test_a_split_stars_arms_differ_by_one_at_most(samples, arms):
    tree = ts.split_star(samples, 5, arms=arms).graph
    lengths = {edge["length"]: tree.nodes[tip]["copies"] for _, tip, edge in tree.edges(data=True)}
    assert max(lengths) - min(lengths) <= 1
    assert sum(lengths.values()) == min(arms, samples + 1)
    assert sum(length * copies for length, copies in lengths.items()) == samples + 1


def test_a_tree_is_not_changed_through_its_graph():
    source = graph([(0, 1)])
    tree = ts.MarkedTree(source)
    source.add_edge(1, 0)
    tree.graph.add_edge(1, 0)
    assert list(tree.graph.edges) == [(0, 1)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ts.serial(0, 1), "samples must be"),
        (lambda: ts.parallel(9, True), "steps must be"),
        (lambda: ts.parallel(2, [1, 2]), "3 values, one for each spoke"),
        (lambda: ts.outlier(50, paths=4, epsilon=0.01, alpha=0.1), "at least 99 samples"),
    ],
)
def test_bad_sizes_are_named(make, message):
    with pytest.raises(ts.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "method", [ts.sqrt_epsilon(9), ts.two_paths(9), ts.outlier(9, paths=2, epsilon=0.2, alpha=0.5)]
)
def test_path_tests_refuse_a_kernel_that_is_not_reversible(method):
    kernel = ts.with_reversal(lambda x, rng: x + 1, lambda x, rng: x - 1)
    with pytest.raises(ts.InputError, match="needs a reversible kernel"):
        ts.run(ts.Problem(0, kernel, float), method)


def test_reversibility_is_never_assumed():
    class Forward(ts.Kernel):
        def step(self, state, rng):
            return state

    with pytest.raises(ts.InputError, match="must define back"):
        ts.Problem(0, Forward(), float)
    with pytest.raises(ts.InputError, match=r"ts\.reversible"):
        ts.Problem(0, lambda x, rng: x, float)
