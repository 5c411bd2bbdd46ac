"""The cycle walk against fully enumerated laws, with each rule, weight and penalty."""

import csv

import networkx as nx
import numpy as np
import pytest

import treesampler as ts
from tests import laws
from tests.models.redistricting import plans as small
from tests.models.redistricting.cycle_walk import forests
from tests.models.redistricting.test_penalties import PENALTIES, energy


def with_counties(graph, names):
    nx.set_node_attributes(graph, dict(enumerate(names)), "county")
    return graph


def crossed_grid():
    """Not planar: a 3 × 4 grid with two edges that leap across it."""
    graph = small.grid(3, 4)
    graph.add_edges_from([(0, 11), (3, 8)], shared_perim=0.5)
    assert not nx.is_planar(graph)
    return with_counties(graph, "aabbaccdeffd")


def mostly_empty():
    graph = small.grid(3, 3)
    nx.set_node_attributes(graph, dict(enumerate([0, 1, 0, 0, 0, 2, 1, 0, 0])), "people")
    return graph


GRAPHS = {
    "grid": (lambda: small.grid(3, 4), 3, 0.4),
    "both cuts may fall in one tree": (lambda: small.grid(3, 3), 2, 1.0),
    "a hub of more than one row": (lambda: small.furnished(nx.wheel_graph(11)), 2, 0.4),
    "units with no people": (mostly_empty, 2, 0.5),
    "Petersen": (lambda: small.furnished(nx.petersen_graph()), 3, 0.5),
    "complete": (lambda: small.furnished(nx.complete_graph(6)), 3, 0.9),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_walk_has_the_spanning_tree_law(name):
    make, k, tolerance = GRAPHS[name]
    graph = make()
    plans = forests.plans_of(graph, k, tolerance)
    forests.assert_law(graph, forests.tree_law(graph, plans), pop_tolerance=tolerance)


@pytest.mark.parametrize(("side", "steps"), [(5, 2000), (7, 4000)])
def test_the_walk_matches_the_complete_enumeration_of_a_grid(data, side, steps):
    graph = ts.read_units(data / f"grids/{side}x{side}.json")
    with (data / f"grids/{side}x{side}-truth.csv").open() as file:
        rows = list(csv.DictReader(file))
    nx.set_node_attributes(graph, 1, "one")
    problem = ts.redistricting(
        graph, plan="x", population="one", pop_tolerance=0, chain="cycle-walk"
    )
    cuts = ts.run(problem, ts.serial(5000, steps), seed=1, progress=False).null_distribution
    assert laws.fit(cuts, {int(r["cuts"]): float(r["tree_count"]) for r in rows}) > laws.ALARM
    assert laws.fit(cuts, {int(r["cuts"]): float(r["n_plans"]) for r in rows}) < laws.CAUGHT


TOLERANCE = 0.4
OPTIONS = {"pop_tolerance": TOLERANCE, "county": "county"}


@pytest.fixture(scope="module")
def state():
    graph = crossed_grid()
    return graph, forests.plans_of(graph, 3, TOLERANCE)


@pytest.mark.parametrize("weight", [0.3, 4])
def test_a_county_weight_counts_each_tree_by_its_edges(state, weight):
    graph, plans = state
    law = forests.tree_law(graph, plans, weight)
    seen = forests.assert_law(graph, law, county_weight=weight, **OPTIONS)
    assert laws.fit(seen, forests.tree_law(graph, plans, weight**0.5)) < laws.CAUGHT


@pytest.mark.parametrize("name", PENALTIES)
def test_each_penalty_weights_a_plan_by_its_energy(state, name):
    graph, plans = state
    weight = 2 if name == "several" else 1
    trees = forests.tree_law(graph, plans, weight)
    energies = {plan: energy(graph, plan, PENALTIES[name]) for plan in plans}
    law = {plan: trees[plan] * np.exp(-energies[plan]) for plan in plans}
    options = {"penalties": PENALTIES[name], "county_weight": weight}
    assert laws.fit(forests.assert_law(graph, law, **options, **OPTIONS), trees) < laws.CAUGHT


@pytest.mark.parametrize("measure", ["perimeter", "l1", "l2", "linf"])
def test_each_compactness_limit_keeps_the_law(state, measure):
    graph, plans = state
    values = {plan: small.compactness(graph, plan)[measure] for plan in plans}
    limit = np.median(list(values.values())) + 1e-7
    law = forests.tree_law(graph, [plan for plan in plans if values[plan] <= limit])
    forests.assert_law(graph, law, compactness={measure: limit}, **OPTIONS)


START = (0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 2, 2)
RULES = {
    "split counties": (
        {"max_split_counties": 2},
        lambda g, p: len(small.split_counties(g, p)) <= 2,
    ),
    "whole counties": (
        {"whole_counties": True},
        lambda g, p: small.split_counties(g, p) == small.split_counties(g, START),
    ),
    "group floor": (
        {"group_floor": ("B", "people", 0.5, 2)},
        lambda g, p: (small.totals(g, p, "B") / small.totals(g, p, "people") >= 0.5).sum() >= 2,
    ),
    "a frozen district": ({"frozen": [2]}, lambda g, p: [8, 9, 10, 11] in small.districts_of(p)),
}


@pytest.mark.parametrize("weight", [1, 2])
@pytest.mark.parametrize("name", RULES)
def test_each_rule_keeps_the_law(state, name, weight):
    (graph, plans), (options, holds) = state, RULES[name]
    if name == "whole counties":
        graph = with_counties(graph.copy(), "abbcabbdeffd")
    valid = [plan for plan in plans if holds(graph, plan)]
    assert len(valid) < len(plans)
    law, start = forests.tree_law(graph, valid, weight), START if START in valid else None
    forests.assert_law(graph, law, start, county_weight=weight, **options, **OPTIONS)


@pytest.mark.parametrize(("k", "border"), [(2, range(6)), (3, [0, 1, 2]), (4, [0, 8])])
def test_no_district_encloses_another_however_little_of_the_state_is_border(k, border):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    graph.add_edges_from([(0, 4), (4, 8), (2, 6)])
    graph = small.furnished(graph, set(border) - {4})
    nx.set_node_attributes(graph, 0.001, "area")
    plans = forests.plans_of(graph, k, 0.9)
    valid = [plan for plan in plans if not small.has_hole(graph, plan)]
    assert len(valid) < len(plans)
    forests.assert_law(graph, forests.tree_law(graph, valid), pop_tolerance=0.9, no_holes=True)


@pytest.fixture(scope="module")
def few_forests():
    graph = with_counties(small.grid(2, 4), "aabbaabc")
    graph.add_edges_from([(0, 5), (2, 7)], shared_perim=1)
    return graph, forests.plans_of(graph, 2, 0.4)


@pytest.mark.parametrize("weight", [1, 3])
def test_the_forest_of_x0_is_drawn_from_its_law_given_the_plan(few_forests, weight):
    graph, plan = few_forests[0], (0, 0, 1, 1, 0, 0, 1, 1)
    problem = forests.problem_of(graph, plan, county_weight=weight, **OPTIONS)
    rng = np.random.default_rng(1)
    drawn = [problem.kernel.draw_auxiliary(problem.observed, rng) for _ in range(1500)]
    seen = [forests.edges_of(forest) for forest in drawn]
    assert laws.fit(seen, forests.forest_law(graph, [plan], weight)) > laws.ALARM
    assert laws.fit(seen, forests.forest_law(graph, [plan], 1.7)) < laws.CAUGHT


@pytest.mark.parametrize("weight", [1, 3])
def test_the_forests_have_their_law_and_not_only_the_plans(few_forests, weight):
    graph, plans = few_forests
    problem = forests.problem_of(graph, plans[0], county_weight=weight, **OPTIONS)
    start = problem.kernel.current(forests.begun(problem))
    law = forests.forest_law(graph, plans, weight)
    fit = laws.long_run(problem.kernel, start, law, steps=500, draws=5000, key=forests.edges_of)
    assert fit > laws.ALARM


def test_the_floor_on_the_chance_to_go_on_is_in_the_acceptance_ratio():
    """On a long ladder, the shortest boundaries are below it. A plan is two arcs of its rim."""
    graph, rim = small.grid(2, 30), [*range(30), *range(59, 29, -1)]
    nx.set_node_attributes(graph, 1, "people")
    arcs = [{rim[(start + i) % 60] for i in range(n)} for start in range(60) for n in (28, 29, 30)]
    plans = sorted({forests.unlabelled([unit in arc for unit in range(60)]) for arc in arcs})
    law = forests.tree_law(graph, plans)
    problem = forests.problem_of(graph, max(law, key=law.get), pop_tolerance=0.07)
    seen, floor = forests.walked(problem, 3000, 3000), problem.kernel.mixture.fewest_pairs
    length = {plan: sum(plan[u] != plan[v] for u, v in graph.edges) for plan in law}
    without = {plan: law[plan] * min(length[plan] * (length[plan] - 1) / floor, 1) for plan in law}
    assert laws.fit(seen, law) > laws.ALARM
    assert laws.fit(seen, without) < laws.CAUGHT
