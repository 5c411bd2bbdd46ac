"""The running totals, the statistics and contiguity, against networkx and plain NumPy."""

import collections
import copy
import pickle
from fractions import Fraction
from statistics import median

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import Delaunay

import treesampler as ts
from tests.models.redistricting import plans as small
from tests.parts import from_python
from treesampler.models.redistricting.graph import contiguity
from treesampler.models.redistricting.graph.adjacency import build_adjacency
from treesampler.models.redistricting.graph.contiguity import new_search
from treesampler.models.redistricting.graph.synthetic import made_up_state

holds_without = from_python(contiguity.holds_without)
STATISTICS = ["variance", "mean-median", "efficiency-gap", "seats", "partisan-bias", "cut-edges"]
PENNSYLVANIA = {"plan": "CD_2011", "population": "TOTPOP", "votes": ("SEN10D", "SEN10R")}


@pytest.fixture(scope="module")
def pennsylvania(data):
    return ts.read_units(data / "pennsylvania/precincts.json")


def observed(problem):
    return {name: statistic(problem.observed) for name, statistic in problem.statistic.items()}


def test_pennsylvanias_statistics_are_the_published_ones(pennsylvania):
    values = observed(ts.redistricting(pennsylvania, **PENNSYLVANIA, statistic=STATISTICS))
    expected = {"variance": 0.0229735543, "mean-median": 0.0626353409, "seats": 5}
    expected |= {"efficiency-gap": 0.2157314332, "cut-edges": 2369, "partisan-bias": 5 / 18 - 0.5}
    assert values == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("file", ["precincts.json", "precinctlist.txt"])
@pytest.mark.parametrize(
    ("measure", "value"),
    [("perimeter", 121.20658), ("l1", 156.40424), ("l2", 43.06446), ("linf", 24.73147)],
)
def test_pennsylvanias_compactness_is_the_published_one(data, file, measure, value):
    graph = ts.read_units(data / "pennsylvania" / file)
    columns = graph.graph.get("columns", PENNSYLVANIA)
    with pytest.raises(ts.InputError, match=f"{measure} compactness is") as error:
        ts.redistricting(graph, **columns, compactness={measure: value - 1e-5})
    stated = float(str(error.value).split(" is ")[1].split(",")[0])
    assert stated == pytest.approx(value, abs=6e-6)


def test_pennsylvanias_population_is_the_published_one(pennsylvania):
    problem = ts.redistricting(
        pennsylvania, **PENNSYLVANIA, pop_tolerance=0.00961, statistic=lambda t: t["TOTPOP"].sum()
    )
    assert observed(problem) == {"statistic": 12_702_379}
    with pytest.raises(ts.InputError, match=r"District \d+ is [+-]0\.9(6|59)\d* % from the mean"):
        ts.redistricting(pennsylvania, **PENNSYLVANIA, pop_tolerance=0.00959)


def test_iowas_statistics_are_the_published_ones(data):
    problem = ts.redistricting(
        ts.read_units(data / "iowa/counties.json"),
        plan="CD",
        population="TOTPOP",
        votes=[("PRES16D", "PRES16R"), ("PRES16R", "PRES16D")],
        statistic=["variance", "mean-median", "cut-edges"],
    )
    expected = {"variance:PRES16D": 0.0029262712, "variance:PRES16R": 0.0029262712, "cut-edges": 47}
    expected |= {"mean-median:PRES16D": -0.0307206847, "mean-median:PRES16R": 0.0307206847}
    assert observed(problem) == pytest.approx(expected, abs=1e-10)


@pytest.fixture(scope="module")
def state():
    graph = made_up_state(900, 7)
    nx.set_node_attributes(graph, {unit: unit // 30 for unit in graph}, "county")
    return graph


def problem_of(graph, **options):
    options = {"statistic": STATISTICS, "pop_tolerance": 0.1} | options
    return ts.redistricting(graph, plan="start", population="people", votes=("A", "B"), **options)


def by_hand(graph, plan):
    a, b = small.totals(graph, plan, "A"), small.totals(graph, plan, "B")
    shares, half = a / (a + b), (a + b) / 2
    wasted = np.where(a > b, a - half, a) - np.where(b > a, b - half, b)
    return [
        shares.var(),
        shares.mean() - np.median(shares),
        wasted.sum() / (a + b).sum(),
        (a > b).sum(),
        (shares > shares.mean()).mean() - 0.5,
        sum(plan[u] != plan[v] for u, v in graph.edges),
    ]


@pytest.mark.parametrize(
    ("chain", "steps"), [("flip", 1), ("flip", 40), ("flip", 500), ("recom", 1000)]
)
def test_statistics_in_the_loop_are_those_of_the_sampled_plans(state, chain, steps):
    problem, method = problem_of(state, chain=chain), ts.split_star(39, steps, arms=2)
    result = ts.run(problem, method, seed=3)
    plans = ts.sample(problem.observed, problem.kernel, method, seed=3)
    expected = np.array([by_hand(state, plan.tolist()) for plan in plans])
    assert len(np.unique(expected[:, 0])) > 3
    for name, column in zip(STATISTICS, expected.T, strict=True):
        assert np.sort(result[name].null_distribution) == pytest.approx(np.sort(column), abs=1e-12)


@pytest.mark.parametrize(("chain", "steps"), [("flip", 10**7), ("recom", 10**5)])
def test_running_sums_equal_a_recount(state, chain, steps):
    rules = {"compactness": {"l1": 60, "perimeter": 40}, "county": "county", "no_holes": True}
    problem = problem_of(state, chain=chain, max_split_counties=29, **rules)
    kernel, statistics = problem.kernel, list(problem.statistic.values())
    cursor, out = kernel.begin(problem.observed, np.random.default_rng(1)), np.empty((6, 10**5))
    moves = sum(kernel.trace(cursor, 1, False, statistics, out) for _ in range(steps // 10**5))
    assert moves > steps / 2000
    fresh = kernel.begin(kernel.current(cursor), np.random.default_rng(1))
    kernel._open(fresh)
    small.assert_same_totals(cursor.partition, fresh.partition)
    assert out[:, -1].tolist() == [statistic(fresh.plan) for statistic in statistics]
    if chain == "flip":
        assert np.array_equal(cursor.own.regions, fresh.own.regions)
        assert cursor.own.size == fresh.own.size


@pytest.mark.parametrize("chain", ["flip", "recom"])
def test_a_walk_can_be_cut_and_pickled_anywhere(state, chain):
    problem = problem_of(state, chain=chain)
    kernel = problem.kernel
    whole, cut = (kernel.begin(problem.observed, np.random.default_rng(1)) for _ in range(2))
    assert kernel.advance(whole, 6000, False) > 3
    for steps in (1, 2999, 0, 3000):
        kernel.advance(cut, steps, False)
        cut = copy.deepcopy(pickle.loads(pickle.dumps(cut)))
    assert np.array_equal(whole.plan, cut.plan)
    assert np.array_equal(whole.bits, cut.bits)


def test_equal_values_tie_across_the_rounding():
    """Every plan's mean-median is also worked out in fractions."""
    split = 0
    for seed in range(12):
        graph, votes = small.grid(4, 4), np.random.default_rng(seed).integers(6, size=16)
        for unit, first in enumerate(votes.tolist()):
            graph.nodes[unit].update(people=1, A=first, B=5 - first)
        options = {"votes": ("A", "B"), "pop_tolerance": 0.25}
        problem = small.problem_of(graph, [unit // 4 for unit in graph], **options)
        (statistic,), values = problem.statistic.values(), collections.defaultdict(dict)
        for plan in ts.sample(problem.observed, problem.kernel, ts.serial(600, 50), seed=1):
            parts = small.districts_of(plan.tolist())
            shares = [Fraction(int(votes[part].sum()), 5 * len(part)) for part in parts]
            values[sum(shares) / 4 - median(shares)][statistic(plan)] = plan
        for plans in (plans for plans in values.values() if len(plans) > 1):
            split, low = split + 1, plans[min(plans)]
            jump = ts.independent(lambda rng, low=low: low)
            tied = ts.Problem(plans[max(plans)], jump, statistic)
            assert ts.run(tied, ts.parallel(9, 1), seed=1).pvalue == 1
    assert split


def test_a_users_function_of_the_totals_equals_the_builtin(state):
    def variance(totals):
        return np.var(totals["A"] / (totals["A"] + totals["B"]))

    problem = problem_of(state, statistic={"ours": "variance", "theirs": variance})
    result = ts.run(problem, ts.split_star(500, 3, arms=4), seed=1)
    assert result["theirs"].null_distribution == pytest.approx(result["ours"].null_distribution)
    assert np.ptp(result["ours"].null_distribution) > 0


def random_planar(seed):
    rng = np.random.default_rng(seed)
    triangles = Delaunay(rng.random((int(rng.integers(4, 60)), 2))).simplices
    graph = nx.Graph([(t[i], t[i - 1]) for t in triangles.tolist() for i in range(3)])
    graph.remove_edges_from([e for e in list(graph.edges) if rng.random() < 0.15 * (seed % 4)])
    graph = graph.subgraph(max(nx.connected_components(graph), key=len))
    return nx.convert_node_labels_to_integers(graph), rng


def adjacency_of(graph, border=()):
    edges, flags = np.array(graph.edges), np.zeros(len(graph), bool)
    return build_adjacency(edges, np.zeros(len(edges), int), flags, np.isin(list(graph), border))


def test_planarity_agrees_with_networkx():
    verdicts = []
    for seed in range(300):
        graph, rng = random_planar(seed)
        graph.add_edges_from(rng.choice(len(graph), 2, replace=False) for _ in range(seed % 3))
        verdicts.append(nx.is_planar(graph))
        assert adjacency_of(graph).planar == verdicts[-1], seed
    assert 50 < sum(verdicts) < 250


@pytest.mark.parametrize("inside", [True, False])
def test_the_search_agrees_with_networkx(inside):
    verdicts = []
    for seed in range(60):
        graph, rng = random_planar(seed)
        border = rng.choice(len(graph), 2).tolist()
        adjacency = adjacency_of(graph, border)
        search, world = new_search(adjacency), graph.copy()
        world.add_edges_from(("beyond", unit) for unit in border * (not inside))
        some = world.subgraph(u for u in world if u == "beyond" or rng.random() < 0.75)
        members = max(nx.connected_components(some), key=lambda c: ("beyond" in c, len(c)))
        plan = (np.isin(list(graph), list(members - {"beyond"})) != inside).astype(np.uint16)
        for unit in members - {"beyond"} if len(members) > 1 else ():
            verdicts.append(nx.is_connected(world.subgraph(members - {unit})))
            assert holds_without(adjacency, plan, search, unit, 0, inside) == verdicts[-1]
    assert 0.05 < np.mean(verdicts) < 0.95


def wheel(seed):
    """Its hub has more neighbours than a ring has slots, and faces of every size."""
    graph, rng = nx.wheel_graph(30), np.random.default_rng(seed)
    graph.remove_edges_from((0, unit) for unit in range(2, 30) if rng.random() < 0.3)
    return graph


def test_the_ring_shortcuts_take_the_same_path_as_a_walk_round_and_as_the_search():
    """With wide tolerances and many faces, districts come to enclose one another."""
    enclosed = crowded = squares = 0
    for seed in range(1, 60):
        graph = small.furnished(random_planar(seed)[0] if seed % 5 else wheel(seed))
        if len(graph) < 10:
            continue
        tree = nx.dfs_tree(graph, 0)
        leaves = [unit for unit in tree if not tree.out_degree(unit)][:3]
        plan = [leaves.index(unit) + 1 if unit in leaves else 0 for unit in graph]
        for unit in graph:
            graph.nodes[unit]["people"] = 10 * (unit in leaves or unit == 0)
        limit = 1.5 * small.compactness(graph, plan)["l1"] + 160
        problem = small.problem_of(graph, plan, pop_tolerance=1, compactness={"l1": limit})
        quick, searching = problem.kernel, copy.copy(problem.kernel)
        assert quick.graph.planar
        arcs = quick.graph.arcs.copy()
        arcs["face"], arcs["triangle"], arcs["square"] = -1, 0, 0
        searching.graph = quick.graph._replace(arcs=arcs, planar=False)
        kernels = quick, quick, searching
        cursors = [k.begin(problem.observed, np.random.default_rng(seed)) for k in kernels]
        quick._open(cursors[1])
        crowded += cursors[1].own.rings.units["crowded"].any()
        squares += quick.graph.arcs["square"].any()
        cursors[1].own.rings.units["crowded"] = True
        for _ in range(20):
            moves = {k.advance(c, 500, False) for k, c in zip(kernels, cursors, strict=True)}
            assert len(moves) == 1
            assert len({(c.plan.tobytes(), c.partition.totals.tobytes()) for c in cursors}) == 1
            enclosed += cursors[0].own.regions.max() > 1
    assert min(enclosed, crowded, squares) > 5


def test_more_districts_than_a_byte_can_name_stay_connected():
    graph = made_up_state(3000, 300)
    problem = problem_of(graph, pop_tolerance=0.6)
    cursor = problem.kernel.begin(problem.observed, np.random.default_rng(1))
    assert problem.kernel.advance(cursor, 10**5, False) > 10**4
    parts = small.districts_of(cursor.plan.tolist())
    assert [nx.is_connected(graph.subgraph(part)) for part in parts] == [True] * 300
