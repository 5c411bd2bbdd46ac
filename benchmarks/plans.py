"""The Pennsylvania test that several benchmarks run, on our chains and on GerryChain's."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import treesampler as ts
from benchmarks.common import Options, UnavailableError, data_file

TOLERANCE, L1 = 0.02, 160
STATISTICS = ["variance", "mean-median"]


def precincts(options: Options) -> Path:
    return data_file(options, "pennsylvania/precincts.json")


def pennsylvania(path: str | Path, **changes: Any) -> ts.Problem:
    settings = {"pop_tolerance": TOLERANCE, "compactness": {"l1": L1}, "statistic": STATISTICS}
    columns = {"plan": "CD_2011", "population": "TOTPOP", "votes": ("SEN10D", "SEN10R")}
    return ts.redistricting(ts.read_units(path), **columns, **settings | changes)


class BareWalk:
    """A problem's kernel with its statistics at every step, and no engine round it."""

    def __init__(self, problem: ts.Problem) -> None:
        assert isinstance(problem.statistic, dict)
        self._kernel, self._statistics = problem.kernel, list(problem.statistic.values())
        self._cursor = problem.kernel.begin(problem.observed, np.random.default_rng(1))
        self._out = np.empty((len(self._statistics), 2**17))
        self.steps = self.moves = 0
        self.speed(1)  # This may compile.

    def speed(self, steps: float) -> float:
        """Walk on for at least this many steps, and return the steps a second."""
        started, before = time.perf_counter(), self.steps
        while self.steps < before + steps:
            self.moves += self._kernel.trace(self._cursor, 1, False, self._statistics, self._out)
            self.steps += self._out.shape[1]
        return (self.steps - before) / (time.perf_counter() - started)


def gerrychain_partition(path: Path, geographic: bool) -> Any:
    try:
        import gerrychain
    except ImportError as error:
        raise UnavailableError("GerryChain is not installed") from error
    updaters = {
        "population": gerrychain.updaters.Tally("TOTPOP", alias="population"),
        "vote": gerrychain.Election("vote", ["SEN10D", "SEN10R"], alias="vote"),
    }
    if geographic:
        updaters["polsby_popper"] = gerrychain.metrics.polsby_popper
    kind = gerrychain.GeographicPartition if geographic else gerrychain.Partition
    return kind(gerrychain.Graph.from_json(str(path)), "CD_2011", updaters)


def gerrychain_speed(chain: Iterator[Any], steps: int) -> float:
    """The steps a second of a ``MarkovChain``, with the same two statistics at every step."""
    started = time.perf_counter()
    for _ in range(steps):
        vote = next(chain)["vote"]
        np.var(vote.percents("SEN10D"))
        vote.mean_median()
    return steps / (time.perf_counter() - started)
