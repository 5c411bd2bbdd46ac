"""The switch chain against enumerations. See tests/laws.py for false alarms."""

import collections
import copy
import itertools
import pickle

import networkx as nx
import numpy as np
import pytest

import treesampler as ts
from tests import laws
from treesampler.models.network.model import network

HOUSE = nx.house_graph()
TRIANGLE = nx.cycle_graph(3, nx.DiGraph)
CASES = {
    "seven": HOUSE,
    "leaves and a lone node": nx.disjoint_union(nx.bull_graph(), nx.empty_graph(1)),
    "two paths": nx.Graph([(0, 1), (1, 2), (3, 4), (4, 5)]),
    "directed triangle": TRIANGLE,
    "triangle that feeds a node": nx.DiGraph([*TRIANGLE.edges, (0, 3), (1, 3), (2, 3)]),
    "returned edges": nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 0), (2, 3), (3, 1)]),
}


def same_degrees(problem, directed):
    """Every state with the observed degrees, by brute force."""
    n, edges = len(problem.kernel.nodes), problem.observed
    pairs = (itertools.permutations if directed else itertools.combinations)(range(n), 2)
    states = np.array(list(itertools.combinations(pairs, len(edges))))
    shape = (len(edges), 2) if directed else (2 * len(edges), 1)
    ends = np.sort(states.reshape(-1, *shape), axis=1)
    return list(states[(ends == np.sort(edges.reshape(shape), axis=0)).all(axis=(1, 2))])


def uniform_law(states):
    return dict.fromkeys(map(laws.as_key, states), 1)


def one_step(state, directed):
    """Each result of a step, with the number of draws that give it, written out plainly."""
    edges = set(map(tuple, state.tolist()))
    arcs = edges if directed else edges | {(b, a) for a, b in edges}
    law = collections.Counter()
    for (a, b), (c, d) in itertools.product(arcs, repeat=2):
        old, new = {(a, b), (c, d)}, {(a, d), (c, b)}
        if directed and b == c and (d, a) in arcs:
            old, new = {(a, b), (b, d), (d, a)}, {(b, a), (d, b), (a, d)}
        after = arcs
        if not new & arcs and all(x != y for x, y in new):
            if not directed:
                old, new = (side | {(y, x) for x, y in side} for side in (old, new))
            after = arcs - old | new
        law[laws.as_key(sorted(edge for edge in after if directed or edge[0] < edge[1]))] += 1
    return law


@pytest.mark.parametrize("case", CASES)
def test_the_chain_is_uniform_and_reversible(case):
    problem = network(CASES[case])
    states = same_degrees(problem, CASES[case].is_directed())
    kernel, law = problem.kernel, uniform_law(states)
    assert len(law) > 1
    assert laws.long_run(kernel, problem.observed, law, steps=200, draws=4000) > laws.ALARM
    assert laws.balance(kernel, states, draws=2000) > laws.ALARM


@pytest.mark.parametrize("case", CASES)
def test_one_step_has_the_stated_law(case):
    problem, rng = network(CASES[case]), np.random.default_rng(0)
    first = problem.kernel.begin(problem.observed, rng)
    seen = []
    for _ in range(3000):
        cursor = first._replace(neighbour=first.neighbour.copy(), mate=first.mate.copy())
        problem.kernel.advance(cursor, 1, False)
        seen.append(laws.as_key(problem.kernel.current(cursor)))
    assert laws.fit(seen, one_step(problem.observed, CASES[case].is_directed())) > laws.ALARM


def test_a_chain_that_retries_a_refused_switch_is_caught():
    problem = network(HOUSE)

    class Retrying(ts.Kernel):
        reversible = True

        def step(self, state, rng):
            cursor = problem.kernel.begin(state, rng)
            while not problem.kernel.advance(cursor, 1, False):
                pass
            return problem.kernel.current(cursor)

    law = uniform_law(same_degrees(problem, False))
    assert len(law) == 7
    assert laws.long_run(Retrying(), problem.observed, law, steps=3, draws=2500) < laws.CAUGHT


def crowded(directed):
    """Degrees from 1 to 109, so that lists of every length are searched."""
    graph = nx.DiGraph() if directed else nx.Graph()
    rng = np.random.default_rng(0)
    pairs = itertools.permutations(range(110), 2)
    graph.add_edges_from((a, b) for a, b in pairs if rng.random() < (a * b / 9000) ** 1.5)
    return graph


@pytest.mark.parametrize("directed", [False, True])
def test_switches_among_hubs_are_accepted_exactly_when_the_new_edges_are_free(directed):
    problem = network(crowded(directed))
    kernel, edges, steps = problem.kernel, problem.observed, 40_000
    arcs = edges if directed else np.vstack([edges, edges[:, ::-1]])
    n = len(kernel.nodes)
    joined = np.zeros((n, n))
    joined[tuple(arcs.T)] = 1
    free = 1 - joined - np.eye(n)
    switches = ((joined @ free.T) * (free @ joined.T)).sum()
    one_way = joined * (1 - joined.T)
    chance = (switches + np.trace(one_way @ one_way @ one_way)) / len(arcs) ** 2
    first, moves = kernel.begin(edges, np.random.default_rng(0)), 0
    for _ in range(steps):
        cursor = first._replace(neighbour=first.neighbour.copy(), mate=first.mate.copy())
        moves += kernel.advance(cursor, 1, False)
    assert abs(moves - steps * chance) < 4 * np.sqrt(steps * chance * (1 - chance))
    kernel.advance(first, 300_000, False)
    # Only a simple graph with the right degrees can begin a walk.
    kernel.begin(kernel.current(first), np.random.default_rng(0))


@pytest.mark.parametrize("directed", [False, True])
def test_a_walk_can_be_cut_and_pickled_anywhere(directed):
    problem = network(crowded(directed), statistic=["triangles", "assortativity"])
    kernel, statistics = problem.kernel, list(problem.statistic.values())
    before = problem.observed.copy()
    whole = kernel.begin(problem.observed, np.random.default_rng(1))
    cut, values = copy.deepcopy(whole), np.empty((2, 4))
    moves = kernel.trace(whole, 250, False, statistics, values)
    for sample in range(4):
        for steps in (1, 0, 200, 49):
            moves -= kernel.advance(cut, steps, False)
            cut = pickle.loads(pickle.dumps(cut))
        state = kernel.current(cut)
        assert [statistic(state) for statistic in statistics] == values[:, sample].tolist()
        state[:] = 0
    assert moves == 0
    assert all(map(np.array_equal, whole, cut))
    assert np.array_equal(problem.observed, before)


@pytest.mark.parametrize("case", ["seven", "returned edges"])
def test_a_step_is_counted_as_a_move_exactly_if_the_graph_changes(case):
    problem = network(CASES[case])
    kernel, before = problem.kernel, problem.observed
    cursor = kernel.begin(before, np.random.default_rng(0))
    for _ in range(500):
        moved, after = kernel.advance(cursor, 1, False), kernel.current(cursor)
        assert moved == (before != after).any()
        before = after


def test_the_pvalue_is_the_enumerated_one():
    problem = network(nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3)))
    result = ts.run(problem, ts.split_star(99_999, 60), seed=1, progress=False)
    # Of the 70 graphs on six nodes of degree 2, ten are two triangles.
    assert result.pvalue == pytest.approx(1 / 7, abs=0.005)


def test_a_state_that_is_no_graph_with_the_degrees_is_refused():
    problem = network(nx.cycle_graph(4))
    repeated, other = [[0, 1], [0, 1], [2, 3], [2, 3]], [[0, 1], [0, 2], [0, 3], [1, 2]]
    looped, beyond = [[0, 0], [1, 2], [1, 3], [2, 3]], problem.observed + 1
    for state in (repeated, other, looped, beyond, problem.observed[1:], problem.observed / 1):
        with pytest.raises(ts.InputError, match="degrees"):
            problem.kernel.begin(state, np.random.default_rng(0))


def test_the_default_steps_ignore_the_arrangement_and_decorrelate():
    for graph in (nx.gnm_random_graph(60, 150, seed=1), nx.gnp_random_graph(30, 0.7, seed=1)):
        problem = network(graph)
        (state,) = ts.sample(problem.observed, problem.kernel, ts.serial(1, 5000), seed=1)
        steps = problem.model.steps
        assert network(nx.Graph(state.tolist())).model.steps == steps
        null = ts.run(problem, ts.serial(999, steps), seed=1, progress=False).null_distribution
        assert np.corrcoef(null[1:], null[:-1])[0, 1] < 0.2
