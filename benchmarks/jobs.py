"""What many jobs, and many repeats of a large problem, cost a scheduler."""

import time
from collections.abc import Iterator
from typing import Any

import distributed
import numpy as np
import psutil

import treesampler as ts
from benchmarks.common import Figure, Options, real_cluster

#: The state and the kernel each have that many megabytes.
JOBS, REPEATS, MEGABYTES = 600, 100, 4


def _memory(repeats: int) -> tuple[float, float]:
    """A new scheduler's megabytes before it has the job, and while that runs."""
    table = np.random.default_rng(1).random(MEGABYTES * 2**17)

    def step(state: Any, rng: Any) -> Any:
        time.sleep(0.01)
        return state + table * rng.normal()

    problem = ts.Problem(table[::-1].copy(), ts.reversible(step), lambda state: state[0])
    with real_cluster(1) as address, distributed.Client(address) as raw, ts.Client(raw) as client:
        scheduler = psutil.Process(raw.run_on_scheduler(lambda: psutil.Process().pid))
        before = scheduler.memory_info().rss
        job = client.submit(problem, ts.serial(1, 1000), seed=1, repeats=repeats)
        while not job.status().steps_done:
            time.sleep(0.1)
        return before / 1e6, scheduler.memory_info().rss / 1e6


def _listing() -> float:
    problem = ts.Problem(1.0, ts.reversible(lambda x, rng: rng.normal()), float)
    with real_cluster(1) as address, distributed.Client(address) as raw, ts.Client(raw) as client:
        for seed in range(JOBS):
            job = client.submit(problem, ts.serial(1, 1), seed=seed)
        job.result(progress=False)
        before = raw.run_on_scheduler(lambda: time.process_time())
        for _ in range(10):
            assert len(client.statuses()) == JOBS
        return (raw.run_on_scheduler(lambda: time.process_time()) - before) / 10


def run(options: Options) -> Iterator[Figure]:
    (empty, one), (_, many) = _memory(1), _memory(REPEATS)
    yield Figure(
        f"The scheduler with {REPEATS} repeats of {2 * MEGABYTES} MB; with one; idle",
        f"{many:.0f} MB; {one:.0f} MB; {empty:.0f} MB",
    )
    yield Figure(f"The scheduler's time to list {JOBS} jobs", f"{_listing():.3f} s")
