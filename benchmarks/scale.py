"""Made-up states of up to 500,000 units: loading, the flip chain's speed, and a worker's load."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import distributed

import treesampler as ts
from benchmarks import plans
from benchmarks.common import Figure, Options, in_turns, peak_megabytes, real_cluster
from treesampler.models.redistricting.graph.synthetic import made_up_state


def run(options: Options) -> Iterator[Figure]:
    reference = plans.BareWalk(plans.pennsylvania(plans.precincts(options)))
    for units, districts in itertools.product((50_000, 500_000), (18, 203)):
        case = f"{units:,} units, {districts} districts"
        problem, loading = _loaded(units, districts)
        yield Figure(f"{case}: reading JSON and checking", f"{loading:.1f} s")
        walk = plans.BareWalk(problem)
        walk.speed(1e8)  # The boundaries start straight, and grow until the limit holds them.
        ours, usual = in_turns(partial(walk.speed, 1e7), partial(reference.speed, 1e7), rounds=7)
        yield Figure(
            f"{case}: flip's speed, against Pennsylvania",
            f"{ours / usual:.2f} ({ours / 1e6:.1f} million steps a second)",
        )
        if units > 50_000:
            yield from _on_workers(case, problem)


def _loaded(units: int, districts: int) -> tuple[ts.Problem, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "state.json")
        ts.write_units(made_up_state(units, districts), path)
        started = time.perf_counter()
        problem = ts.redistricting(
            ts.read_units(path),
            plan="start",
            population="people",
            votes=("A", "B"),
            statistic=plans.STATISTICS,
            compactness={"l1": plans.L1 / 18 * districts},
        )
        return problem, time.perf_counter() - started


def _on_workers(case: str, problem: ts.Problem) -> Iterator[Figure]:
    with real_cluster(2) as address, distributed.Client(address) as client:
        ts.run(problem, ts.split_star(2**27, 1), seed=1, progress=False)
        megabytes = max(client.run(peak_megabytes).values())
        arrivals = max(client.run(_arrivals).values())
    yield Figure(f"{case}: a worker's peak memory", f"{megabytes:.0f} MB")
    yield Figure(f"{case}: times that the graph reaches a worker", str(arrivals))


def _arrivals(dask_worker: Any) -> int:
    """The problem reaches one worker as a task, and the others as a transfer from it."""
    ways = ("compute-task", "receive-dep")
    return sum(
        event[1] in ways and "problem-" in str(event[0])
        for event in dask_worker.state.log
        if isinstance(event[1], str)
    )
