"""Running a graph on a ``dask.distributed`` cluster."""

import contextlib
import logging
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from typing import Any

import dask
import distributed

from treesampler.core.errors import ClusterError
from treesampler.core.version import VERSION
from treesampler.engine.graph import Graph
from treesampler.engine.progress import progress_bar
from treesampler.engine.watching import follow, lost_cluster_explained, position

#: How long a cluster may have no worker when a run starts.
PATIENCE_SECONDS = 5.0
#: For clusters that we start. Dask's watch on itself would take 4 % of each worker's core.
QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Worker processes on this machine, which listen on loopback only."""
    with contextlib.ExitStack() as stack:
        with _main_hidden(), _interrupt_deferred(), dask.config.set(QUIET):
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
            stack.enter_context(cluster)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        yield client


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back for now, and from processes started now for good: we stop them ourselves."""
    in_main = threading.current_thread() is threading.main_thread()
    if not (in_main and hasattr(signal, "pthread_sigmask") and signal.getsignal(signal.SIGINT)):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    caught: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if caught:
            signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, which may have no guard.

    They do not need it: cloudpickle ships whatever the script defines.
    """
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)


def _version_probe() -> Callable[[], str]:
    # Local, so that it is pickled by value and can run where treesampler is missing.
    def installed() -> str:
        try:
            package = __import__("treesampler")
        except ImportError:
            return "no treesampler"
        return f"treesampler {getattr(package, '__version__', 'of unknown version')}"

    return installed


def _check_version(who: str, has: str) -> None:
    if has != f"treesampler {VERSION}":
        raise ClusterError(f"{who} has {has}; install treesampler {VERSION} there.")


def check_scheduler(client: Any) -> None:
    """Refuse a scheduler that could not read our graphs."""
    with lost_cluster_explained(client):
        _check_version("The scheduler", client.run_on_scheduler(_version_probe()))


def check_workers(client: Any, patience: float = PATIENCE_SECONDS) -> None:
    """Refuse a cluster on which a job would wait for ever, or run other code than ours."""
    deadline = time.monotonic() + patience
    with lost_cluster_explained(client):
        while not (found := client.run(_version_probe(), on_error="ignore")):
            if time.monotonic() > deadline:
                address = client.scheduler.address
                raise ClusterError(
                    f"The cluster at {address} has no workers. Start some: dask worker {address}"
                )
            time.sleep(0.1)
    for worker, has in found.items():
        _check_version(f"The worker at {worker}", has)


def start(client: Any, graph: Graph) -> Any:
    """Return the future of a graph's result, once the scheduler has the graph."""
    for shared_data in graph.shared:
        shared_data.dumps()
    # A graph is large when its problem is. Dask advises scattering, which would not survive.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        future = client.get(graph.tasks, graph.key, sync=False)
    while position(client, graph.key).state == "unknown":
        if future.done():
            future.result()  # The scheduler refused the graph, and this says why.
        time.sleep(0.005)
    return future


def compute(client: Any, graph: Graph, progress: bool, done: int = 0) -> Any:
    """Run a graph on a cluster that has been checked, and free the workers however that ends."""
    with lost_cluster_explained(client):
        future = start(client, graph)
        try:
            with progress_bar(graph.total, graph.unit, progress, done) as bar:
                follow(client, graph.key, bar)
            return future.result()
        finally:
            future.release()
