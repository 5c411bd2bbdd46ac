"""Exact draws of tables, against enumerations and SciPy. See tests/laws.py for false alarms."""

import pickle

import numpy as np
import pytest
from scipy import stats

import treesampler as ts
from tests import laws
from tests.models.test_table_chains import AXES, log_linear, sprinkled
from treesampler.models.table.exact import ExactKernel

#: With whether the subjects are dealt out one by one, or each cell's count is drawn.
CASES = {
    "sparse": ([[2, 0, 1], [0, 0, 0], [1, 2, 0], [0, 1, 1]], AXES, True),
    "sparse and wide": ([[2, 0, 1, 0], [1, 2, 0, 2]], AXES, True),
    "dense": ([[150, 3, 0, 1], [40, 2, 0, 1]], AXES, False),
    "dense and tall": ([[130, 2], [25, 1], [21, 4]], AXES, False),
    "dense, three by three": ([[90, 1, 0], [50, 2, 1], [40, 0, 1]], AXES, False),
    "strata last": (sprinkled((2, 3, 2), 10, 0), [(0, 2), (1, 2)], True),
    "strata between": (sprinkled((2, 2, 3), 10, 0), [(0, 1), (1, 2)], True),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("steps", [1, 7])
def test_one_step_draws_from_the_law(case, steps):
    table, margins, dealt = CASES[case]
    problem, law = log_linear(table, margins, sampler=None)
    assert isinstance(problem.kernel, ExactKernel)
    assert bool(len(problem.kernel.margins.subjects)) == dealt
    assert len(law) > 5
    start = problem.observed
    assert laws.long_run(problem.kernel, start, law, steps=steps, draws=20_000) > laws.ALARM
    wrong = dict.fromkeys(law, 1)
    assert laws.long_run(problem.kernel, start, wrong, steps=steps, draws=4000) < laws.CAUGHT


def corner(x):
    return x[0, 0]


@pytest.mark.parametrize(
    "table",
    [
        [[20, 25], [30, 15]],
        [[60, 50], [55, 70]],
        [[500, 40], [9000, 700]],
        [[3, 10**7], [4, 10**7]],
        [[10**7, 2 * 10**7], [3 * 10**7, 10**7]],
        [[10**11, 10**11], [10**11, 3 * 10**10]],
    ],
    ids=["search", "ratio of uniforms", "skew", "rare", "beyond the table of logs", "largest"],
)
def test_a_cell_is_hypergeometric_at_every_size(table):
    problem = ts.count_table(table, statistic=corner)
    seen = ts.run(problem, ts.serial(50_000, 1), seed=1).null_distribution
    total, row, column = int(np.sum(table)), sum(table[0]), table[0][0] + table[1][0]
    law = stats.hypergeom(total, row, column) if total < 10**6 else None
    if law is None and column < 10:
        law = stats.binom(column, row / total)  # Off by less than 10^-6.
    if law is None:
        shares = row / total * (1 - row / total) * (1 - column / total)
        law = stats.norm(row * column / total - 0.5, (column * shares) ** 0.5)
    cuts = np.unique(np.floor(law.ppf([0.001, 0.01, *np.arange(1, 20) / 20, 0.99, 0.999])))
    chances = np.diff([0, *law.cdf(cuts), 1])
    assert laws.fit(np.searchsorted(cuts, seen).tolist(), dict(enumerate(chances))) > laws.ALARM


def test_successive_draws_are_independent():
    problem, law = log_linear([[3, 2], [2, 4]], AXES, sampler=None, statistic=corner)
    seen = ts.run(problem, ts.serial(40_000, 1), seed=1).null_distribution.astype(int).tolist()
    joint = {(a[0], b[0]): p * q for a, p in law.items() for b, q in law.items()}
    assert laws.fit(list(zip(seen[::2], seen[1::2], strict=True)), joint) > laws.ALARM


def test_a_walk_can_be_cut_and_pickled():
    problem = ts.count_table(sprinkled((4, 5), 60, 1))
    kernel = problem.kernel
    whole, cut = (kernel.begin(problem.observed, np.random.default_rng(1)) for _ in range(2))
    kernel.advance(whole, 9, False)
    kernel.advance(cut, 4, False)
    cut = pickle.loads(pickle.dumps(cut))
    kernel.advance(cut, 5, False)
    assert kernel.current(cut).tolist() == kernel.current(whole).tolist()


def test_exact_draws_are_refused_where_there_are_none():
    with pytest.raises(ts.InputError, match="exact sampler is for"):
        ts.count_table(np.ones((2, 2, 2), int), model="no-three-way", sampler="exact")
