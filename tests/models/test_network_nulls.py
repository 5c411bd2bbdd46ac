"""The nulls that fix more than the degrees, against enumerations. See tests/laws.py for alarms."""

import collections
import copy
import functools
import itertools
import random

import networkx as nx
import numpy as np
import pytest

import treesampler as ts
from tests import laws
from tests.models.test_network_chain import crowded, same_degrees, uniform_law


def marked(kind, edges, marks, name="side"):
    graph = kind()
    graph.add_nodes_from((node, {name: mark}) for node, mark in enumerate(marks))
    graph.add_edges_from((int(a), int(b)) for a, b in edges.split())
    return graph


def fixed(graph, problem, state, mutual=False, **options):
    """What the null keeps of each node's edges, written out plainly."""
    sides = [graph.nodes[node].get("side") for node in problem.kernel.nodes]
    edges = set(map(tuple, state.tolist()))
    return collections.Counter(
        (node, sides[other], mutual and (b, a) in edges, graph.is_directed() and node == a)
        for a, b in edges
        for node, other in ((a, b), (b, a))
    )


TWO_MODE, BLOCKS, MUTUAL = {"two_mode": True}, {"blocks": "side"}, {"mutual": True}
CASES = {
    "two-mode": (marked(nx.Graph, "03 04 14 15 23", "aaabbb"), TWO_MODE),
    "two-mode, directed": (marked(nx.DiGraph, "02 13 21 40", "aabbb"), TWO_MODE),
    "blocks": (marked(nx.Graph, "01 23 04 15 24 45", "aaaabb"), BLOCKS),
    "blocks, with a triangle": (marked(nx.DiGraph, "01 12 20 03 14", "aaabb"), BLOCKS),
    "mutual pairs": (marked(nx.DiGraph, "01 10 23 32 04 42", "aaaaa"), MUTUAL),
    "a mutual pair and a triangle": (marked(nx.DiGraph, "01 12 20 34 43 03", "aaaaa"), MUTUAL),
    "mutual pairs in blocks": (marked(nx.DiGraph, "02 20 13 31 04", "aabbb"), MUTUAL | BLOCKS),
}


@pytest.mark.parametrize("case", CASES)
def test_the_chain_is_uniform_and_reversible(case):
    graph, options = CASES[case]
    problem = ts.network(graph, **options)
    every = same_degrees(problem, graph.is_directed())
    kept = fixed(graph, problem, problem.observed, **options)
    states = [state for state in every if fixed(graph, problem, state, **options) == kept]
    assert 1 < len(states) < len(every)
    kernel, law = problem.kernel, uniform_law(states)
    assert laws.long_run(kernel, problem.observed, law, steps=200, draws=2000) > laws.ALARM
    assert laws.balance(kernel, states, steps=3, draws=500) > laws.ALARM
    outside = next(state for state in every if laws.as_key(state) not in law)
    with pytest.raises(ts.InputError, match="blocks and mutual pairs"):
        kernel.begin(outside, np.random.default_rng(0))


@pytest.mark.parametrize("options", [BLOCKS, MUTUAL | BLOCKS, {"directed": False} | BLOCKS])
def test_among_hubs_a_walk_keeps_its_null_and_its_default_size_and_can_be_cut(options):
    options = dict(options)
    graph = crowded(options.pop("directed", True))
    nx.set_node_attributes(graph, {node: node % 3 for node in graph}, "side")
    names = ["transitivity", "squares"]
    problem = ts.network(graph, statistic=names, **options)
    kernel = problem.kernel
    whole = kernel.begin(problem.observed, np.random.default_rng(0))
    cut = copy.deepcopy(whole)
    assert kernel.advance(whole, 100_000, False) > 500
    for steps in (1, 40, 99_959):
        kernel.advance(cut, steps, False)
    assert all(map(np.array_equal, whole, cut))
    state = kernel.current(whole)
    assert fixed(graph, problem, state, **options) == fixed(
        graph, problem, problem.observed, **options
    )
    measured, builtin = np.empty((2, 1)), list(problem.statistic.values())
    kernel.trace(whole, 0, False, builtin, measured)
    graph.clear_edges()
    graph.add_edges_from((kernel.nodes[a], kernel.nodes[b]) for a, b in state)
    plain = ts.network(graph, statistic=names)
    assert measured.ravel().tolist() == [one(state) for one in plain.statistic.values()]
    other = ts.network(graph, **options).model
    assert other.steps == problem.model.steps
    assert all(map(np.array_equal, other.identity, problem.model.identity))


@pytest.mark.parametrize("directed", [False, True])
def test_the_connected_null_gives_the_enumerated_tail(directed):
    kind, edges = (nx.DiGraph, "01 12 20 23 34") if directed else (nx.Graph, "01 02 23 04 45 56")
    name = "triangles" if directed else "assortativity"
    problem = ts.network(
        marked(kind, edges, ""), statistic=name, alternative="greater", connected=True
    )
    states = same_degrees(problem, directed)
    joined = [nx.is_connected(nx.Graph(state.tolist())) for state in states]
    assert [problem.log_weight(state) == 0 for state in states] == joined
    values = np.array([problem.statistic[name](state) for state in states])
    extreme = values >= problem.statistic[name](problem.observed)
    assert abs(extreme.mean() - extreme[joined].mean()) > 0.04
    result = ts.run(problem, ts.split_star(39_999, 40), seed=1)
    assert result.pvalue == pytest.approx(extreme[joined].mean(), abs=0.012)


def test_the_two_mode_null_is_that_of_a_matrix_with_fixed_margins():
    graph = nx.davis_southern_women_graph()
    result = ts.run(ts.network(graph, two_mode=True), ts.split_star(3999, 400), seed=1)

    def squares(matrix):
        shared = np.triu(matrix.astype(int) @ matrix.T, 1)
        return (shared * (shared - 1)).sum() / 2

    matrix = nx.bipartite.biadjacency_matrix(graph, graph.graph["top"]).toarray()
    other = ts.run(ts.binary_matrix(matrix, statistic=squares), ts.split_star(3999, 100), seed=1)
    assert result.statistic == other.statistic == 341
    assert result.null_distribution.mean() == pytest.approx(other.null_distribution.mean(), abs=1.2)


@pytest.mark.parametrize("null", ["connected", "blocks"])
def test_the_normalised_rich_club_is_that_of_igraphs_samples(null):
    igraph = pytest.importorskip("igraph")
    random.seed(1)  # igraph draws from Python's generator.
    graph = nx.barabasi_albert_graph(20, 1, seed=2)
    graph.add_edges_from([(3, 9), (5, 17), (2, 12)])
    nx.set_node_attributes(graph, {node: node % 2 for node in graph}, "side")
    # Arcs from one block to the other keep their direction, and so their blocks.
    parts = [
        igraph.Graph(
            20, [e[:: 1 - 2 * (e[0] % 2)] for e in graph.edges if sum(np.mod(e, 2)) == k], k == 1
        )
        for k in range(3)
    ]

    def draw():
        if null == "connected":
            degrees = [degree for _, degree in graph.degree]
            return nx.Graph(igraph.Graph.Degree_Sequence(degrees, method="vl").get_edgelist())
        for part in parts:
            part.rewire(n=100)
        return nx.Graph([edge for part in parts for edge in part.get_edgelist()])

    def club(one):
        return nx.rich_club_coefficient(one, normalized=False)[2]

    theirs = club(graph) / np.mean([club(draw()) for _ in range(600)])
    options = BLOCKS if null == "blocks" else {"connected": True}
    problem = ts.network(graph, statistic="rich-club", **options)
    entries = ts.run(problem, ts.split_star(1999, 100), seed=1).entries
    assert entries.ratio[entries.labels.index("degree > 2")] == pytest.approx(theirs, rel=0.025)


def test_the_triads_with_mutual_pairs_fixed_are_those_of_igraphs_exact_draws():
    igraph = pytest.importorskip("igraph")
    random.seed(1)
    graph = nx.gnm_random_graph(14, 20, seed=3, directed=True)
    graph.add_edges_from([(b, a) for a, b in list(graph.edges)[::4]])
    both = graph.to_undirected(reciprocal=True)
    ends = graph.out_degree, graph.in_degree
    singles = [[degree[node] - both.degree[node] for node in graph] for degree in ends]
    # Each part is uniform, and so is the whole if it is kept only when no pair is joined twice.
    draw = functools.partial(igraph.Graph.Degree_Sequence, method="configuration_simple")
    censuses = []
    while len(censuses) < 1000:
        arcs = draw(*singles).get_edgelist()
        pairs = draw([both.degree[node] for node in graph]).get_edgelist()
        if len({*map(frozenset, arcs + pairs)}) == len(arcs + pairs):
            whole = igraph.Graph(14, arcs + pairs + [pair[::-1] for pair in pairs], True)
            censuses.append(whole.triad_census())
    for mutual in True, False:
        problem = ts.network(graph, statistic="triads", mutual=mutual)
        entries = ts.run(problem, ts.serial(999, 400), seed=1).entries
        theirs = np.array([[census[label] for label in entries.labels] for census in censuses])
        # Four standard errors of a difference; a rare triad's is at least that of a few counts.
        error = 4 * np.sqrt(2 / 1000) * np.maximum(theirs.std(axis=0), 0.05)
        assert (abs(entries.mean - theirs.mean(axis=0)) < error).all() == mutual


def test_a_graph_whose_only_structure_is_mutual_pairs_has_no_motif_once_they_are_fixed():
    graph = nx.gnm_random_graph(50, 120, seed=1, directed=True)
    graph.add_edges_from([(b, a) for a, b in list(graph.edges)[::2]])
    plain, mutual = (
        ts.run(ts.network(graph, statistic="triads", mutual=one), ts.split_star(799, 400), seed=1)
        for one in (False, True)
    )
    assert (plain.entries.holm <= 0.05).sum() > 5
    assert mutual.entries.holm.min() > 0.05


@pytest.mark.parametrize("directed", [False, True])
def test_squares_and_the_rich_club_are_networkxs(directed):
    graph = nx.gnm_random_graph(25, 80, seed=1, directed=directed)
    problem = ts.network(graph, statistic=["squares", "rich-club"])
    squares, club = problem.statistic.values()
    pairs = itertools.combinations(graph, 2)
    shared = np.array([len(set(graph[a]) & set(graph[b])) for a, b in pairs])
    assert squares(problem.observed) == (shared * (shared - 1)).sum() / (2 if directed else 4)
    found = {
        int(label.split()[-1]): density
        for label, density in zip(club.labels, club(problem.observed), strict=True)
    }
    rich = {k: graph.subgraph(v for v, d in graph.degree if d > k) for _, k in graph.degree}
    expected = {k: nx.density(part) for k, part in rich.items() if len(part) > 1}
    assert found == pytest.approx(expected)
    if not directed:
        assert found.items() <= nx.rich_club_coefficient(graph, normalized=False).items()


def test_a_graph_that_looks_two_mode_is_doubted_until_the_user_says():
    davis, grid = nx.davis_southern_women_graph(), nx.grid_2d_graph(4, 4)
    for graph, sign in (davis, "'bipartite'"), (grid, "odd length"):
        assert sign in ts.network(graph).model.warnings[0]
        assert not ts.network(graph, two_mode=False).model.warnings
        assert "triangles" in ts.network(graph, two_mode=True, statistic="triangles").model.constant
    one_way = nx.DiGraph(list(davis.edges))
    for graph in nx.balanced_tree(2, 4), nx.karate_club_graph(), one_way:
        assert not ts.network(graph, simplify=True).model.warnings
    assert not ts.network(davis, blocks="bipartite").model.warnings


def test_igraphs_graph_is_networkxs():
    igraph = pytest.importorskip("igraph")
    graph = igraph.Graph.Famous("Zachary")
    graph.vs["name"] = [f"n{index}" for index in range(34)]
    problem = ts.network(graph, statistic="transitivity")
    same = ts.network(nx.relabel_nodes(nx.Graph(graph.get_edgelist()), "n{}".format))
    assert problem.kernel.nodes == same.kernel.nodes
    assert np.array_equal(problem.observed, same.observed)
    value = problem.statistic["transitivity"](problem.observed)
    assert value == pytest.approx(graph.transitivity_undirected())
    assert "'type'" in ts.network(igraph.Graph.Full_Bipartite(3, 4)).model.warnings[0]
    graph.add_vertex()  # Its name is None.
    assert set(ts.network(graph).kernel.nodes) == set(range(35))
    with pytest.raises(ts.InputError, match="not VertexSeq"):
        ts.network(graph.vs)
    graph.add_edge(0, 1, weight=2)
    with pytest.raises(ts.InputError, match=r"repeated edges.*weights"):
        ts.network(graph)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (nx.cycle_graph(5), TWO_MODE, "not two-mode"),
        (nx.Graph([(0, 1), (2, 3)]), TWO_MODE, "2 pieces"),
        (nx.Graph([(0, 1), (2, 3)]), {"connected": True}, "2 pieces"),
        (marked(nx.Graph, "01 12", "aab", "bipartite"), TWO_MODE, "values of 'bipartite'"),
        (nx.cycle_graph(5), MUTUAL, "directed graph"),
        (nx.cycle_graph(5), {"statistic": "rich-club"}, "above the lowest"),
        (CASES["blocks"][0], {"blocks": "sides"}, "mean 'side'"),
    ],
)
def test_bad_input_is_named(graph, options, message):
    with pytest.raises(ts.InputError, match=message):
        ts.network(graph, **options)
