"""What the engine costs on one machine: start-up, a Python step, compiling, and memory."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np

import treesampler as ts
from benchmarks import plans
from benchmarks.common import Figure, Options, in_new_process, seconds

SAMPLES, STEPS = 9999, 100


def run(options: Options) -> Iterator[Figure]:
    yield from _start_up()
    yield from _python_step()
    for vertices in (10**4, 10**5):
        took = seconds(partial(_compile_written_out, _random_tree(vertices)))
        what = f"Checking and compiling a written-out tree of {vertices:,} vertices"
        yield Figure(what, f"{took:.2f} s")
    path = plans.precincts(options)
    problem = plans.pennsylvania(path)
    plans.BareWalk(problem)
    took = seconds(lambda: ts.compile(problem, ts.split_star(2**40, 1, arms=1024), seed=1))
    yield Figure("Compiling a split-star of 2^40 flips", f"{took:.2f} s")
    less, more = (in_new_process(flips, str(path), samples)[1] for samples in (10**8, 10**9))
    yield Figure(
        "Peak memory at M = 10^9, against 10^8",
        f"{100 * (more / less - 1):+.1f} % ({more:.0f} and {less:.0f} MB)",
    )


def _start_up() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:

        def command(*arguments: str) -> None:
            line = [sys.executable, "-m", "treesampler", *arguments]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(line, env=environment, capture_output=True, check=True)

        for what, argument, repeats in [
            ("`treesampler --help`", "--help", 5),
            ("`treesampler demo`, compiling", "demo", 1),
            ("`treesampler demo` again", "demo", 1),
        ]:
            yield Figure(what, f"{seconds(partial(command, argument), repeats):.2f} s")


def _step(x: float, rng: np.random.Generator) -> float:
    return 0.9 * x + 0.19**0.5 * rng.normal()


def _bare_loop() -> list[float]:
    rng, x, values = np.random.default_rng(1), 0.0, []
    for _ in range(SAMPLES):
        for _ in range(STEPS):
            x = _step(x, rng)
        values.append(abs(x))
    return values


def _python_step() -> Iterator[Figure]:
    problem = ts.Problem(0.0, ts.reversible(_step), abs)
    for method in (ts.split_star, ts.serial, ts.parallel):
        test = partial(ts.run, problem, method(SAMPLES, STEPS), seed=1, progress=False)
        # A run is so short that the machine's speed holds within a pair, and not between pairs.
        ratios = [seconds(test) / seconds(_bare_loop) for _ in range(41)]
        low, middle, high = np.percentile(ratios, [25, 50, 75])
        yield Figure(
            f"A plain Python step at L = {STEPS} by `{method.__name__}`, against a bare loop",
            f"{middle:.2f} times (quartiles {low:.2f} and {high:.2f})",
        )


def _random_tree(vertices: int) -> nx.DiGraph:
    graph = nx.DiGraph(list(nx.random_labeled_tree(vertices, seed=1).edges))
    nx.set_node_attributes(graph, True, "marked")
    return graph


def _compile_written_out(graph: nx.DiGraph) -> None:
    problem = ts.Problem(0.0, ts.reversible(_step), abs)
    ts.compile(problem, ts.MarkedTree(graph), seed=1, fuse=False)


def flips(path: str, samples: int) -> int:
    method = ts.split_star(samples, 1)
    return ts.run(plans.pennsylvania(path), method, seed=1, progress=False).n_samples
