"""Shortcuts in the flip chain's random draws, whose bias is too small for a test of its law."""

import numba
import numpy as np
import pytest
from scipy import stats

from tests import laws
from tests.models.redistricting import plans as small
from treesampler.kernels.jit import new_bits
from treesampler.models.redistricting.chains.flip.cut_edges import COIN, draw_end, new_cut_edges
from treesampler.models.redistricting.chains.flip.kernel import metropolis_margin
from treesampler.models.redistricting.chains.flip.rings import Contact


@numba.njit
def draw_ends(plan, cut, bits, out):
    for i in range(len(out)):
        out[i, 0], out[i, 1] = draw_end(plan, cut, bits)


@numba.njit
def accept(m_old, m_new, cut_edges, bits, out):
    leaves, joins = Contact(0, m_old, m_old), Contact(0, m_new, m_new)
    for coin in range(COIN):
        for i in range(out.shape[1]):
            out[coin, i] = metropolis_margin(leaves, joins, cut_edges, coin, bits) >= 0


@pytest.mark.parametrize("edges", [3, 257, 2049])
def test_edges_and_coins_are_uniform_and_independent_where_the_range_is_rounded_up(edges):
    """514 ends are picked from a range of 516, and 4,098 from one of 4,128."""
    problem = small.problem_of(small.grid(2, 2), [0, 0, 1, 1], pop_tolerance=1)
    cut = new_cut_edges(problem.kernel.graph, problem.kernel.rules, problem.observed, None)
    cut = cut._replace(rows=np.zeros((edges, 3), np.uint32), size=np.array([edges]))
    draws = np.empty((10**6, 2), np.int64)
    draw_ends(problem.observed, cut, new_bits(np.random.default_rng(1), spare=3), draws)
    ends, coins = draws.T
    counts = np.bincount(ends)
    assert len(counts) == 2 * edges
    assert stats.chisquare(counts).pvalue > laws.ALARM
    assert stats.chisquare(np.bincount(coins, minlength=COIN)).pvalue > laws.ALARM
    joint = np.histogram2d(ends, coins, bins=(6, 8))[0]
    assert stats.chi2_contingency(joint).pvalue > laws.ALARM


@pytest.mark.parametrize(
    ("m_old", "m_new", "cut_edges"), [(1, 3, 40), (2, 3, 2369), (1, 2, 3), (3, 1, 9), (2, 2, 7)]
)
def test_each_side_of_the_coin_accepts_with_exactly_its_share_of_the_ratio(m_old, m_new, cut_edges):
    accepted = np.empty((COIN, 2000), bool)
    accept(m_old, m_new, cut_edges, new_bits(np.random.default_rng(1)), accepted)
    ratio = m_old * cut_edges / (m_new * (cut_edges + m_old - m_new))
    chances = np.clip(ratio * COIN - np.arange(COIN), 0, 1)
    sure = (chances == 0) | (chances == 1)
    assert np.array_equal(accepted.mean(axis=1)[sure], chances[sure])
    for row, chance in zip(accepted[~sure], chances[~sure], strict=True):
        assert stats.binomtest(int(row.sum()), len(row), chance).pvalue > laws.ALARM
