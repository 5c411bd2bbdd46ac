"""Pennsylvania for 2^34 steps on a cluster with a store, and a projection to 2^40."""

import tempfile
import time
from collections.abc import Iterator

import distributed

import treesampler as ts
from benchmarks import plans
from benchmarks.common import Figure, Options, real_cluster
from treesampler.report.words import duration

WORKERS, POWER, PUBLISHED = 2, 34, 2**40
ARMS_PER_CORE = 8


def run(options: Options) -> Iterator[Figure]:
    problem = plans.pennsylvania(plans.precincts(options))
    with real_cluster(WORKERS) as address, tempfile.TemporaryDirectory() as store:
        with ts.Client(address) as client:
            job = client.submit(problem, ts.split_star(2**POWER, 1), seed=1, store=store)
            result = job.result(progress=False)
        on_scheduler, on_worker = _task_costs(address, problem)
    speed = 2**POWER / result.seconds / WORKERS
    yield Figure(
        f"2^{POWER} steps on {WORKERS} workers, with a store",
        f"{duration(result.seconds)} ({speed / 1e6:.1f} million steps a second on each)",
    )
    for name in result:
        one = result[name]
        yield Figure(f"Its p-value for {name}", f"{one.pvalue:.2g} ({one.n_extreme:,} as extreme)")
    costs = f"{1000 * on_scheduler:.1f} ms of the scheduler, {1000 * on_worker:.1f} ms of a worker"
    yield Figure("The cost of a task", costs)
    for cores in (64, 1024):
        arms = ARMS_PER_CORE * cores
        tasks = len(ts.compile(problem, ts.split_star(PUBLISHED, 1, arms), seed=1).dask)
        # At worst X0 walks a whole arm back to the hub, while all but one other core wait; and
        # none of the scheduler's work overlaps the workers'.
        walking = (PUBLISHED / arms + PUBLISHED / cores) / speed
        total = walking + tasks * (on_scheduler + on_worker / cores)
        yield Figure(
            f"Projection: 2^40 steps on {cores:,} cores ({arms:,} arms, {tasks:,} tasks)",
            f"{duration(total)}, of which {duration(total - walking)} is the tasks' cost",
        )


def _task_costs(address: str, problem: ts.Problem) -> tuple[float, float]:
    """Processor seconds of the scheduler and of a worker for a real task that takes one step."""
    graph = ts.compile(problem, ts.split_star(4096, 1, arms=128), seed=1, fuse=False)
    with distributed.Client(address) as client:

        def clocks() -> tuple[float, float]:
            workers = client.run(lambda: time.process_time())
            return client.run_on_scheduler(lambda: time.process_time()), sum(workers.values())

        before = clocks()
        graph.compute()
        after = clocks()
    return (after[0] - before[0]) / len(graph.dask), (after[1] - before[1]) / len(graph.dask)
