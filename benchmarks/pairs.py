"""Every pair of species at once: beside vegan's oecosimu on one core, and for 1,000 species."""

import os
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import dask
import numpy as np

import treesampler as ts
from benchmarks.common import Figure, Options, UnavailableError, in_new_process, seconds
from treesampler.core.kernel import Floats, Ints

SITES = 100
#: oecosimu keeps every sample's statistics, so its memory grows as their product.
SPECIES, SAMPLES = 100, 4999
MANY_SPECIES, MANY_SAMPLES = 1000, 100_000


def run(options: Options) -> Iterator[Figure]:
    matrix, steps = community(SPECIES), 2 * SPECIES
    peer, means = _in_r(matrix, steps)
    results = []
    ours = seconds(lambda: results.append(_test(matrix, ts.serial(SAMPLES, steps), 1)), repeats=3)
    gap = np.abs(results[-1].entries.mean - means).max()
    yield Figure(
        f"All pairs of {SPECIES} species on {SITES} sites (M = {SAMPLES:,}), against oecosimu",
        f"{peer / ours:.0f} times ({ours:.2f} s, {peer:.1f} s); the means agree within {gap:.2f}",
    )
    elapsed, megabytes = in_new_process(many_pairs, MANY_SPECIES, MANY_SAMPLES)
    yield Figure(
        f"All pairs of {MANY_SPECIES:,} species (M = {MANY_SAMPLES:,}), 32 arms, 2 threads",
        f"{megabytes:.0f} MB, {elapsed:.0f} s",
    )


def community(species: int) -> Ints:
    """Species that differ in range, on sites that differ in richness."""
    rng = np.random.default_rng(1)
    logits = rng.normal(-1, 1, (species, 1)) + rng.normal(0, 0.5, SITES)
    return (rng.logistic(logits) > 0).astype(np.int64)


def _test(matrix: Ints, method: ts.Method, threads: int) -> ts.Result:
    with dask.config.set(num_workers=threads), warnings.catch_warnings():
        # These M are too small for a pair to survive adjustment, and the result says so.
        warnings.simplefilter("ignore", ts.TreesamplerWarning)
        return ts.run(ts.binary_matrix(matrix, statistic="pairs"), method, seed=1, progress=False)


def many_pairs(species: int, samples: int) -> float:
    return seconds(lambda: _test(community(species), ts.split_star(samples, 2 * species), 2))


def _in_r(matrix: Ints, steps: int) -> tuple[float, Floats]:
    if not (rscript := shutil.which("Rscript")):
        raise UnavailableError("Rscript is not installed")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "species.txt"), matrix, "%d")
        done = subprocess.run(
            [rscript, Path(__file__).with_suffix(".R"), path, str(SAMPLES), str(steps)],
            env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
            text=True,
        )
    if done.returncode == 3:
        raise UnavailableError("R lacks vegan (Debian's r-cran-vegan)")
    done.check_returncode()
    elapsed, *means = map(float, done.stdout.split())
    return elapsed, np.array(means)
