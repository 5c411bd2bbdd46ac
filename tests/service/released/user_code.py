"""A user's steps and statistics. The pinned stores hash this code, so add to it but edit none."""

import numba
import numpy as np

import treesampler as ts

SIZE = 12


def wander(x, rng):
    return (x + rng.integers(-1, 2)) % SIZE


def forward(x, rng):
    return (x + rng.integers(2)) % SIZE


def backward(x, rng):
    return (x - rng.integers(2)) % SIZE


def draw(rng):
    return rng.normal()


def log_density(x):
    return -x * x / 2


def nudge(x, rng):
    return x + rng.normal()


def drift(x, rng):
    return x + rng.normal(0.5)


def log_drift(x, y):
    return -((y - x - 0.5) ** 2) / 2


@numba.njit
def compiled_step(x, rng):
    return 0.6 * x + 0.8 * rng.normal()


@numba.njit
def compiled_square(x):
    return x * x


class Swaps(ts.Kernel):
    reversible = True

    def __init__(self, size):
        self.size = size

    def step(self, state, rng):
        i, j = rng.integers(self.size, size=2)
        state[i], state[j] = state[j], state[i]
        return state


def first(state):
    return np.ravel(state)[0]


def largest_share(totals):
    return (totals["A"] / totals["people"]).max()


def cut_edges(partition):
    return len(partition["cut_edges"])


def balanced(partition):
    return all(40 <= people <= 140 for people in partition["population"].values())


def normal_mean(n):
    return ts.ParametricModel(
        loss=lambda theta, x: np.sum((x - theta) ** 2) / 2,
        gradient=lambda theta, x: np.sum(theta - x),
        hessian=lambda theta, x: len(x),
        sample=lambda theta, rng: rng.normal(theta, size=n),
        start=[0.0],
        convex=True,
    )


def spread(x):
    return x.var()


def exponential_law(rate):
    return ts.ConditionalLaw(
        lambda x: -rate * x, lambda rng: rng.exponential(1 / rate), mean=1 / rate
    )
