"""The conditional permutation test on 100,000 rows: its memory and its speed."""

from collections.abc import Iterator

import numpy as np

import treesampler as ts
from benchmarks.common import Figure, Options, in_new_process, seconds

COVARIATES, SAMPLES, STEPS = 20, 99, 50


def whole_test(rows: int) -> float:
    """Fit the law on as many unlabeled rows, and test. Return the seconds of the run."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=(2 * rows, COVARIATES))
    x = z @ rng.normal(size=COVARIATES) + rng.normal(size=2 * rows)
    law = ts.GaussianLaw.fit(x[rows:], z[rows:], z[:rows])
    y = z[:rows, 0] + rng.normal(size=rows)
    problem = ts.conditional_independence(x[:rows], y, law, z=z[:rows])
    ts.run(problem, ts.serial(1, 1), seed=1, progress=False)
    return seconds(lambda: ts.run(problem, ts.serial(SAMPLES, STEPS), seed=1, progress=False))


def run(options: Options) -> Iterator[Figure]:
    rows = 100_000
    elapsed, megabytes = in_new_process(whole_test, rows)
    case = f"CPT, Gaussian law, {rows:,} rows and {COVARIATES} covariates"
    yield Figure(f"{case}: peak memory", f"{megabytes:,.0f} MB")
    yield Figure(f"{case}: serial test, M = {SAMPLES}, L = {STEPS}", f"{elapsed:.1f} s")
