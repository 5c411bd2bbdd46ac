"""Timing a kernel, by a clock that its steps move."""

from types import SimpleNamespace

import numpy as np
import pytest

import treesampler as ts
from treesampler.core.array_counts import ArrayCounter
from treesampler.engine import timing
from treesampler.engine.work import plan_test


def timed(monkeypatch, method, first, later):
    """The step's time as measured, and how long the measuring took."""
    clock = [0.0]

    def step(x, rng):
        clock[0] += later if clock[0] else first
        return x

    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    found = timing.measure(plan_test(ts.Problem(0.0, ts.reversible(step), float), method, 1))
    return found.step, clock[0]


@pytest.mark.parametrize(("samples", "spent"), [(19, 30), (9999, 30), (10**5, 60)])
def test_a_slow_step_is_taken_once_unless_the_run_is_of_days(monkeypatch, samples, spent):
    assert timed(monkeypatch, ts.serial(samples, 1), 30, 30) == (30, spent)


def test_a_first_step_that_compiles_is_not_taken_for_the_speed(monkeypatch):
    step, _ = timed(monkeypatch, ts.serial(9999, 100), 30, 1e-3)
    assert step == pytest.approx(1e-3)


def test_a_sample_costs_its_array_statistics_and_the_counting_of_their_entries(monkeypatch):
    clock = [0.0]

    def taking(seconds, value=None):
        def function(*_):
            clock[0] += seconds
            return value

        return function

    statistics = {"number": taking(0.01, 1.0), "array": taking(0.02, np.arange(3))}
    work = plan_test(
        ts.Problem(0.0, ts.reversible(taking(0.1, 0.0)), statistics), ts.serial(9999, 1), 1
    )
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(ArrayCounter, "add", taking(0.04))
    assert timing.measure(work) == pytest.approx((0.1, 0.07, 0))
