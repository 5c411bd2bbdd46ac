"""Batches of samples, which share their memory, reach the result whole and in order."""

import numpy as np

import treesampler as ts


class Counter(ts.Kernel):
    """Adds 1, or takes it away in reverse, for a whole batch at once."""

    def step(self, state, rng):
        return state + 1

    def back(self, state, rng):
        return state - 1

    def begin(self, state, rng):
        return [state]

    def current(self, cursor):
        return cursor[0]

    def advance(self, cursor, steps, backward):
        cursor[0] += -steps if backward else steps

    def trace(self, cursor, steps, backward, statistics, out):
        states = cursor[0] + (-steps if backward else steps) * np.arange(1, out.shape[1] + 1)
        out[:] = [statistic(states) for statistic in statistics]
        cursor[0] = states[-1]


def test_large_batches_do_not_overwrite_each_other():
    samples = 10**6
    problem = ts.Problem(0, Counter(), {"up": np.positive, "down": np.negative})
    result = ts.run(problem, ts.serial(samples, 1), seed=1, progress=False)
    before = result["down"].n_extreme
    expected = np.delete(np.arange(samples + 1) - before, before)
    assert result["up"].n_extreme == samples - before
    assert np.array_equal(result["up"].null_distribution, expected)
    assert np.array_equal(result["down"].null_distribution, -expected)


def test_spokes_taken_together_keep_a_stream_each():
    kernel = ts.reversible(lambda x, rng: 0.6 * x + 0.8 * rng.normal())
    problem = ts.Problem(0.0, kernel, {"up": float, "down": np.negative})
    method = ts.parallel(1500, 3)
    together = ts.run(problem, method, seed=1, progress=False)
    alone = ts.compile(problem, method, seed=1, fuse=False).compute(scheduler="synchronous")
    assert len(set(together["up"].null_distribution)) == 1500
    for name in ("up", "down"):
        assert np.array_equal(together[name].null_distribution, alone[name].null_distribution)
