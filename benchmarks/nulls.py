"""The nulls of matrices and tables beside the chains that they extend; and chosen pairs."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import treesampler as ts
from benchmarks.common import ROOT, Figure, Options, data_file, in_turns, seconds

STEPS = 2_000_000
_GENES = "--factors Hugo_Symbol Tumor_Sample_Barcode --drop-rows Variant_Classification Silent"


def run(options: Options) -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    matrices = {
        "the finches": ts.read_matrix(data_file(options, "matrices/finches.csv")).values,
        "the survey": ts.read_matrix(
            data_file(options, "matrices/verbal.csv"), group="gender"
        ).values,
        "200 × 200, a fifth full": rng.random((200, 200)) < 0.2,
        "1,000 × 200, a hundredth full": rng.random((1000, 200)) < 0.01,
    }
    for name, matrix in matrices.items():
        strata = np.arange(len(matrix)) % 2
        yield _beside(
            f"A step on {name}",
            curveball=ts.binary_matrix(matrix),
            strata=ts.binary_matrix(matrix, row_strata=strata),
            row_sums=ts.binary_matrix(matrix, fixed="rows"),
            column_sums=ts.binary_matrix(matrix.T, fixed="columns"),
        )
    counts = rng.poisson(50, (5, 5))
    yield _beside(
        "A step on a 5 × 5 table",
        independence=ts.count_table(counts, sampler="chain"),
        symmetry=ts.count_table(counts, model="symmetry"),
        proportions=ts.count_table(counts.ravel(), model="proportions"),
    )
    command = [sys.executable, "-m", "treesampler", "matrix"]
    command += [str(data_file(options, "matrices/leukaemia.maf.gz")), *_GENES.split()]
    test = partial(subprocess.run, [*command, "--commonest", "12"], cwd=ROOT, capture_output=True)
    yield Figure(
        "The pairs of the 12 commonest genes against the whole mutation list, as a command",
        f"{seconds(lambda: test().check_returncode(), repeats=2):.1f} s",
    )


def _beside(what: str, **problems: ts.Problem) -> Figure:
    def timer(problem: ts.Problem) -> float:
        cursor = problem.kernel.begin(problem.observed, np.random.default_rng(1))
        return seconds(partial(problem.kernel.advance, cursor, STEPS, False)) / STEPS

    times = in_turns(*(partial(timer, problem) for problem in problems.values()), rounds=3)
    named = zip(problems, times, strict=True)
    return Figure(what, ", ".join(f"{n.replace('_', ' ')} {t * 1e9:.0f} ns" for n, t in named))
