"""Binary matrices beside R's vegan and eRm, on one core; and the memory of a large matrix."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import dask
import numpy as np

import treesampler as ts
from benchmarks.common import Figure, Options, UnavailableError, data_file, in_new_process, seconds
from treesampler.io.tables.matrices import read_matrix
from treesampler.models.matrix.model import STATISTICS

SAMPLES, STEPS = 99_999, 30
TRADES, FITS = 5_000_000, 2000


def run(options: Options) -> Iterator[Figure]:
    files = [data_file(options, f"matrices/{name}.csv") for name in ("finches", "verbal")]
    peer = _seconds_in_r(files)
    finches, verbal = read_matrix(files[0]), read_matrix(files[1], group="gender")

    for name, matrix in [("finches", finches), ("verbal", verbal)]:
        trade = _seconds_a_sample(ts.binary_matrix(matrix.values), TRADES, 1) / TRADES
        yield Figure(
            f"A curveball trade on {name}.csv, against vegan",
            f"{peer[name] / trade:.1f} times ({trade * 1e9:.0f} ns, {peer[name] * 1e9:.0f} ns)",
        )

    def whole_test() -> None:
        problem = ts.binary_matrix(finches.values)
        ts.run(problem, ts.split_star(SAMPLES, STEPS), seed=1, progress=False)

    with dask.config.set(num_workers=1):
        whole = seconds(whole_test, repeats=5)
    yield Figure(
        f"C-score test of the finches (M = {SAMPLES:,}, L = {STEPS}), against oecosimu",
        f"{peer['oecosimu'] / whole:.0f} times ({whole:.3f} s, {peer['oecosimu']:.1f} s)",
    )

    rasch = ts.binary_matrix(verbal.values, statistic="andersen-lr", groups=verbal.groups)
    fit = _seconds_a_sample(rasch, STEPS, FITS)
    yield Figure(
        "Andersen's LR on verbal.csv, against eRm's LRtest",
        f"{peer['LRtest'] / fit:,.0f} times ({fit * 1e6:.0f} µs, {peer['LRtest']:.2f} s)",
    )

    (samples, elapsed), megabytes = in_new_process(large_matrix)
    yield Figure(
        "Peak memory for 10,000 × 1,000: all statistics and a user's, 32 arms, 2 threads",
        f"{megabytes:.0f} MB ({elapsed / samples * 1000:.0f} ms a sample)",
    )


def _seconds_in_r(files: list[Path]) -> dict[str, float]:
    if not (rscript := shutil.which("Rscript")):
        raise UnavailableError("Rscript is not installed")
    done = subprocess.run(
        [rscript, Path(__file__).with_suffix(".R"), *files, str(SAMPLES), str(STEPS)],
        env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        text=True,
    )
    if done.returncode == 3:
        raise UnavailableError("R lacks vegan or eRm (Debian's r-cran-vegan and r-cran-erm)")
    done.check_returncode()
    return {name: float(value) for name, value in map(str.split, done.stdout.splitlines())}


def _seconds_a_sample(problem: ts.Problem, steps: int, samples: int) -> float:
    """The best of four timings, of which the first may compile."""
    kernel = problem.kernel
    cursor = kernel.begin(problem.observed, np.random.default_rng(1))
    assert isinstance(problem.statistic, dict)
    statistics, out = list(problem.statistic.values()), np.empty((1, samples))
    return seconds(partial(kernel.trace, cursor, steps, False, statistics, out), 4) / samples


def large_matrix() -> tuple[int, float]:
    """Test answers drawn from a Rasch model. Return the number of samples, and the seconds."""
    rng = np.random.default_rng(1)
    difficulties = rng.normal(size=1000)
    abilities = rng.normal(size=10_000)
    # In int64, as a user is likely to hold it.
    answers = np.array([rng.logistic(a, size=1000) > difficulties for a in abilities], np.int64)
    problem = ts.binary_matrix(answers, statistic=[*STATISTICS, lambda x: x[:, 0] @ x[:, 1]])
    with dask.config.set(num_workers=2):
        result = ts.run(problem, ts.split_star(96, 10_000, arms=32), seed=1, progress=False)
    return result.n_samples, result.seconds
