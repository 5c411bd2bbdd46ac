"""Running a graph on a ``dask.distributed`` cluster."""

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import dask
import distributed

from treesampler.core.errors import ClusterError
from treesampler.core.version import VERSION
from treesampler.engine.graph import Graph, weight
from treesampler.engine.progress import progress_bar

#: How long a cluster may have no worker when a run starts.
PATIENCE_SECONDS = 5.0
_POLL_SECONDS = 0.5


class Position(NamedTuple):
    """How far a graph has come, as its scheduler sees it."""

    done: int
    workers: int
    #: Since its first task began; zero until one has ended.
    seconds: float


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Worker processes on this machine, which listen on loopback only."""
    with _main_hidden():
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, which may have no guard.

    They do not need it: cloudpickle ships whatever the script defines.
    """
    main = vars(sys.modules["__main__"])
    hidden = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)


def check_workers(client: Any, patience: float = PATIENCE_SECONDS) -> None:
    """Refuse a cluster on which a job would wait for ever, or run other code than ours."""

    # Local, so that it is pickled by value and can run where treesampler is missing.
    def installed() -> str:
        try:
            import treesampler
        except ImportError:
            return "no treesampler"
        return f"treesampler {getattr(treesampler, '__version__', 'of unknown version')}"

    address = client.scheduler.address
    deadline = time.monotonic() + patience
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise ClusterError(
                f"The cluster at {address} has no workers. Start some: dask worker {address}"
            )
        time.sleep(0.1)
    found = {
        f"The worker at {at}": has for at, has in client.run(installed, on_error="ignore").items()
    }
    found[f"The scheduler at {address}"] = client.run_on_scheduler(installed)
    for who, has in found.items():
        if has != f"treesampler {VERSION}":
            raise ClusterError(f"{who} has {has}; install treesampler {VERSION} there.")


def start(client: Any, graph: Graph) -> Any:
    """Send a graph to the scheduler, and return the future of its result."""
    for parcel in graph.parcels:
        parcel.seal()
    # A graph is large when its problem is. Dask advises scattering, which would not survive.
    with warnings.catch_warnings(), dask.config.set({"optimization.fuse.active": False}):
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.get(graph.tasks, graph.key, sync=False)


def position(client: Any, token: str) -> Position:
    return Position(*client.run_on_scheduler(_position, token))


def _position(token: str, dask_scheduler: Any) -> tuple[int, int, float]:
    groups = [group for name, group in dask_scheduler.task_groups.items() if name.endswith(token)]
    ours = set(groups)
    # A released task has been computed and is no longer needed; a lost one waits again.
    done = sum(
        weight(key)
        for key, task in dask_scheduler.tasks.items()
        if task.group in ours and task.state in ("memory", "released")
    )
    began = min((group.start for group in groups if group.start), default=None)
    return done, len(dask_scheduler.workers), time.time() - began if began else 0.0


def wait(client: Any, future: Any, token: str, bar: Any, timeout: float | None = None) -> Any:
    """Return a future's result, moving ``bar`` meanwhile; raise TimeoutError after ``timeout``."""
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    pause = _POLL_SECONDS
    with lost_cluster_explained():
        while not future.done():
            left = deadline - time.monotonic()
            with contextlib.suppress(TimeoutError):
                distributed.wait(future, timeout=max(0.05, min(pause, left)))
                break
            if left <= pause:
                raise TimeoutError(f"The job is still running after {timeout:g} s.")
            if not bar.disable:
                asked = time.monotonic()
                now = position(client, token)
                # Reading a huge graph's position keeps the scheduler busy, so ask less often.
                pause = max(_POLL_SECONDS, min(5.0, 50 * (time.monotonic() - asked)))
                bar.set_description_str("" if now.workers else "Waiting for workers: ", False)
                bar.update(max(0, now.done - bar.n))
        return future.result()


@contextlib.contextmanager
def lost_cluster_explained() -> Iterator[None]:
    """Turn Dask's ways of saying that the cluster failed into one error."""
    from concurrent.futures import CancelledError

    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    advice = "If the job has a store, running it again resumes it."
    try:
        yield
    except (CancelledError, CommClosedError, ClosedClientError) as error:
        raise ClusterError(f"The job was cancelled, or its scheduler was lost. {advice}") from error
    except distributed.KilledWorker as error:
        raise ClusterError(
            "Workers kept dying on one of the job's tasks: they may be short of memory, or the "
            f"step may crash its process. {advice}"
        ) from error


def compute(client: Any, graph: Graph, progress: bool, done: int = 0) -> Any:
    """Run a graph, and free the workers of it however that ends."""
    check_workers(client)
    future = start(client, graph)
    try:
        with progress_bar(graph.total, graph.unit, progress, done) as bar:
            return wait(client, future, graph.token, bar)
    finally:
        future.release()
