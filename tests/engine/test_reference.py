"""Workers that do not compute as the client does."""

import os

import distributed
import pytest

import treesampler as ts


def elsewhere(here, there):
    """A function that gives one value in this process, and another in any other."""
    client = os.getpid()
    return lambda: here if os.getpid() == client else there


def on_workers(cluster, problem):
    with distributed.Client(cluster.address):
        return ts.run(problem, ts.split_star(399, 5, arms=4), seed=1)


def test_a_sample_equal_to_x0_ties_where_the_worker_rounds_otherwise(cluster):
    error = elsewhere(0, -1e-11)
    statistics = {"x": lambda x: x + error(), "y": float, "array": lambda x: [x + error()]}
    problem = ts.Problem(2, ts.independent(lambda rng: int(rng.integers(3))), statistics)
    expected = ts.run(problem, ts.split_star(399, 5, arms=4), seed=1)
    with pytest.warns(ts.TreesamplerWarning, match="round the observed values differently"):
        result = on_workers(cluster, problem)
    assert [result[name].pvalue for name in result] == [expected["x"].pvalue] * 3
    assert result["x"].joint_pvalue == expected["x"].pvalue > 0.25


def test_a_worker_with_another_statistic_is_refused(cluster):
    scale = elsewhere(1, 2)
    with pytest.raises(ts.ClusterError, match="'statistic' is 2 on a worker and 1 on the client"):
        on_workers(cluster, ts.Problem(1.0, ts.autoregressive(0.5), lambda x: x * scale()))


def test_a_worker_with_another_stream_is_named_in_the_result(cluster):
    sign = elsewhere(1, -1)
    problem = ts.Problem(1.0, ts.independent(lambda rng: sign() * rng.normal()), float)
    with pytest.warns(ts.TreesamplerWarning, match="a worker's chain takes another path"):
        on_workers(cluster, problem)
    plain = on_workers(cluster, ts.Problem(1.0, ts.autoregressive(0.5), float))
    assert not any("worker" in one or "processes" in one for one in plain.caveats)
