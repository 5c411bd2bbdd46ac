"""Code that reuses an array gives the same bits as code that makes a new one."""

import functools
import sys
import threading
import time

import numba
import numpy as np
import pytest

import treesampler as ts
from treesampler.engine.guard import guard_for

pytestmark = pytest.mark.filterwarnings("ignore::treesampler.TreesamplerWarning")
BUFFER, SCRATCH = np.zeros(2), np.zeros(2)


def steps(new):
    """Three correct steps, which write into ``new()``."""

    def autoregression(x, rng):
        out = np.add(0.8 * x, 0.6 * rng.normal(size=2), out=new())
        time.sleep(1e-6)  # Lets another thread in.
        return out

    def metropolis(x, rng):
        proposal = np.add(x, rng.normal(size=2), out=new())
        return proposal if rng.exponential() > (proposal @ proposal - x @ x) / 2 else x

    def nested(state, rng):
        state["x"] = metropolis(state["x"], rng)[:]
        return state

    return {"autoregression": autoregression, "metropolis": metropolis, "nested": nested}


def problem(name, new):
    def total(state):
        scratch = np.multiply(state["x"] if name == "nested" else state, 2, out=new())
        time.sleep(1e-6)
        return scratch.sum()

    observed = {"x": np.ones(2)} if name == "nested" else np.ones(2)
    return ts.Problem(observed, ts.reversible(steps(new)[name]), total)


@pytest.mark.parametrize("name", ["autoregression", "metropolis", "nested"])
@pytest.mark.parametrize("method", [ts.split_star(59, 3, arms=6), ts.parallel(19, 4)])
@pytest.mark.parametrize("fuse", [True, False])
def test_a_reused_array_changes_no_bit_on_any_thread(name, method, fuse):
    expected = ts.run(problem(name, lambda: np.empty(2)), method, seed=1)
    delayed = ts.compile(problem(name, lambda: BUFFER), method, seed=1, fuse=fuse)
    assert delayed.compute(scheduler="threads", num_workers=4) == expected


@pytest.mark.parametrize("name", ["metropolis", "nested"])
def test_so_does_an_array_that_no_hash_of_the_code_can_reach(name):
    hidden = functools.cache(lambda thread: np.zeros(2))
    method = ts.split_star(59, 3, arms=6)
    expected = ts.run(problem(name, lambda: np.empty(2)), method, seed=1)
    assert ts.run(problem(name, lambda: hidden(threading.get_ident())), method, seed=1) == expected


def test_so_does_scratch_space_that_is_cleared_after_use():
    def with_scratch(new):
        def step(x, rng):
            scratch = new()
            scratch += rng.normal(size=2)
            time.sleep(1e-6)
            noise = scratch.sum()
            scratch[:] = 0
            return x / 2 + noise

        return ts.Problem(1.0, ts.reversible(step), float)

    shared, method = np.zeros(2), ts.split_star(239, 3, arms=6)
    expected = ts.run(with_scratch(lambda: np.zeros(2)), method, seed=1)
    delayed = ts.compile(with_scratch(lambda: shared), method, seed=1, fuse=False)
    assert delayed.compute(scheduler="threads", num_workers=4) == expected
    assert guard_for(1.0, [with_scratch(lambda: shared).kernel]).runs_alone
    assert not guard_for(1.0, [with_scratch(lambda: np.zeros(2)).kernel]).runs_alone


def test_a_state_whose_arrays_are_views_of_one_is_warned_of():
    whole = np.zeros(4)
    with pytest.warns(ts.TreesamplerWarning, match="views of the same memory"):
        ts.sample((whole, whole[:2]), ts.reversible(lambda x, rng: x), ts.serial(3, 1))


def test_samples_are_not_the_reused_array():
    fresh, reused = (
        ts.sample(np.ones(2), problem("metropolis", new).kernel, ts.parallel(9, 3), seed=1)
        for new in (lambda: np.empty(2), lambda: BUFFER)
    )
    assert np.array_equal(fresh, reused)
    assert not any(np.shares_memory(state, BUFFER) for state in reused)


def test_a_statistic_that_changes_only_other_states_than_the_observed_one_is_refused():
    def least(x):
        x.sort()
        return x[0]

    kernel = ts.reversible(lambda x, rng: rng.permutation(x))
    with pytest.raises(ts.InputError, match="changes the state"):
        ts.run(ts.Problem(np.arange(20), kernel, least), ts.serial(9, 1), seed=1)


def test_a_statistic_may_run_a_test_of_its_own():
    def inner(x):
        return ts.run(problem("metropolis", lambda: BUFFER), ts.serial(3, 1), seed=1).pvalue + x

    outer = ts.Problem(0.0, ts.independent(lambda rng: rng.normal()), inner)
    assert ts.run(outer, ts.serial(3, 1), seed=1).n_samples == 3


def test_a_numba_step_that_reads_an_array_keeps_its_threads():
    ones = np.ones(3)
    inner = numba.njit(lambda x: x * ones[0])

    def writes(x, rng):
        with numba.objmode():
            ones[0] = 1
        return x

    assert not guard_for(1.0, [ts.reversible(numba.njit(lambda x, _: inner(x)))]).runs_alone
    assert guard_for(1.0, [ts.reversible(numba.njit(writes))]).runs_alone


def test_scratch_is_found_wherever_the_code_keeps_it():
    class Base:
        space = np.zeros(2)

    class Holder(Base):
        def step(self, x, rng):
            return x

    def imports(x, rng):
        from tests.engine.test_guard import SCRATCH

        return SCRATCH

    def default(x, rng, space=Base.space):
        return x

    for step in Holder().step, imports, default, functools.partial(np.add, out=Base.space):
        assert guard_for(1.0, [ts.reversible(step)]).runs_alone


def test_a_run_makes_no_import_that_its_step_does_not_reach(tmp_path, monkeypatch):
    (tmp_path / "never_reached.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)

    def step(x, rng):
        if x > 99:
            import never_reached  # noqa: F401
        return rng.normal()

    ts.run(ts.Problem(0.0, ts.reversible(step), float), ts.serial(3, 1), seed=1)
    assert "never_reached" not in sys.modules


@pytest.mark.slow
def test_a_jax_array_is_a_state_like_numpys():
    jnp = pytest.importorskip("jax.numpy")
    kernel = ts.reversible(lambda x, rng: x[rng.permutation(4)])
    first, second = (
        ts.run(ts.Problem(make(4), kernel, lambda x: x[0]), ts.serial(19, 2), seed=1)
        for make in (jnp.arange, np.arange)
    )
    assert np.array_equal(first.null_distribution, second.null_distribution)
