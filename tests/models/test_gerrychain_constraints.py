"""Constraints that depend on more than the plan are refused, and the rest hold the level."""

import functools
import itertools

import dask
import networkx as nx
import numpy as np
import pytest

import treesampler as ts
from tests import laws

gerrychain = pytest.importorskip("gerrychain")
from gerrychain import constraints as stock  # noqa: E402
from gerrychain.proposals import propose_any_node_flip  # noqa: E402
from gerrychain.updaters import CountySplit, Tally, county_splits  # noqa: E402


def partition_of(rows=4, columns=4, **updaters):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))
    for node, data in graph.nodes(data=True):
        data.update(people=1, county=node % columns // 2)
    updaters["splits"] = county_splits("splits", "county")
    updaters["population"] = Tally("people", alias="population")
    plan = {node: 2 * node // len(graph) for node in graph}
    return gerrychain.Partition(gerrychain.Graph.from_networkx(graph), plan, updaters)


def cut_edges(partition):
    return len(partition["cut_edges"])


def problem_of(*constraints, partition=None, statistic=cut_edges, **options):
    return ts.gerrychain_problem(
        partition or partition_of(),
        propose_any_node_flip,
        statistic,
        constraints=[stock.contiguous, *constraints],
        reversible=True,
        **options,
    )


class Mine(stock.SelfConfiguringUpperBound):
    pass


class Holder:
    def __init__(self, *rules):
        self.rules = rules

    def __call__(self, partition):
        return all(rule(partition) for rule in self.rules)


@pytest.mark.parametrize(
    ("constraint", "reason"),
    [
        (stock.SelfConfiguringUpperBound(cut_edges), "read off the first plan"),
        (stock.SelfConfiguringLowerBound(cut_edges), "read off the first plan"),
        (stock.WithinPercentRangeOfBounds(cut_edges, 10), "read off the first plan"),
        (stock.no_worse_L1_reciprocal_polsby_popper, "read off the first plan"),
        (stock.no_worse_L_minus_1_polsby_popper, "read off the first plan"),
        (stock.no_more_discontiguous, "read off the first plan"),
        (stock.refuse_new_splits("splits"), "refuse_new_splits.*cannot be undone"),
        (stock.Validator([stock.Validator([stock.no_more_discontiguous])]), "first plan"),
        (lambda plan: stock.no_more_discontiguous(plan), "first plan"),
        (lambda plan: gerrychain.constraints.refuse_new_splits("splits")(plan), "undone"),
        (functools.partial(Mine(cut_edges)), "first plan"),
        (Holder(stock.contiguous, Mine(cut_edges)), "first plan"),
    ],
)
def test_gerrychains_invalid_constraints_are_refused_however_they_are_wrapped(constraint, reason):
    with pytest.raises(ts.InputError, match=f"GerryChain's.*{reason}"):
        problem_of(constraint)
    assert stock.no_more_discontiguous.bound is None


def test_they_are_refused_inside_accept_too():
    limit = stock.SelfConfiguringUpperBound(cut_edges)
    with pytest.raises(ts.InputError, match="read off the first plan"):
        problem_of(accept=lambda plan, rng: limit(plan))


def no_longer(plan):
    return plan.parent is None or cut_edges(plan) <= cut_edges(plan.parent)


def no_shorter(plan):
    return plan.parent is None or cut_edges(plan) >= cut_edges(plan.parent)


def lenient_to_children(plan):
    return plan.parent is not None or cut_edges(plan) <= 4


def no_new_splits(plan):
    return all(county.split != CountySplit.NEW_SPLIT for county in plan["splits"].values())


def remembering():
    first = []

    def within_one(plan):
        first.append(cut_edges(plan))
        return cut_edges(plan) <= first[0] + 1

    return within_one


@pytest.mark.parametrize(
    ("constraint", "evidence"),
    [
        (no_longer, "no_longer.*allowed it as a first plan"),
        (no_shorter, "no_shorter.*refused the move back"),
        (lenient_to_children, "refused it as a first plan"),
        (remembering(), "within_one.*read off the tested plan"),
    ],
)
def test_a_users_constraint_that_depends_on_earlier_plans_is_refused(constraint, evidence):
    with pytest.raises(ts.InputError, match=evidence):
        problem_of(stock.Validator([constraint]))


def test_a_constraint_or_statistic_on_an_updater_with_a_memory_is_refused():
    whole = partition_of()
    whole = gerrychain.Partition(
        whole.graph, {node: node % 4 // 2 for node in range(16)}, dict(whole.updaters)
    )
    with pytest.raises(ts.InputError, match=r"no_new_splits.*not on its parent"):
        problem_of(no_new_splits, partition=whole)
    with pytest.raises(ts.InputError, match="statistic 'kept' must depend on the plan alone"):
        problem_of(partition=whole, statistic={"kept": no_new_splits})


def test_constraints_that_only_use_the_parent_as_a_short_cut_are_taken():
    partition = partition_of()
    problem = problem_of(
        stock.single_flip_contiguous,
        stock.no_vanishing_districts,
        stock.within_percent_of_ideal_population(partition, 0.5),
        stock.UpperBound(cut_edges, 7),
        functools.partial(stock.districts_within_tolerance, percentage=90),
    )
    states = ts.sample(problem.observed, problem.kernel, ts.serial(40, 20), seed=1)
    assert {cut_edges(problem.kernel.partition(state)) for state in states} <= {4, 5, 6, 7}
    assert len(set(states)) > 5


def test_a_plan_that_breaks_a_constraint_is_refused_by_its_name():
    with pytest.raises(ts.InputError, match=r"breaks the constraint UpperBound\(cut_edges"):
        problem_of(stock.Validator([stock.UpperBound(cut_edges, 3)]))


def test_the_flip_never_empties_a_district_which_it_could_not_fill_again():
    kernel = problem_of(partition=partition_of(1, 4)).kernel
    plans = [p for p in itertools.product([0, 1], repeat=4) if np.abs(np.diff(p)).sum() == 1]
    assert laws.balance(kernel, plans, steps=3, draws=600) > laws.ALARM


def test_an_updater_may_return_a_buffer_that_it_reuses(monkeypatch):
    monkeypatch.setitem(dask.config.config, "num_workers", 1)
    buffer = np.zeros(2)

    def reused(plan):
        buffer[:] = [len(plan.parts[0]), len(plan.parts[1])]
        return {"sizes": buffer}

    def fresh(plan):
        return {"sizes": np.array([len(plan.parts[0]), len(plan.parts[1])], float)}

    first, second = (
        ts.run(
            problem_of(
                lambda plan: plan["mine"]["sizes"].min() >= 7,
                partition=partition_of(mine=updater),
                statistic=lambda plan: plan["mine"]["sizes"][0],
            ),
            ts.serial(99, 5),
            seed=1,
        )
        for updater in (reused, fresh)
    )
    assert np.array_equal(first.null_distribution, second.null_distribution)
    assert set(first.null_distribution) == {7, 8, 9}


def test_a_limit_is_given_beside_the_plans_value_and_one_at_the_edge_is_warned_of():
    loose, tight = (problem_of(stock.UpperBound(cut_edges, limit)).model for limit in (9, 4))
    assert "cut_edges must be at most 9, and the plan has 4." in loose.read
    assert not loose.warnings
    assert "edge of the limit on cut_edges" in tight.warnings[0]
