"""The chance of each move, by every route that the engine takes through a kernel."""

import math

import numba
import numpy as np
import pytest

import treesampler as ts
from tests import laws

#: Doubly stochastic and far from symmetric, so that its reversal is its transpose.
DRIFT = 0.7 * np.roll(np.eye(4), 1, axis=1) + 0.3 * np.eye(4)


def ahead(x, rng):
    return (x + (rng.random() < 0.7)) % 4


def behind(x, rng):
    return (x - (rng.random() < 0.7)) % 4


def value(x):
    return x


KERNELS = {
    "matrix": (ts.finite_chain(DRIFT, np.ones(4)), value),
    "Python": (ts.with_reversal(ahead, behind), value),
    "Numba": (ts.with_reversal(numba.njit(ahead), numba.njit(behind)), numba.njit(value)),
}


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("name", KERNELS)
def test_paths_and_spokes_take_the_right_number_of_steps_in_the_right_direction(name, backward):
    (kernel, statistic), rng = KERNELS[name], np.random.default_rng(1)
    two_steps = np.linalg.matrix_power(DRIFT.T if backward else DRIFT, 2)[0]
    cursor, path, spokes = kernel.begin(0, rng), np.empty((1, 1000)), np.empty((1, 1000))
    kernel.trace(cursor, 2, backward, [statistic], path)
    kernel.trace_spokes(0, rng, 2, backward, [statistic], spokes)
    walked = list(path[0])
    for _ in range(1000):
        kernel.advance(cursor, 2, backward)
        walked.append(kernel.current(cursor))
    moves = np.diff(walked, prepend=0) % 4
    for seen in moves[:1000], moves[1000:], spokes[0]:
        assert laws.fit(seen.tolist(), dict(enumerate(two_steps))) > laws.ALARM


def test_metropolis_hastings_accepts_each_proposal_with_its_exact_chance():
    """Some ratios are just below 1, where a law alone would hardly show a fault."""
    weights, q = np.array([1.0, 1.7, 0.5, 3.0]), np.array([0.2, 0.35, 0.11, 0.34])
    kernel = ts.metropolis_hastings(
        lambda x: math.log(weights[x]),
        lambda x, rng: int(q.cumsum()[:-1].searchsorted(rng.random())),
        log_proposal=lambda x, y: math.log(q[y]),
    )
    matrix = q * np.minimum(1, (weights / q) / (weights / q)[:, None])
    matrix += np.diag(1 - matrix.sum(axis=1))
    path = np.empty((1, 60_000))
    kernel.trace(kernel.begin(0, np.random.default_rng(1)), 1, False, [value], path)
    for x in range(4):
        seen = path[0, 1:][path[0, :-1] == x].tolist()
        assert laws.fit(seen, dict(enumerate(matrix[x]))) > laws.ALARM / 4


def test_a_sweep_that_reads_the_same_both_ways_is_reversible_only_if_its_parts_are():
    drift, flip = KERNELS["matrix"][0], ts.finite_chain(np.eye(4)[::-1], np.ones(4))
    assert not ts.compose(drift).reversible
    assert not ts.compose(flip, drift, flip).reversible
    assert ts.compose(flip, flip).reversible
