"""A user's function that returns a buffer gives what the same function gives with new arrays."""

import dataclasses
import time

import numpy as np
import pytest

import treesampler as ts
from tests.models.acss_cases import poisson

START = np.array([0.5, -1.0])


def log_density(x):
    return -(x @ x) / 2


def proposal(buffer):
    return lambda x, rng: np.add(x, 2 * rng.normal(size=2), out=buffer)


def metropolis(buffer):
    """Right only if x is not the buffer itself."""

    def step(x, rng):
        y = proposal(buffer)(x, rng)
        return y if np.log(rng.random()) < log_density(y) - log_density(x) else x

    return ts.reversible(step)


def nested(buffer):
    def propose(state, rng):
        state["x"] = proposal(buffer)(state["x"], rng)
        return state

    return ts.metropolis_hastings(lambda state: log_density(state["x"]), propose, symmetric=True)


def hastings(buffer):
    return ts.metropolis_hastings(log_density, proposal(buffer), symmetric=True)


KERNELS = {
    "a step": metropolis,
    "a proposal": hastings,
    "a sweep": lambda buffer: ts.compose(*[metropolis(buffer), hastings(buffer)] * 2),
    "a sweep of steps": lambda buffer: ts.compose(metropolis(buffer), metropolis(buffer)),
    "a mixture": lambda buffer: ts.mixture(metropolis(buffer), hastings(buffer)),
    "draws": lambda buffer: ts.independent(lambda rng: np.add(0, rng.normal(size=2), out=buffer)),
}


def with_and_without(make):
    return make(np.empty(2)), make(None)


@pytest.mark.parametrize("name", KERNELS)
def test_samples_and_pilots_are_those_of_new_arrays(name):
    reused, fresh = with_and_without(KERNELS[name])
    for method in ts.split_star(24, 3, arms=4), ts.parallel(9, 3):
        samples = [ts.sample(START, kernel, method, seed=1) for kernel in (reused, fresh)]
        assert np.array_equal(*samples)
    pilots = [ts.pilot(START, one, np.sum, samples=1500, seed=1) for one in (reused, fresh)]
    assert pilots[0] == pilots[1]


def test_a_proposal_may_put_its_buffer_inside_the_state():
    ends = []
    for kernel in with_and_without(nested):
        cursor = kernel.begin({"x": START}, np.random.default_rng(1))
        assert 5 < kernel.advance(cursor, 50, False) < 45
        ends.append(kernel.current(cursor)["x"])
    assert np.array_equal(*ends)


def normal(rng):
    return rng.normal(size=2)


@pytest.mark.parametrize("name", ["a step", "a mixture", "draws"])
def test_check_kernel_reports_the_reuse_and_checks_the_chain_that_a_run_takes(name):
    reused, fresh = (
        ts.check_kernel(kernel, normal, trials=200, seed=1)
        for kernel in with_and_without(KERNELS[name])
    )
    assert reused.passed
    assert "a later step overwrites" in reused.finding
    assert reused.finding.startswith(fresh.finding)
    assert "overwrites" not in fresh.finding


class SharedCursor(ts.Kernel):
    reversible = True

    def __init__(self):
        self.work = np.empty(2)

    def step(self, state, rng):
        state[:] = 0.6 * state + 0.8 * normal(rng)
        return state

    def begin(self, state, rng):
        cursor = super().begin(state, rng)
        self.work[:], cursor.state = state, self.work
        return cursor


class NoCopy(SharedCursor):
    def begin(self, state, rng):
        cursor = super().begin(state, rng)
        cursor.state = state
        return cursor


@pytest.mark.parametrize(
    ("kernel", "finding"), [(SharedCursor(), "share memory"), (NoCopy(), "must copy it")]
)
def test_check_kernel_fails_a_cursor_that_does_not_own_its_state(kernel, finding):
    check = ts.check_kernel(kernel, normal, trials=200, seed=1)
    assert not check
    assert finding in check.finding


def test_a_study_may_draw_every_data_set_into_one_array():
    def study(buffer):
        def make(rng):
            data = np.add(0, normal(rng), out=buffer)
            time.sleep(0.01)  # Slow enough to be given threads, and lets another one in.
            return ts.Problem(data, ts.independent(normal), np.sum)

        return ts.rejection_rate(make, ts.serial(3, 1), runs=40, seed=1).statistics

    assert np.array_equal(*with_and_without(study))


def test_a_parametric_model_may_reuse_one_buffer_and_work_in_its_arguments():
    plain, buffer = poisson(6), np.empty(6)

    def reusing(function):
        def call(theta, x):
            value = np.ravel(function(theta, x))
            buffer[: len(value)] = value
            theta[:] = 0
            return buffer[: len(value)]

        return call

    names = ("loss", "gradient", "hessian", "sample")
    model = dataclasses.replace(plain, **{name: reusing(getattr(plain, name)) for name in names})
    first, second = (
        ts.acss([1, 2, 3, 4, 9, 0], one, statistic=np.var, sigma=0.5, seed=1, redraw=2)
        for one in (model, plain)
    )
    results = [ts.run(problem, ts.serial(19, 10), seed=1) for problem in (first, second)]
    assert np.array_equal(*(result.null_distribution for result in results))
    assert results[0].moved > 0


@pytest.mark.parametrize("test", ["permutation", "randomisation"])
def test_a_conditional_law_may_reuse_one_buffer(test):
    z = np.arange(6) / 3

    def null_distribution(buffer):
        law = ts.ConditionalLaw(
            lambda x: np.negative(abs(x - z), out=buffer),
            lambda rng: np.add(z, rng.laplace(size=6), out=buffer),
        )
        problem = ts.conditional_independence(z[::-1], z**2, law, test=test)
        return ts.run(problem, ts.split_star(20, 2, arms=4), seed=1).null_distribution

    assert np.array_equal(null_distribution(np.empty(6)), null_distribution(None))
