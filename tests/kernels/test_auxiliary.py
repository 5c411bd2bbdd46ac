"""Chains whose state is more than the observed thing, in combinations and diagnostics."""

import numpy as np
import pytest

import treesampler as ts
from tests import laws


class Turn(ts.Kernel):
    """Turns (x, v) by an angle. It keeps x standard normal only if v is an independent one."""

    def __init__(self, angle, spread=1.0):
        self.angle, self.spread = angle, spread

    def draw_auxiliary(self, observed, rng):
        return complex(observed, self.spread * rng.normal())

    def drop_auxiliary(self, state):
        return state.real

    def step(self, state, rng):
        return state * np.exp(1j * self.angle * rng.random())

    def back(self, state, rng):
        return state * np.exp(-1j * self.angle * rng.random())


def normal(rng):
    return rng.normal()


COMBINED = ts.compose(Turn(1), ts.mixture(Turn(2), Turn(0.5)))


def test_a_combination_draws_and_drops_the_auxiliary_variables_of_its_parts():
    def null(rng):
        return ts.Problem(normal(rng), COMBINED, float)

    study = ts.rejection_rate(null, ts.serial(9, 1), runs=400, seed=1)
    assert laws.uniformity(study.pvalues, 9) > laws.ALARM
    assert max(map(abs, ts.sample(0.0, COMBINED, ts.serial(9, 1), seed=1))) > 0
    assert ts.pilot(0.0, COMBINED, float, samples=2000, seed=1).reliable


def test_check_kernel_checks_the_law_of_the_auxiliary_variables():
    assert ts.check_kernel(COMBINED, normal, statistic=float, trials=500, seed=1)
    wrong = ts.check_kernel(Turn(2, spread=3), normal, trials=1000, seed=1)
    assert wrong.pvalue < laws.CAUGHT


@pytest.mark.parametrize("combine", [ts.compose, ts.mixture])
def test_kernels_with_different_auxiliary_variables_are_not_combined(combine):
    for parts in (COMBINED, ts.autoregressive(0.5)), (ts.autoregressive(0.5), Turn(1)):
        with pytest.raises(ts.InputError, match="auxiliary variables"):
            combine(*parts)
