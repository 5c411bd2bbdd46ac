"""What Dask and a store add to the flip chain, and what a second worker gains.

A shared machine's speed drifts by more than these costs. So the kernel's processor time is taken
within each run, and the cost is the rest of the workers' time. The runs take turns.
"""

import functools
import inspect
import tempfile
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import dask
import distributed
import numpy as np
import psutil

import treesampler as ts
from benchmarks import plans
from benchmarks.common import Figure, Options, real_cluster, seconds

#: The work of one run on a cluster. Three rounds of four runs then take under six minutes.
_SECONDS = 36
_in_kernel: list[float] = []


def _time_calls(kind: type[ts.Kernel]) -> None:
    """Have this process note its time in a kind of kernel, which is otherwise run as it is."""
    trace = inspect.unwrap(kind.trace)

    @functools.wraps(trace)
    def timed(*arguments: Any) -> int | None:
        started = time.thread_time()
        moves = trace(*arguments)
        _in_kernel.append(time.thread_time() - started)
        return moves

    kind.trace = timed


def _kernel_seconds() -> float:
    """This process's time in the kernel since it was last asked."""
    total = sum(_in_kernel)
    _in_kernel.clear()
    return total


class _Run(NamedTuple):
    wall: float
    #: How many workers were in the kernel, on average.
    busy: float
    #: The cores that a virtual machine's host took away, on average. They count as our cost.
    stolen: float


def run(options: Options) -> Iterator[Figure]:
    problem = plans.pennsylvania(plans.precincts(options))
    samples = int(_SECONDS * plans.BareWalk(problem).speed(1e8))
    _time_calls(type(problem.kernel))

    def test(samples: int, client: Any = None, store: str | None = None) -> _Run:
        method, before = ts.split_star(samples, 1), psutil.cpu_times().steal
        wall = seconds(lambda: ts.run(problem, method, seed=1, store=store, progress=False))
        inside = sum(client.run(_kernel_seconds).values()) if client else _kernel_seconds()
        return _Run(wall, inside / wall, (psutil.cpu_times().steal - before) / wall)

    def on_thread() -> _Run:
        with dask.config.set(num_workers=1):
            return test(samples // 2)

    def on_cluster(workers: int, stored: bool = False) -> _Run:
        with (
            real_cluster(workers) as address,
            distributed.Client(address) as client,
            tempfile.TemporaryDirectory() as store,
        ):
            client.run(_time_calls, type(problem.kernel))
            test(10**7, client)  # A worker's first job imports Numba.
            return test(samples, client, store if stored else None)

    rounds = [(on_thread(), on_cluster(1), on_cluster(2), on_cluster(2, True)) for _ in range(3)]
    thread, one, two, stored = (_Run(*medians) for medians in np.median(rounds, axis=0))
    for where, timed in [("one thread", thread), ("a scheduler with one worker", one)]:
        added = f"{100 * (1 / timed.busy - 1):.1f} % of a run of {timed.wall:.0f} s"
        yield Figure(f"Added to the bare kernel, on {where}", added)
    gains = [single.wall / double.wall for _, single, double, _ in rounds]
    yield Figure(
        "Two workers against one",
        f"{np.median(gains):.2f} times by the clock (from {min(gains):.2f} to {max(gains):.2f}); "
        f"{two.busy / one.busy:.2f} times by time in the kernel",
    )
    added = f"{100 * (two.busy / stored.busy - 1):.1f} % of a run of {stored.wall:.0f} s"
    yield Figure("Added by a store, on two workers", added)
    stolen = ", ".join(f"{100 * timed.stolen:.1f}" for timed in (thread, one, two, stored))
    yield Figure("Taken by the host in those four runs", f"{stolen} % of a core")
