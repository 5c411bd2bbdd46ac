import collections
import itertools
import threading
import time
import traceback

import distributed
import networkx as nx
import numpy as np
import pytest

import treesampler as ts
from treesampler.engine.layout import MAX_TASKS, TASK_SECONDS, lay_out
from treesampler.engine.timing import Timing, measure
from treesampler.engine.work import plan_test

COUNTER = ts.with_reversal(lambda x, rng: x + 1, lambda x, rng: x - 1)


def names(delayed):
    return collections.Counter(key[0].rpartition("-")[0] for key in delayed.__dask_graph__())


def path(n):
    graph = nx.path_graph(n, nx.DiGraph)
    nx.set_node_attributes(graph, True, "marked")
    return graph


def test_unfused_each_edge_is_one_task_named_for_its_direction():
    for seed in range(5):
        delayed = ts.compile(
            ts.Problem(0, COUNTER, float), ts.MarkedTree(path(9)), seed=seed, fuse=False
        )
        behind = (delayed.compute().null_distribution < 0).sum()
        assert (names(delayed)["K̂"], names(delayed)["K"]) == (behind, 8 - behind)


def chunks(method, step_seconds):
    work = plan_test(ts.Problem(0, COUNTER, float), method, seed=1)
    return lay_out(work, Timing(step_seconds, 0, 0)).chunks


@pytest.mark.parametrize("shape", ["path", "caterpillar", "binary", "star"])
def test_cheap_edges_are_fused(shape):
    graph = {
        "path": path(4000),
        "caterpillar": nx.DiGraph([*path(2000).edges, *((i, -1 - i) for i in range(2000))]),
        "binary": nx.balanced_tree(2, 11, nx.DiGraph),
        "star": nx.DiGraph((0, i) for i in range(1, 4000)),
    }[shape]
    nx.set_node_attributes(graph, True, "marked")
    method = ts.MarkedTree(graph)
    assert 30 < len(chunks(method, 1e-4)) < 400
    assert ts.run(ts.Problem(0, COUNTER, float), method, seed=1).n_samples == len(graph) - 1


@pytest.mark.parametrize(
    "method", [ts.serial(2, 10**6), ts.parallel(10**5, 10), ts.split_star(10**6, 1)]
)
def test_long_work_is_cut_into_tasks_of_seconds(method):
    assert max(chunk.steps for chunk in chunks(method, 1e-3)) * 1e-3 <= 1.001 * TASK_SECONDS


def test_the_number_of_tasks_is_bounded():
    assert len(chunks(ts.split_star(2**40, 1), 1e-5)) < 1.1 * MAX_TASKS


@pytest.mark.parametrize(
    "method", [ts.parallel(7, 5), ts.split_star(15, 3, arms=4), ts.serial(20, 2)]
)
def test_spokes_arms_and_branches_run_side_by_side(method):
    def step(x, rng):
        started = time.perf_counter()
        time.sleep(0.02)
        return np.array([started, time.perf_counter()])

    problem = ts.Problem(np.zeros(2), ts.reversible(step), {"from": min, "to": max})
    result = ts.compile(problem, method, seed=1).compute(scheduler="threads", num_workers=2)
    starts, ends = (sorted(result[name].null_distribution) for name in result)
    assert any(later < end for later, end in zip(starts[1:], ends, strict=False))


@pytest.mark.parametrize("fuse", [True, False])
def test_a_step_in_place_harms_neither_the_observed_state_nor_the_hub(fuse):
    def grow(state, rng):
        state["path"].append(1)
        return state

    observed = {"path": []}
    problem = ts.Problem(observed, ts.reversible(grow), lambda state: len(state["path"]))
    delayed = ts.compile(problem, ts.parallel(20, 3), seed=1, fuse=fuse)
    for _ in range(2):
        assert set(delayed.compute().null_distribution) == {6}
    assert observed == {"path": []}


@pytest.mark.parametrize("remote", [False, True])
def test_a_users_exception_arrives_with_its_own_traceback(remote, cluster):
    def faulty_step(x, rng):
        raise OSError("the user's own")

    problem = ts.Problem(0, ts.reversible(faulty_step), float)
    with (
        distributed.Client(cluster.address, set_as_default=remote),
        pytest.raises(OSError, match="the user's own") as error,
    ):
        ts.run(problem, ts.serial(9, 1))
    assert "faulty_step" in "".join(traceback.format_tb(error.tb))


def test_a_step_that_returns_nothing_is_named():
    with pytest.raises(ts.InputError, match="returned None"):
        ts.run(ts.Problem([0], ts.reversible(lambda x, rng: x.append(1)), len), ts.serial(9, 2))


def test_a_problem_that_cannot_travel_is_named(cluster):
    lock = threading.Lock()
    problem = ts.Problem(0, ts.reversible(lambda x, rng: lock and x), float)
    with distributed.Client(cluster.address), pytest.raises(ts.InputError, match="cannot be sent"):
        ts.run(problem, ts.serial(9, 1))


def test_one_pause_does_not_spoil_the_timing():
    calls = itertools.count()

    def step(x, rng):
        if next(calls) == 1:  # The first step that is timed.
            time.sleep(0.2)
        return -x

    work = plan_test(ts.Problem(1, ts.reversible(step), float), ts.serial(999, 1000), seed=1)
    assert measure(work).step < 0.01
