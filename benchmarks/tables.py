"""The chi-square test of a two-way table, beside SciPy's exact sampler on one core.

Both draw independent tables, so the same number of draws gives the same Monte Carlo error.
"""

import functools
from collections.abc import Iterator

import dask
import numpy as np
from scipy import stats

import treesampler as ts
from benchmarks.common import Figure, Options, in_turns, seconds
from treesampler.core.kernel import Ints

#: Rows, columns, subjects and draws.
TABLES = (
    (4, 2, 40, 2_000_000),
    (4, 2, 10_000, 2_000_000),
    (5, 5, 200, 500_000),
    (12, 12, 82, 200_000),
    (12, 12, 100_000, 40_000),
    (50, 225, 5_000, 5_000),
    (50, 225, 1_000_000, 1_000),
)
#: SciPy's draws are made in batches of this many cells, which stay in the processor's cache.
_BATCH_CELLS = 2**17


def run(options: Options) -> Iterator[Figure]:
    for height, width, subjects, draws in TABLES:
        ours, peer, method, pvalues = _race(null_table(height, width, subjects), draws)
        yield Figure(
            f"{height} × {width}, {subjects:,} subjects (M = {draws:,}), against SciPy's {method}",
            f"{peer / ours:.1f} times ({ours:.2f} s, {peer:.2f} s); p = {pvalues}",
        )
    ours, peer, _, _ = _race(null_table(*TABLES[0][:3]), 9999)
    yield Figure(
        "The first table at the default M = 9,999, where the start of a run is most of the time",
        f"{1000 * ours:.0f} ms, and SciPy {1000 * peer:.0f} ms",
    )


def null_table(height: int, width: int, subjects: int) -> Ints:
    """Independent factors whose levels differ in frequency, and all occur."""
    rng = np.random.default_rng(1)
    chances = np.outer(*(rng.dirichlet(np.full(size, 8)) for size in (height, width)))
    while True:
        table = rng.multinomial(subjects, chances.ravel()).reshape(height, width)
        if table.any(axis=0).all() and table.any(axis=1).all():
            return table


def _race(table: Ints, draws: int) -> tuple[float, float, str, str]:
    """Our seconds, those of SciPy's faster method, its name, and the two p-values."""
    _ours(table, 99)  # Loads the compiled code.
    method = min(
        ("boyett", "patefield"),
        key=lambda name: seconds(lambda: _scipy(table, min(draws // 50, 2000), name), repeats=2),
    )
    tests = functools.partial(_ours, table, draws), functools.partial(_scipy, table, draws, method)
    ours, peer = in_turns(*(functools.partial(seconds, test) for test in tests), rounds=3)
    return ours, peer, method, " and ".join(f"{test():.3f}" for test in tests)


def _ours(table: Ints, draws: int) -> float:
    """The whole call, with the default method at this M."""
    with dask.config.set(num_workers=1):
        problem = ts.count_table(table)
        return ts.run(problem, ts.split_star(draws, 1), seed=1, progress=False).pvalue


def _scipy(table: Ints, draws: int, method: str) -> float:
    """Leaner than ``chi2_contingency`` with a ``MonteCarloMethod``, which uses the same sampler."""
    law = stats.random_table(table.sum(axis=1), table.sum(axis=0), seed=np.random.default_rng(1))
    weights, batch = 1 / law.mean().ravel(), max(1, _BATCH_CELLS // table.size)
    # Given the margins, chi-square is this sum less the number of subjects.
    observed, extreme = table.ravel() ** 2 @ weights * (1 - 1e-13), 1
    for start in range(0, draws, batch):
        tables = law.rvs(min(batch, draws - start), method=method).reshape(-1, table.size)
        extreme += np.count_nonzero(tables**2 @ weights >= observed)
    return extreme / (draws + 1)
