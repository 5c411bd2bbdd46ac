"""Watching a graph on a scheduler, without holding a future that would keep it alive."""

import asyncio
import contextlib
import math
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import distributed
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError

from treesampler.core.errors import ClusterError
from treesampler.engine.graph import weight

_POLL_SECONDS = 0.5
_STATES = {"memory": "finished", "erred": "failed"}


class Position(NamedTuple):
    """How far a graph has come, as its scheduler sees it."""

    #: "running", "finished", "failed", or "unknown" if the scheduler does not have the graph.
    state: str
    done: int
    workers: int
    #: Since its first task began; zero until one has ended.
    seconds: float
    error: str | None
    #: What reading all this cost the scheduler.
    cost: float


def position(client: Any, key: Any, wait: float = 0.0) -> Position:
    """The position of the graph that ends in ``key``, when it ends or ``wait`` seconds pass."""
    return Position(*client.run_on_scheduler(_position, key, wait))


async def _position(key: Any, pause: float, dask_scheduler: Any) -> tuple[Any, ...]:
    def state() -> str:
        task = dask_scheduler.tasks.get(key)
        return (
            "unknown" if task is None or not task.run_spec else _STATES.get(task.state, "running")
        )

    def groups() -> set[Any]:
        token = key[0].rpartition("-")[2]
        return {group for name, group in dask_scheduler.task_groups.items() if name.endswith(token)}

    def age() -> float:
        began = min((group.start for group in groups() if group.start), default=None)
        return time.time() - began if began else 0.0

    # A short run's end is seen at once, and a long one is not slowed by the looking.
    deadline, nap = time.monotonic() + pause, min(max(0.01, age() / 200), 0.25)
    while state() == "running" and (left := deadline - time.monotonic()) > 0:
        await asyncio.sleep(min(nap, left))
    asked, own = time.monotonic(), groups()
    # A released task has been computed and is no longer needed; a lost one waits again.
    done = sum(
        weight(task.key)
        for task in dask_scheduler.tasks.values()
        if task.group in own and task.state in ("memory", "released")
    )
    error = (
        dask_scheduler.tasks[key].exception_blame.exception_text if state() == "failed" else None
    )
    return state(), done, len(dask_scheduler.workers), age(), error, time.monotonic() - asked


def follow(client: Any, key: Any, bar: Any, timeout: float = math.inf) -> Position:
    """Move ``bar`` until the graph stops running or ``timeout`` passes, and say where it stands."""
    deadline, pause = time.monotonic() + timeout, _POLL_SECONDS
    while True:
        now = position(client, key, min(pause, deadline - time.monotonic()))
        if now.state != "running" or time.monotonic() >= deadline:
            return now
        pause = max(_POLL_SECONDS, 50 * now.cost)
        bar.set_description_str("" if now.workers else "Waiting for workers: ", refresh=False)
        bar.update(max(0, now.done - bar.n))


@contextlib.contextmanager
def lost_cluster_explained(client: Any) -> Iterator[None]:
    """Turn Dask's ways of saying that the cluster failed into one error."""
    advice = "If the job has a store, running it again resumes it."
    try:
        yield
    except distributed.KilledWorker as error:
        raise ClusterError(
            "Workers kept dying on one of the job's tasks: they may be short of memory, or the "
            f"step may crash its process. {advice}"
        ) from error
    except Exception as error:
        # A step's own OSError passes through, and a closed client fails in many ways.
        ours = isinstance(error, CancelledError | ClosedClientError | CommClosedError)
        if ours or client.status != "running":
            raise ClusterError(f"The connection to the scheduler was lost. {advice}") from error
        raise
