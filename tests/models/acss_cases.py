"""Models and problems that the aCSS tests share."""

import numpy as np
from scipy import stats

import treesampler as ts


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


def run(problem, method=None, **options):
    return ts.run(problem, method or ts.serial(19, 50), seed=1, progress=False, **options)
