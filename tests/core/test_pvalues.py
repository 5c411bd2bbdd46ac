"""The rules that turn samples into p-values, against SciPy and against exact enumeration."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import treesampler as ts
from tests import laws
from treesampler.core import tally
from treesampler.results.result import contents

DIE = ts.independent(lambda rng: int(rng.integers(6)))


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_ties_and_tails_are_scipys(alternative, dtype):
    eps = np.finfo(dtype).eps
    values = np.array([0.1, 0.3 * (1 - 50 * eps), 0.3, 0.3 * (1 + 50 * eps), 0.31, 0.2], dtype)
    problem = ts.Problem(2, DIE, values.__getitem__, alternative)
    result = ts.run(problem, ts.parallel(200, 1), seed=1)
    theirs = stats.monte_carlo_test(
        values[2:3],
        lambda size: result.null_distribution.astype(dtype).reshape(size),
        lambda x, axis: x[..., 0],
        vectorized=True,
        n_resamples=200,
        alternative=alternative,
    )
    assert result.pvalue == pytest.approx(theirs.pvalue, rel=1e-6)
    assert result.n_extreme > 80


def test_an_infinite_statistic_ties_with_itself():
    problem = ts.Problem(0, DIE, lambda x: math.inf if x == 0 else x)
    result = ts.run(problem, ts.serial(99, 1), seed=1)
    assert result.n_extreme == np.isinf(result.null_distribution).sum() > 0


def test_a_nan_says_where_it_arose():
    problem = ts.Problem(0, DIE, {"fine": float, "odd": lambda x: math.nan if x == 3 else x})
    with pytest.raises(ts.InputError, match=r"'odd' is NaN at the sample on marked vertex \d+"):
        ts.run(problem, ts.serial(99, 1), seed=1)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [(lambda x: x, "one real number"), (lambda x: x.sort() or 0, "changes the state")],
)
def test_a_bad_statistic_is_refused(statistic, message):
    with pytest.raises(ts.InputError, match=message):
        ts.run(ts.Problem(np.array([2, 1]), DIE, statistic), ts.serial(9, 1))


def test_the_path_tests_follow_their_formulas():
    problem = ts.Problem(2.5, ts.autoregressive(0.8), float)
    root = ts.run(problem, ts.sqrt_epsilon(999), seed=1)
    assert root.pvalue == math.sqrt(2 * (1 + (root.null_distribution >= 2.5).sum()) / 1000)
    two = ts.run(problem, ts.two_paths(500), seed=1)
    assert two.pvalue == 2 * (1 + (two.null_distribution >= 2.5).sum()) / 1001
    many = ts.run(problem, ts.outlier(99, paths=40, epsilon=0.03, alpha=0.5), seed=1)
    r = (1 + (many.null_distribution.reshape(40, 99) >= 2.5).sum(axis=1) <= 3).sum()
    assert 10 < r < 40
    assert many.pvalue == pytest.approx(stats.binom.sf(r - 1, 40, math.sqrt(0.12)))


@pytest.mark.parametrize("k", [1, 2, 3])
def test_two_paths_is_valid_by_enumeration_and_would_not_be_without_its_factor(k):
    """A walk on a ring, with a statistic that zigzags so that X0 often tops its neighbours."""
    value = [100 * (x % 4 == 0) + 20 * (x % 2 == 0) + x for x in range(12)]
    paths = [np.cumsum(moves) for moves in itertools.product((-1, 1), repeat=k)]
    extremes = [
        sum(value[(start + away) % 12] >= value[start] for away in [*first, *second])
        for start, first, second in itertools.product(range(12), paths, paths)
    ]
    pvalues = np.array([ts.two_paths(k)._pvalue(extreme, 0) for extreme in extremes])
    assert all((pvalues <= level).mean() <= level for level in np.unique(pvalues))
    if k == 1:
        assert (np.array(extremes) == 0).mean() > 1 / 3


def test_the_outlier_test_holds_its_level_for_a_state_that_is_no_outlier():
    kernel = ts.autoregressive(0.9)
    # The states most likely to stand out are the largest, so this one just misses the top 20 %.
    problem = ts.Problem(stats.norm.isf(0.201), kernel, float)
    method = ts.outlier(19, paths=30, epsilon=0.05, alpha=0.2)
    assert ts.rejection_rate(lambda rng: problem, method, runs=200, seed=1).interval[0] <= 0.05
    assert ts.run(ts.Problem(20.0, kernel, float), method, seed=1).pvalue < 0.01


def results_under_the_null(statistic, runs, samples=19):
    kernel = ts.autoregressive(0.9)
    for seed, x in enumerate(np.random.default_rng(0).normal(size=runs)):
        yield ts.run(ts.Problem(x, kernel, statistic), ts.serial(samples, 2), seed=seed)


@pytest.mark.slow
def test_the_joint_pvalue_holds_its_level_where_the_smallest_does_not():
    statistics = {"x": float, "minus": lambda x: -x, "wave": lambda x: math.sin(9 * x)}
    results = list(results_under_the_null(statistics, 800, samples=39))
    joint = sum(result.joint_pvalue <= 0.2 for result in results)
    smallest = sum(min(result[name].pvalue for name in result) <= 0.2 for result in results)
    assert stats.binom.sf(joint - 1, 800, 0.2) > laws.ALARM
    assert joint > 100
    assert stats.binom.sf(smallest - 1, 800, 0.2) < laws.CAUGHT


def test_the_joint_pvalue_follows_its_definition():
    tails = {"x": "less", "parity": "two-sided"}
    problem = ts.Problem(1, DIE, {"x": float, "parity": lambda x: x % 3}, tails)
    result = ts.run(problem, ts.serial(60, 1), seed=2)
    x, y = (np.append(result[n].statistic, result[n].null_distribution) for n in result)
    each = [
        min((x <= a).mean(), 2 * (y <= b).mean(), 2 * (y >= b).mean(), 1)
        for a, b in zip(x, y, strict=True)
    ]
    assert result.joint_pvalue == pytest.approx(np.mean(np.array(each) <= each[0]))


def test_the_evalue_follows_its_definition_and_has_mean_one():
    results = list(results_under_the_null(math.exp, 600))
    one = results[0]
    assert one.evalue == pytest.approx(
        20 * one.statistic / (one.statistic + one.null_distribution.sum())
    )
    assert stats.ttest_1samp([result.evalue for result in results], 1).pvalue > laws.ALARM


def test_the_evalue_needs_a_tree_and_a_statistic_that_is_not_negative():
    problem = ts.Problem(0.0, ts.autoregressive(0.1), float)
    with pytest.raises(ts.InputError, match="never negative"):
        _ = ts.run(problem, ts.serial(99, 1), seed=1).evalue
    with pytest.raises(ts.InputError, match="needs a marked tree"):
        _ = ts.run(problem, ts.sqrt_epsilon(99), seed=1).evalue


def test_a_thinned_record_is_even_and_exchangeable_and_the_counts_stay_exact(monkeypatch):
    problem, method = ts.Problem(1.0, ts.autoregressive(0.5), float), ts.split_star(9999, 1, arms=7)
    whole = ts.run(problem, method, seed=5)
    monkeypatch.setattr(tally, "WHOLE_RECORD", 100)
    monkeypatch.setattr(tally, "THINNED_RECORD", 10)
    thin = ts.run(problem, method, seed=5)
    assert (whole.thinned, thin.thinned) == (False, True)
    assert (thin.n_extreme, thin.statistic) == (whole.n_extreme, 1.0)
    record = np.insert(whole.null_distribution, contents(whole).origin, 1.0)[
        contents(whole).origin % 1000 :: 1000
    ]
    assert np.array_equal(thin.null_distribution, record[record != 1.0])
    joint = [result.joint_pvalue for result in results_under_the_null(float, 500, samples=199)]
    assert laws.uniformity(joint, 9) > laws.ALARM


def test_the_maximised_pvalue_is_the_largest_of_the_family():
    def under(mean):
        return ts.Problem(2.0, ts.independent(lambda rng: rng.normal(mean)), float)

    result = ts.maximised({m: under(m) for m in (-1, 1, 0)}, ts.parallel(4999, 1), seed=1)
    assert result.least_rejected == 1
    assert result.pvalue == pytest.approx(stats.norm.sf(1), abs=0.02)
    assert result.results[0].pvalue == pytest.approx(stats.norm.sf(2), abs=0.01)
