"""The one harness that checks kernels and p-values against laws that are known exactly.

Each function returns a p-value. A test of right code asserts that it is above `ALARM`, and so has a
false-alarm rate of 10^-4 for a new seed; a test of wrong code asserts that it is below `CAUGHT`.
"""

import collections

import numpy as np
from scipy import stats

ALARM = 1e-4
CAUGHT = 1e-6


def as_key(state):
    return tuple(np.asarray(state).ravel().tolist())


def fit(seen, law):
    """Chi-square test of independent draws ``seen`` against ``law``, a dict of weights."""
    counts = collections.Counter(seen)
    if any(not law.get(key) for key in counts):
        return 0.0
    observed = np.array([counts[key] for key in law], float)
    expected = np.array(list(law.values()), float)
    expected *= observed.sum() / expected.sum()
    rare = expected < 5
    observed = np.append(observed[~rare], observed[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    return stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue


def long_run(kernel, start, law, *, steps, draws, key=as_key, seed=0):
    """Does the chain from ``start`` reach ``law``? ``steps`` must be enough for it to mix."""
    cursor = kernel.begin(start, np.random.default_rng(seed))
    seen = []
    for _ in range(draws):
        kernel.advance(cursor, steps, False)
        seen.append(key(kernel.current(cursor)))
    return fit(seen, law)


def balance(kernel, states, weights=None, *, steps=1, draws=20_000, key=as_key, seed=0):
    """Detailed balance: from exact draws, is x -> y as frequent as y -> x? (Bowker's test.)"""
    rng = np.random.default_rng(seed)
    chances = np.ones(len(states)) if weights is None else np.array(weights, float)
    keys = [key(state) for state in states]
    flows = collections.Counter()
    for index in rng.choice(len(states), draws, p=chances / chances.sum()):
        cursor = kernel.begin(states[index], rng)
        kernel.advance(cursor, steps, False)
        flows[keys[index], key(kernel.current(cursor))] += 1
    if not {y for _, y in flows} <= set(keys):
        return 0.0
    pairs = {tuple(sorted(pair)) for pair in flows if pair[0] != pair[1]}
    assert pairs, "the chain never moved"
    gaps = [(flows[x, y] - flows[y, x]) ** 2 / (flows[x, y] + flows[y, x]) for x, y in pairs]
    return stats.chi2.sf(sum(gaps), len(gaps))


def uniformity(pvalues, samples):
    """Are p-values from ``samples`` samples each, with no ties, uniform on their grid?"""
    ranks = np.rint(np.asarray(pvalues) * (samples + 1)).astype(int) - 1
    bins = np.arange(samples + 1) * 10 // (samples + 1)
    return fit(bins[ranks].tolist(), collections.Counter(bins.tolist()))
