"""A user's compiled kernel, made of public names alone; and arguments that would be dropped."""

import numba
import numpy as np
import pytest
from scipy import stats

import treesampler as ts


@numba.njit(nogil=True)
def redraw(coins, rng, steps, codes, out):
    moves = 0
    for sample in range(out.shape[1]):
        for _ in range(steps):
            if rng.random() < 0.5:
                coins[int(rng.random() * len(coins))] ^= 1
                moves += 1
        for row, code in enumerate(codes):
            out[row, sample] = coins[code:].sum()
    return moves


class Coins(ts.CompiledKernel):
    def run(self, cursor, steps, codes, out):
        return redraw(cursor.state, cursor.rng, steps, codes, out)


def test_its_loop_measures_what_python_does_and_gives_the_exact_tail():
    kernel, observed = Coins(), np.array([1, 1, 1, 1, 1, 0])
    method = ts.split_star(9999, 30)
    inside = {"all": kernel.statistic(0), "last": kernel.statistic(5)}
    compiled = ts.run(ts.Problem(observed, kernel, inside), method, seed=1)
    plain = ts.run(ts.Problem(observed, kernel, np.sum), method, seed=1)
    assert np.array_equal(compiled["all"].null_distribution, plain.null_distribution)
    assert plain.pvalue == pytest.approx(stats.binom.sf(4, 6, 0.5), abs=0.012)
    assert compiled["last"].statistic == 0


def test_a_reversal_that_its_loop_would_ignore_is_refused():
    with pytest.raises(ts.InputError, match="detailed balance"):
        type("Sweep", (Coins,), {"back": lambda self, state, rng: state})


def test_text_for_true_or_false_and_a_dict_of_weights_are_warned_of():
    with pytest.warns(ts.TreesamplerWarning, match="taken for False"):
        ts.metropolis_hastings(abs, max, symmetric="no", log_proposal=max)
    with pytest.warns(ts.TreesamplerWarning, match="taken for True"):
        ts.metropolis_hastings(abs, max, symmetric="yes")
    with pytest.warns(ts.TreesamplerWarning, match=r"should be a list.*\[1, 2\] is used"):
        ts.mixture(Coins(), Coins(), weights={1: 0.9, 2: 0.1})


def test_columns_that_no_statistic_reads_are_warned_of():
    x, y, z = np.random.default_rng(0).normal(size=(3, 40))
    with pytest.warns(ts.TreesamplerWarning, match="covariates .* are not used"):
        ts.conditional_independence(x, y, ts.GaussianLaw(0, 1), z=z, statistic="correlation")
    with pytest.warns(ts.TreesamplerWarning, match="taken for False"):
        ts.logistic_regression(x > 0, y, intercept="no", seed=1)
    with pytest.warns(ts.TreesamplerWarning, match="extra is not used"):
        ts.logistic_regression(x > 0, y, extra=z, statistic="curvature", seed=1)
