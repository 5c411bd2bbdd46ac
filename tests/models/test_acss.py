import copy
import dataclasses
import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import treesampler as ts
from tests import laws
from treesampler.models.acss.estimator import drawn_tilt, estimate
from treesampler.models.acss.kernel import GeneralKernel
from treesampler.models.acss.logistic import LogisticKernel, logistic_model
from treesampler.models.acss.tuning import tune
from treesampler.models.acss.two_samples import Fit, TwoSampleKernel, fitted

DESIGN = np.array([[1, -1.2], [1, -0.3], [1, 0.1], [1, 0.8], [1, 1.5], [1, 0.4]])
THETA = np.array([0.3, -0.7])


def two_normals(sizes):
    """The Behrens–Fisher model, written apart from the built-in one."""
    group = np.repeat([0, 1], sizes)

    def loss(theta, x):
        return -stats.norm.logpdf(x, theta[0], np.exp(theta[1:] / 2)[group]).sum()

    def sums(theta, x):
        weight, gap = np.exp(-theta[1:])[group], x - theta[0]
        return (np.bincount(group, weight * gap**power) for power in range(3))

    def gradient(theta, x):
        _, linear, square = sums(theta, x)
        return np.r_[-linear.sum(), (sizes - square) / 2]

    def hessian(theta, x):
        weight, linear, square = sums(theta, x)
        matrix = np.diag(np.r_[weight.sum(), square / 2])
        matrix[0, 1:] = matrix[1:, 0] = linear
        return matrix

    def sample(theta, rng):
        return rng.normal(theta[0], np.exp(theta[1:] / 2)[group])

    def start(x):
        parts = np.split(x, sizes[:1])
        mean = min(parts, key=lambda part: part.var() / len(part)).mean()
        return [mean, *(np.log(np.mean((part - mean) ** 2)) for part in parts)]

    return ts.ParametricModel(loss, gradient, hessian, sample, start=start)


def cauchy(n, start):
    """A location model whose loss has a minimum near each cluster of the data."""
    return ts.ParametricModel(
        lambda theta, x: np.log1p((x - theta) ** 2).sum(),
        lambda theta, x: np.sum(2 * (theta - x) / (1 + (x - theta) ** 2)),
        lambda theta, x: np.sum(2 * (1 - (x - theta) ** 2) / (1 + (x - theta) ** 2) ** 2),
        lambda theta, rng: theta + rng.standard_cauchy(n),
        start=start,
    )


def poisson(n):
    """θ is the mean itself, so the Hessian depends on x and the loss has a boundary."""
    return ts.ParametricModel(
        lambda theta, x: n * theta[0] - x.sum() * np.log(theta[0]),
        lambda theta, x: n - x.sum() / theta,
        lambda theta, x: x.sum() / theta**2,
        lambda theta, rng: rng.poisson(theta[0], n),
        start=[10.0],
        convex=True,
    )


def logistic_data(rng, n=100, effect=0.0):
    z = rng.normal(size=(n, 3))
    extra = z[:, 0] + rng.normal(size=n)
    return rng.logistic(size=n) < 0.3 * z.sum(axis=1) + effect * extra, z, extra


def logistic_problem(rng, effect=0.0, **options):
    outcome, z, extra = logistic_data(rng, effect=effect)
    return ts.logistic_regression(outcome, z, extra=extra, seed=rng.integers(2**53), **options)


def two_sample_problem(rng, effect=0.0, **options):
    first, second = rng.normal(700, 30, 20), rng.normal(700 + 30 * effect, 10, 40)
    return ts.behrens_fisher(first, second, seed=rng.integers(2**53), **options)


def general_problem(rng, **options):
    options = {"statistic": np.var, "sigma": 0.7, "seed": rng.integers(2**53), **options}
    return ts.acss(rng.standard_cauchy(12), cauchy(12, np.median), **options)


def run(problem, method=None, **options):
    return ts.run(problem, method or ts.serial(19, 50), seed=1, progress=False, **options)


def study(make, steps, runs):
    return ts.rejection_rate(make, ts.serial(19, steps), runs=runs, seed=1, progress=False)


def logistic_target(sigma):
    chances = special.expit(DESIGN @ THETA)
    return {
        x: stats.bernoulli.pmf(x, chances).prod()
        * stats.norm.pdf((chances - x) @ DESIGN, scale=sigma / np.sqrt(2)).prod()
        for x in itertools.product([0, 1], repeat=6)
    }


def redrawing(kernel, redraw):
    kernel.redraw = redraw
    return kernel


@pytest.mark.parametrize("redraw", [1, 3, 6])
def test_the_logistic_chain_has_its_enumerated_target(redraw):
    kernel = redrawing(LogisticKernel(DESIGN, THETA, 1.5, [np.empty((6, 0))]), redraw)

    def fit(sigma):
        return laws.long_run(kernel, np.zeros(6), logistic_target(sigma), steps=150, draws=8000)

    assert fit(1.5) > laws.ALARM
    assert fit(1.5 * np.sqrt(2)) < laws.CAUGHT


def test_the_general_chain_has_the_same_enumerated_target():
    kernel = redrawing(GeneralKernel(logistic_model(DESIGN), THETA, 1.5, (6,)), 3)
    law = logistic_target(1.5)
    assert laws.long_run(kernel, np.zeros(6), law, steps=15, draws=800) > laws.ALARM


def test_the_general_chain_weighs_by_the_determinant_of_the_hessian():
    kernel = redrawing(GeneralKernel(poisson(2), np.array([1.0]), 2.0, (2,)), 2)
    plain = {
        x: stats.poisson.pmf(x, 1).prod() * stats.norm.pdf(2 - sum(x), scale=2) * (sum(x) > 0)
        for x in itertools.product(range(10), repeat=2)
    }
    cursor, seen = kernel.begin([1, 1], np.random.default_rng(1)), []
    for _ in range(1500):
        kernel.advance(cursor, 8, False)
        seen.append(laws.as_key(kernel.current(cursor)))
    assert laws.fit(seen, {x: weight * sum(x) for x, weight in plain.items()}) > laws.ALARM
    assert laws.fit(seen, plain) < laws.CAUGHT


def test_data_for_which_the_estimator_finds_another_minimum_has_no_weight():
    x, theta = np.array([-0.1, 0.1, 7.9, 8.0, 8.1]), np.array([0.2])

    def weight(model, at=theta):
        return GeneralKernel(model, at, 1.0, (5,)).log_weight(x)

    assert np.isfinite(weight(cauchy(5, np.min)))
    assert weight(cauchy(5, np.max)) == -np.inf
    assert np.isfinite(weight(dataclasses.replace(cauchy(5, np.max), convex=True)))
    assert weight(cauchy(5, [3.0]), at=np.array([3.0])) == -np.inf


def test_the_two_sample_weight_is_the_general_one_within_its_unit():
    sizes, theta = np.array([4, 6]), np.array([0.3, -0.2, 0.4])
    compiled = TwoSampleKernel(Fit(0.3, tuple(np.exp(theta[1:] / 2)), 1.0), (4, 6), 1.3)
    general, rng = (
        GeneralKernel(two_normals(sizes), theta, 1.3, (10,)),
        np.random.default_rng(2),
    )
    inside = 0
    for _ in range(150):
        x = general.simulate(rng)
        same_unit = fitted(x[:4], x[4:], np.zeros(3)).unit == 1
        expected = general.log_weight(x) if same_unit else -np.inf
        assert compiled.log_weight(x) == pytest.approx(expected)
        inside += np.isfinite(expected)
    assert 50 < inside < 140


def test_the_two_sample_chain_agrees_with_rejection_sampling_from_its_target():
    kernel = redrawing(TwoSampleKernel(Fit(5.0, (0.8, 1.3), 1.0), (3, 4), 2.0), 2)
    rng = np.random.default_rng(3)
    draws = np.array([kernel.simulate(rng) for _ in range(20_000)])
    weights = np.exp([kernel.log_weight(x) for x in draws])
    exact = draws[rng.random(len(draws)) * weights.max() < weights]
    chain = np.array(ts.sample(exact[0], kernel, ts.serial(3000, 100), seed=1))

    def agreement(sample):
        views = [lambda x: x[:, 0], lambda x: x[:, :3].var(axis=1), lambda x: x[:, 3:].var(axis=1)]
        return min(stats.ks_2samp(view(chain), view(sample)).pvalue for view in views)

    assert agreement(exact) > laws.ALARM / 3
    assert agreement(draws) < laws.CAUGHT


@pytest.mark.parametrize("make", [logistic_problem, two_sample_problem])
def test_built_in_pvalues_are_uniform_under_the_null_and_small_otherwise(make):
    # One tail, since two-sided p-values skip every other point of the grid.
    null = study(lambda rng: make(rng, alternative="greater"), 300, runs=400)
    assert laws.uniformity(null.pvalues, 19) > laws.ALARM
    assert study(lambda rng: make(rng, -1.2, alternative="greater"), 300, runs=40).rate > 0.75


def test_general_pvalues_are_uniform_under_the_null():
    def make(rng):
        seed = rng.integers(2**53)
        options = {"statistic": lambda x: x @ np.sqrt(np.arange(20)), "redraw": 5, "sigma": 0.7}
        return ts.acss(rng.poisson(3, 20), poisson(20), seed=seed, **options)

    assert laws.uniformity(study(make, 8, runs=100).pvalues, 19) > laws.ALARM


@pytest.mark.parametrize("gap", [2, 3, 10, 1000])
def test_samples_so_far_apart_that_the_loss_has_two_minima_are_told_apart(gap):
    assert study(lambda rng: two_sample_problem(rng, gap, alternative="less"), 300, 10).rate == 1


def test_the_logistic_derivatives_agree_with_finite_differences():
    model, x = logistic_model(DESIGN), np.array([1.0, 0, 0, 1, 0, 1])
    for function, derivative in (model.loss, model.gradient), (model.gradient, model.hessian):
        numeric = approx_fprime(THETA, function, args=(x,), centered=True)
        assert derivative(THETA, x) == pytest.approx(numeric, abs=1e-7)


def test_without_noise_the_logistic_estimate_and_scores_are_those_of_statsmodels():
    outcome, z, extra = logistic_data(np.random.default_rng(4), effect=0.4)
    design = sm.add_constant(z)
    fit = sm.GLM(outcome, design, sm.families.Binomial()).fit(tol=1e-12)
    assert estimate(logistic_model(design), 1.0 * outcome, np.zeros(4)) == pytest.approx(fit.params)
    frame = pd.DataFrame(z * [1e-8, 1, 1e8] + [0, 1e4, 0]).assign(same=z[:, 1])
    problem = ts.logistic_regression(
        pd.Series(outcome), frame, extra=extra, statistic=["score", "curvature"], sigma=1e-7, seed=1
    )
    for name, added in ("score", extra[:, None]), ("curvature", np.c_[z, design @ fit.params] ** 2):
        expected = fit.score_test(exog_extra=added, observed=False)[0]
        assert problem.statistic[name](problem.observed) == pytest.approx(expected, rel=1e-5)


def test_the_two_sample_estimate_and_statistics_are_those_of_scipy():
    rng = np.random.default_rng(5)
    first, second = rng.normal(0, 1, 30), rng.normal(0.3, 1.2, 20)
    model, x, tilt = two_normals(np.array([30, 20])), np.r_[first, second], drawn_tilt(1, 2.0, 3)
    best = optimize.minimize(lambda t: model.loss(t, x) + tilt @ t, np.zeros(3), tol=1e-9).x
    fit = fitted(first, second, tilt)
    assert fit.unit == 1
    assert [fit.mean, *(2 * np.log(fit.sds))] == pytest.approx(best, abs=1e-5)
    assert estimate(model, x, tilt) == pytest.approx(best, abs=1e-5)
    result = run(ts.behrens_fisher(first, second, statistic=["welch", "difference"], seed=1))
    welch = stats.ttest_ind(first, second, equal_var=False).statistic
    assert result["welch"].statistic == pytest.approx(welch)
    assert result["difference"].statistic == pytest.approx(first.mean() - second.mean())


def test_the_perturbation_has_the_covariance_that_the_target_assumes():
    draws = np.ravel([drawn_tilt(seed, 3.0, 4) for seed in range(500)])
    assert stats.kstest(draws, stats.norm(scale=1.5).cdf).pvalue > laws.ALARM


def test_the_two_sample_test_does_not_depend_on_the_scale():
    first, second = np.random.default_rng(6).normal(size=(2, 30))
    results = [run(ts.behrens_fisher(k * first, k * second, seed=1)) for k in (2.0**-40, 2.0**40)]
    assert results[0] == results[1]
    assert results[0].moved > 0.05


def test_the_tuning_sees_the_estimate_and_not_the_data():
    counts, other = np.tile([1, 2, 3, 6], 5), np.r_[60, np.zeros(19)]
    kernels = [
        ts.acss(x, poisson(20), statistic=np.var, sigma=1, seed=1).kernel for x in (counts, other)
    ]
    assert len({(kernel.redraw, kernel.suggested_steps) for kernel in kernels}) == 1


def test_the_tuning_redraws_more_when_the_target_is_looser():
    design, sizes = np.random.default_rng(7).normal(size=(200, 3)), []
    for sigma in 1.0, 10.0:
        kernel = LogisticKernel(design, np.zeros(3), sigma, [np.empty((200, 0))])
        tune(kernel, None, np.random.default_rng(8))
        sizes.append(kernel.redraw)
    assert 4 * sizes[0] <= sizes[1]


@pytest.mark.parametrize("make", [logistic_problem, two_sample_problem, general_problem])
def test_a_walk_can_be_cut_anywhere(make):
    problem = make(np.random.default_rng(9), redraw=2)
    kernel, start = problem.kernel, problem.observed.copy()
    ends = []
    for cuts in [60], [1, 22, 0, 37]:
        cursor = kernel.begin(problem.observed, np.random.default_rng(10))
        for steps in cuts:
            kernel.trace(cursor, steps, False, [*problem.statistic.values()], np.empty((1, 1)))
            kernel.current(cursor)[:] = 0
            cursor = copy.deepcopy(pickle.loads(pickle.dumps(cursor)))
        ends.append(kernel.current(cursor))
    assert np.array_equal(*ends)
    assert np.array_equal(problem.observed, start)
    assert not np.array_equal(ends[0], start)
    assert run(problem, ts.serial(9, 8), fuse=False) == run(problem, ts.serial(9, 8))


@pytest.mark.parametrize("make", [logistic_problem, two_sample_problem])
def test_the_running_sums_equal_a_recount_after_a_long_walk(make):
    problem, rng = make(np.random.default_rng(11)), np.random.default_rng(12)
    cursor = problem.kernel.begin(problem.observed, rng)
    assert problem.kernel.advance(cursor, 500_000, False) > 10_000
    assert np.array_equal(cursor.sums, problem.kernel.begin(cursor.x, rng).sums)


def test_worker_processes_give_the_same_bits_and_a_users_statistic_sees_both_samples():
    statistic = {"ours": "difference", "mine": lambda x: x[:20].mean() - x[20:].mean()}
    problem = two_sample_problem(np.random.default_rng(13), statistic=statistic)
    result = run(problem)
    assert result == run(problem, workers=2)
    assert result["ours"].null_distribution == pytest.approx(result["mine"].null_distribution)


def test_the_result_says_that_it_is_approximate_and_how_to_repeat_it():
    first, second = np.random.default_rng(14).normal(size=(2, 30))
    problem = ts.behrens_fisher(first, second)
    result = run(problem)
    assert not problem._details.exact
    assert "only asymptotically" in result.caveats[0]
    seed = int(re.search(r"seed=(\d+)", result.caveats[1])[1])
    assert run(ts.behrens_fisher(first, second, seed=seed)) == result


def test_an_outcome_that_is_rare_for_this_sigma_gets_a_warning():
    z = np.linspace(-1, 1, 100)
    with pytest.warns(ts.TreesamplerWarning, match="smaller sigma"):
        run(ts.logistic_regression(np.arange(100) % 25 == 12, z, sigma=2, seed=3))
    assert not ts.logistic_regression(np.arange(100) % 2, z, seed=3)._details.warnings


@pytest.mark.filterwarnings("ignore:The chain hardly moves")
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize(
    "make",
    [
        lambda **kw: ts.behrens_fisher([0.1] * 3, [1, 2, 4], **kw),
        lambda **kw: ts.behrens_fisher([1, 1], [2, 2], **kw),
        lambda **kw: ts.behrens_fisher([1, 1], [1, 1], **kw),
        lambda **kw: ts.logistic_regression([0, 0, 0, 1, 1, 1], np.arange(6), **{**kw, "seed": 2}),
        lambda **kw: ts.acss([-4, 4], cauchy(2, [0.0]), statistic=np.var, sigma=1e-9, **kw),
        lambda **kw: ts.acss(np.zeros(5), poisson(5), statistic=np.var, sigma=1, **kw),
    ],
    ids=["constant", "both constant", "all equal", "separated", "a maximum", "the boundary"],
)
def test_without_a_strict_minimum_p_is_1_with_the_reason(make, alternative):
    problem = make(seed=1, alternative=alternative)
    for method in ts.split_star(9, 2, arms=2), ts.sqrt_epsilon(9, 2), ts.two_paths(10, 2):
        with pytest.warns(ts.TreesamplerWarning, match="not a strict second-order"):
            assert run(problem, method).pvalue == 1


def test_an_extra_variable_that_adds_nothing_gets_p_1_with_the_reason():
    outcome, z, _ = logistic_data(np.random.default_rng(15))
    with pytest.warns(ts.TreesamplerWarning, match="combinations of the covariates"):
        assert run(ts.logistic_regression(outcome, z, extra=z.sum(axis=1), seed=1)).pvalue == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gradient": lambda theta, x: 2 * (5 - x.sum() / theta)}, "is not the derivative of"),
        ({"hessian": lambda theta, x: 2 * x.sum() / theta**2}, "hessian is not the derivative"),
        ({"gradient": lambda theta, x: x}, "gradient must return an array of shape"),
        ({"loss": lambda theta, x: x}, "loss must return one number"),
        ({"loss": lambda theta, x: np.inf}, "must be finite"),
        ({"sample": lambda theta, rng: np.ones(3)}, "sample has the shape"),
        ({"sample": None}, "sample must be a function"),
        ({"start": [[1.0]]}, "start must be a vector"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(change, message):
    with pytest.raises(ts.InputError, match=message):
        ts.acss(
            [1, 2, 3, 4, 5],
            dataclasses.replace(poisson(5), **change),
            statistic=np.var,
            sigma=0.5,
            seed=1,
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ts.acss([], poisson(1), statistic=np.var, sigma=1), "at least one"),
        (lambda: ts.acss([1], poisson(1), statistic="var", sigma=1), "must be a function"),
        (lambda: ts.acss([1], poisson, statistic=np.var, sigma=1), "ParametricModel"),
        (lambda: ts.behrens_fisher([1, 2], [3]), "size of second"),
        (lambda: ts.behrens_fisher([1, 2], [3, 4], sigma=0), "sigma"),
        (lambda: ts.behrens_fisher([1, 2], [3, 4], redraw=5), "redraw must be at most 4"),
        (lambda: ts.logistic_regression([0, 1, 2], [1, 2, 3]), "0 or 1"),
        (lambda: ts.logistic_regression([0, 1, 1], [1, 2]), "covariates has 2 rows"),
        (lambda: ts.logistic_regression([0, 1], [1, 2]), "2 parameters"),
        (lambda: ts.logistic_regression([0, 1, 1], [1, 2, 3], statistic="score"), "needs extra"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(ts.InputError, match=message):
        make()
