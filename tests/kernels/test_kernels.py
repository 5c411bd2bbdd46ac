"""Each way to build a kernel, against a law known exactly."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

import treesampler as ts
from tests import laws

WEIGHTS = np.array([1.0, 4.0, 2.0, 3.0])
PI = WEIGHTS / WEIGHTS.sum()


def swap(i, j):
    """The Metropolis matrix that proposes to exchange two states."""
    matrix = np.eye(4)
    for x, y in ((i, j), (j, i)):
        matrix[x, y] = min(1, PI[y] / PI[x])
        matrix[x, x] = 1 - matrix[x, y]
    return matrix


SWEEP = swap(0, 1) @ swap(1, 2) @ swap(2, 3)


def follows(step, matrix, draws=8000):
    """From exact draws, do the pairs (x, step(x)) have the law π(x)·matrix[x, y]?"""
    rng = np.random.default_rng(0)
    pairs = [(x, step(x, rng)) for x in rng.choice(4, draws, p=PI).tolist()]
    return laws.fit(pairs, dict(np.ndenumerate(PI[:, None] * matrix)))


def reversal(matrix):
    return (PI[:, None] * matrix).T / PI[:, None]


def chain(matrix):
    return ts.finite_chain(matrix, WEIGHTS)


@pytest.mark.parametrize(
    ("kernel", "matrix"),
    [
        (chain(SWEEP), SWEEP),
        (ts.compose(chain(swap(0, 1)), chain(swap(1, 2)), chain(swap(2, 3))), SWEEP),
        (ts.compose(chain(SWEEP), chain(swap(0, 3))), SWEEP @ swap(0, 3)),
        (ts.mixture(chain(SWEEP), chain(swap(0, 3)), weights=[3, 1]), (3 * SWEEP + swap(0, 3)) / 4),
    ],
)
def test_k_and_its_reversal_have_their_matrices(kernel, matrix):
    assert not kernel.reversible
    assert follows(kernel.step, matrix) > laws.ALARM
    assert follows(kernel.back, reversal(matrix)) > laws.ALARM
    assert follows(kernel.step, reversal(matrix)) < laws.CAUGHT


def test_a_reducible_chain_with_impossible_states_is_accepted():
    kernel = ts.finite_chain([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0]], [1, 1, 5, 0])
    assert set(ts.sample(0, kernel, ts.serial(9, 1), seed=1)) == {0, 1}
    with pytest.raises(ts.InputError, match="probability 0"):
        ts.sample(3, kernel, ts.serial(9, 1))
    with pytest.raises(ts.InputError, match="at most 3"):
        ts.sample(4, kernel, ts.serial(9, 1))


@pytest.mark.parametrize(
    ("matrix", "pi", "message"),
    [
        (SWEEP, np.ones(4), "not stationary.*state 0"),
        (SWEEP * 0.99, PI, "Row 0 of matrix adds up to 0.99"),
        ([[2, -1], [-1, 2]], [1, 1], "negative"),
        (SWEEP, PI[:3], "n × n"),
        ([[math.nan]], [1], "nan at position"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, pi, message):
    with pytest.raises(ts.InputError, match=message):
        ts.finite_chain(matrix, pi)


def test_metropolis_hastings_has_its_law_and_needs_the_hastings_ratio():
    q = np.array([0.6, 0.1, 0.1, 0.1, 0.1])

    def propose(state, rng):
        state[0] = q.cumsum()[:-1].searchsorted(rng.random())
        return state

    def log_density(state):
        return math.log(WEIGHTS[state[0]]) if state[0] < 4 else -math.inf

    law = {(x,): weight for x, weight in enumerate(WEIGHTS)}
    right = ts.metropolis_hastings(
        log_density, propose, log_proposal=lambda x, y: math.log(q[y[0]])
    )
    wrong = ts.metropolis_hastings(log_density, propose, symmetric=True)
    assert laws.long_run(right, [0], law, steps=30, draws=2000) > laws.ALARM
    assert laws.long_run(wrong, [0], law, steps=30, draws=2000) < laws.CAUGHT
    with pytest.raises(ts.InputError, match="never assumed"):
        ts.metropolis_hastings(log_density, propose)


def test_a_nan_density_is_an_error_and_not_a_rejection():
    kernel = ts.metropolis_hastings(
        lambda x: math.nan if x else 0, lambda x, rng: 1, symmetric=True
    )
    with pytest.raises(ts.InputError, match="ratio is nan"):
        ts.sample(0, kernel, ts.serial(9, 1))


def test_the_autoregressive_chain_has_its_transition_law():
    kernel, rng = ts.autoregressive(0.8), np.random.default_rng(0)
    out = np.empty((1, 5000))
    kernel.trace_spokes(2.0, rng, 3, False, [float], out)
    assert (
        stats.kstest(out[0], stats.norm(2 * 0.8**3, math.sqrt(1 - 0.8**6)).cdf).pvalue > laws.ALARM
    )
    assert (
        stats.kstest(out[0], stats.norm(2 * 0.8**2, math.sqrt(1 - 0.8**4)).cdf).pvalue < laws.CAUGHT
    )


def test_the_bimodal_chain_is_reversible_for_its_law():
    kernel, pi = ts.bimodal()
    x = np.arange(1, 101)
    expected = stats.norm.pdf(x, 25, 6) + stats.norm.pdf(x, 75, 6)
    assert pi == pytest.approx(expected / expected.sum())
    assert kernel.reversible
    assert laws.balance(kernel, x.tolist(), expected, steps=3) > laws.ALARM
    assert laws.balance(kernel, x.tolist(), steps=3) < laws.CAUGHT


@pytest.mark.parametrize("method", [ts.serial(3000, 2), ts.parallel(3000, 2)])
def test_numba_steps_and_statistics_do_not_return_to_python_between_samples(method, monkeypatch):
    @numba.njit
    def step(state, rng):
        state[0] = 0.6 * state[0] + 0.8 * rng.normal()
        return state

    first, size = numba.njit(lambda x: x[0]), numba.njit(lambda x: abs(x[0]))
    kernel, observed = ts.reversible(step), np.ones(1)
    plain = ts.run(
        ts.Problem(observed, kernel, {"x": first.py_func, "size": size.py_func}), method, seed=1
    )
    calls, trace = [], type(kernel).trace
    monkeypatch.setattr(type(kernel), "trace", lambda *args: calls.append(1) or trace(*args))
    assert ts.run(ts.Problem(observed, kernel, {"x": first, "size": size}), method, seed=1) == plain
    assert len(calls) < 100
    assert observed[0] == 1
