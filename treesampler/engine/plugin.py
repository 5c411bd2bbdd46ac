"""Our part of a Dask scheduler. It checks workers, shares them out, and keeps jobs' results.

Clients call its methods through `watching.on_scheduler`.
"""

import asyncio
import collections
import contextlib
import time
from collections.abc import Coroutine
from typing import Any, NamedTuple

from distributed.diagnostics.plugin import SchedulerPlugin
from distributed.protocol.serialize import Serialized
from tornado.ioloop import PeriodicCallback

from treesampler.core.errors import ClusterError
from treesampler.engine import workers
from treesampler.engine.dispatch import NOWHERE, Dispatcher
from treesampler.engine.scheduled import Failure, ScheduledGraph
from treesampler.engine.workers import WorkerStatus

_NAME = "treesampler"
_TICK_SECONDS = 0.5
#: How long a status waits for new workers to give their versions.
_STATUS_SECONDS = 3.0
#: A worker that failed a check is asked again after this long; a store may be back by then.
_RECHECK_SECONDS = 10.0
#: A graph that has had no thread for this long is said to wait.
_WAITING_SECONDS = 3.0


class GraphStatus(NamedTuple):
    """How far a graph has come, as its scheduler sees it."""

    #: "running", "waiting", "finished", "failed", or "unknown" if the scheduler does not have it.
    state: str
    done: int = 0
    #: Since its first task began.
    seconds: float = 0.0
    #: Why it failed; or why it waits, or which workers it cannot use.
    note: str | None = None
    priority: int = 0

    @property
    def live(self) -> bool:
        return self.state in ("running", "waiting")


def token_of(key: Any) -> str | None:
    """The token of the graph that a key would belong to, if it is ours."""
    return key[0].rpartition("-")[2] if isinstance(key, tuple) and isinstance(key[0], str) else None


def plugin_of(scheduler: Any) -> "Plugin":
    if _NAME not in scheduler.plugins:
        scheduler.add_plugin(Plugin(scheduler), name=_NAME)
    plugin: Plugin = scheduler.plugins[_NAME]
    return plugin


class Plugin(SchedulerPlugin):
    def __init__(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.workers = workers.WorkerChecks(scheduler)
        self._dispatcher = Dispatcher(scheduler)
        self._graphs: dict[str | None, ScheduledGraph] = {}
        self._background: set[asyncio.Task[None]] = set()
        self._woken = False
        ticks = PeriodicCallback(self._tick, 1000 * _TICK_SECONDS)
        scheduler.periodic_callbacks[_NAME] = ticks
        ticks.start()

    # What clients call.

    def expect(self, key: Any, sender: str, priority: int, check: bytes | None) -> None:
        """Be ready for the graph that ends in ``key``."""
        graph = ScheduledGraph(key, priority, check, sender)
        peers = (other for other in self._live() if other.priority == priority)
        graph.share = min((other.share for other in peers), default=0.0)
        self._graphs[token_of(key)] = graph
        for address in self.scheduler.workers:
            self._spawn(self._admit(graph, address))

    def keep(self, token: str, name: str, result: bytes | None = None) -> None:
        """Run a graph with no client, and keep the bytes that it ends in; or keep ``result``."""
        if result is not None:
            self._graphs[token] = ScheduledGraph(None, arrived=True, name=name, result=result)
            self._graphs[token].end()
            return
        graph = self._graphs[token]
        graph.name = name
        if graph.failure is None:
            self.scheduler.client_desires_keys([graph.key], _NAME)
            if graph.ended.is_set():
                graph.ended.clear()
                self._spawn(self._collect(graph))

    def drop(self, token: str) -> None:
        """Stop a graph that is kept, and forget its result."""
        if graph := self._graphs.get(token):
            graph.name = None
            self._release(graph)
            self._remove(graph, token)

    def set_priority(self, token: str, priority: int) -> None:
        if graph := self._graphs.get(token):
            graph.priority = priority

    def outcome(self, token: str) -> bytes | Failure | None:
        graph = self._graphs.get(token)
        return None if graph is None else graph.failure or graph.result

    async def position(self, token: str, wait: float = 0.0) -> GraphStatus:
        """A graph's position, when it ends or ``wait`` seconds pass."""
        if wait > 0 and token in self._graphs:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._graphs[token].ended.wait(), wait)
        graph, now = self._graphs.get(token), time.monotonic()
        if graph is None or not graph.arrived:
            return GraphStatus("unknown")
        if graph.failure:
            state, note = "failed", graph.failure.text
        elif graph.ended.is_set():
            state, note = "finished", None
        else:
            state, note = self._state(graph, now)
        return GraphStatus(state, graph.done, now - (graph.began or now), note, graph.priority)

    async def worker_statuses(self) -> list[WorkerStatus]:
        await self.workers.check_all(_STATUS_SECONDS)
        tasks: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
        troubles = collections.defaultdict(list)
        for graph in self._live():
            name = graph.name or "a run"
            for address in graph.running.values():
                tasks[address][name] += 1
            for address, trouble in graph.troubles.items():
                if not self.workers.trouble(address):
                    troubles[address].append(f"{trouble} ({name})")
        return [
            self.workers.status(address, dict(tasks[address]), troubles[address])
            for address in self.scheduler.workers
        ]

    # What Dask calls.

    def add_worker(self, scheduler: Any, worker: str) -> None:
        for graph in self._graphs.values():
            if not graph.ended.is_set():
                self._spawn(self._admit(graph, worker))

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.workers.forget(worker)
        for graph in self._graphs.values():
            graph.workers.discard(worker)
            graph.troubles.pop(worker, None)

    def remove_client(self, scheduler: Any, client: str) -> None:
        for token, graph in list(self._graphs.items()):
            if graph.sender == client and not graph.arrived:
                self._remove(graph, token)

    def update_graph(self, scheduler: Any, *, keys: set[Any], tasks: list[Any], **_: Any) -> None:
        graph = self._graphs.get(token_of(next(iter(keys), None)))
        if graph is not None and not graph.arrived:
            graph.arrived, graph.active = True, time.monotonic()
            states = [scheduler.tasks[key] for key in tasks]
            for task in states:
                task.worker_restrictions = NOWHERE
            graph.order(states, scheduler.total_nthreads)

    def transition(self, key: Any, start: str, finish: str, *_: Any, **details: Any) -> None:
        token = token_of(key)
        graph = self._graphs.get(token)
        if graph is None or finish == "processing":
            return
        task = self.scheduler.tasks[key]
        self._dispatcher.hold(graph, task)
        if finish == "no-worker":
            graph.add_ready(task)
        elif finish == "waiting":
            graph.lost(key)
        elif finish == "memory":
            spans = details.get("startstops", ())
            graph.computed(key, sum(span["stop"] - span["start"] for span in spans))
        if key == graph.key and graph.result is None and graph.failure is None:
            self._last_task_moved(graph, task, finish)
        kept = graph.name is not None and graph.ended.is_set()
        if key == graph.key and finish == "forgotten" and not kept:
            self._remove(graph, token)
        self._wake()

    def log_event(self, topic: str, msg: Any) -> None:
        if not (isinstance(msg, dict) and msg.get("action") == "worker-ttl-timed-out"):
            return
        why = workers.silence_explained(msg["ttl"])
        for graph in self._live():
            for key, address in list(graph.running.items()):
                if address in msg["workers"]:
                    graph.note = f"The worker at {address} {why}"
                    graph.silenced.setdefault(key, set()).add(address)
            # One silent worker may be the network's fault. Two under one task are the task's.
            if any(len(addresses) > 1 for addresses in graph.silenced.values()):
                text = f"A second worker that ran the same task {why}"
                self._fail(graph, Failure(text, ClusterError(text)))

    # The rest.

    def _live(self) -> list[ScheduledGraph]:
        return [g for g in self._graphs.values() if g.arrived and not g.ended.is_set()]

    def _state(self, graph: ScheduledGraph, now: float) -> tuple[str, str | None]:
        unfit = (f"The worker at {at} {trouble}." for at, trouble in graph.troubles.items())
        silent = (
            f"The worker at {worker.address} has been silent for {seconds:.0f} s."
            for worker in self._dispatcher.silent
            if worker.address in graph.workers
            and (seconds := workers.silence(self.scheduler, worker))
        )
        note = next(unfit, None) or graph.note or next(silent, None)
        idle = not graph.running and now - graph.active > _WAITING_SECONDS
        if len(graph.troubles) == len(self.scheduler.workers):
            return "waiting", note or "The cluster has no workers."
        if idle and graph.workers:
            return "waiting", "Other jobs have the workers."
        if idle:
            return "waiting", note or "No worker answers."
        return "running", note

    def _last_task_moved(self, graph: ScheduledGraph, task: Any, state: str) -> None:
        if state == "erred":
            cause = task.exception_blame
            parts = _detached(cause.exception), _detached(cause.traceback)
            self._fail(graph, Failure(cause.exception_text or workers.KILLED, *parts))
        elif state == "memory" and graph.name is not None:
            self._spawn(self._collect(graph))
        elif state == "memory":
            graph.ended.set()
        elif state == "waiting":  # It went with its worker before anyone fetched it.
            graph.ended.clear()
            for address in self.scheduler.workers.keys() - graph.workers:
                self._spawn(self._admit(graph, address))

    async def _collect(self, graph: ScheduledGraph) -> None:
        """Fetch a job's result, since a task's result lives only as long as its worker."""
        while graph.name is not None and not graph.ended.is_set():
            for holder in list(self.scheduler.tasks[graph.key].who_has or ()):
                with contextlib.suppress(OSError, KeyError):
                    graph.result = await workers.call(
                        self.scheduler, holder.address, workers.task_result, graph.key
                    )
                    graph.end()
                    self._release(graph)
                    return
            await asyncio.sleep(_TICK_SECONDS)

    def _fail(self, graph: ScheduledGraph, failure: Failure) -> None:
        graph.failure = failure
        graph.end()
        asyncio.get_running_loop().call_soon(self._release, graph)

    def _release(self, graph: ScheduledGraph) -> None:
        if _NAME in self.scheduler.clients and graph.key in self.scheduler.tasks:
            self.scheduler.client_releases_keys([graph.key], _NAME)

    def _remove(self, graph: ScheduledGraph, token: str | None) -> None:
        self._dispatcher.withdraw(graph)
        self._graphs.pop(token, None)
        graph.end()
        self._wake()

    async def _admit(self, graph: ScheduledGraph, address: str) -> None:
        """Let a worker have a graph's tasks once it has passed the checks, and not before."""
        if trouble := await self.workers.checked(address):
            if address in self.scheduler.workers:
                graph.troubles[address] = trouble
            return
        while address in self.scheduler.workers and not graph.ended.is_set():
            try:
                trouble = await workers.call(self.scheduler, address, workers.answer, graph.check)
                trouble = trouble and f"cannot use the job's store: {trouble.rstrip('.')}"
            except Exception as error:
                trouble = f"cannot be reached from the scheduler: {error}"
            if address not in self.scheduler.workers:
                return
            if not trouble:
                graph.troubles.pop(address, None)
                graph.workers.add(address)
                self._wake()
                return
            graph.troubles[address] = trouble
            await asyncio.sleep(_RECHECK_SECONDS)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._background.add(task)
        task.add_done_callback(self._background.discard)

    def _wake(self) -> None:
        """Assign tasks soon. It cannot be done in the midst of Dask's own transitions."""
        if not self._woken:
            self._woken = True
            asyncio.get_running_loop().call_soon(self._assign)

    def _assign(self) -> None:
        self._woken = False
        self._dispatcher.assign(self._live())

    def _tick(self) -> None:
        self._dispatcher.avoid_silent_workers(self._live())
        self._assign()
        self._dispatcher.excuse_waiting(self._live())
        for address, key in self._dispatcher.in_the_way(self._live()):
            self._spawn(self._secede(address, key))

    async def _secede(self, address: str, key: Any) -> None:
        with contextlib.suppress(OSError):
            await workers.call(self.scheduler, address, workers.secede, key)


def _detached(part: Any) -> Any:
    """A part of an error that can be pickled, though it came as views of a network buffer."""
    if isinstance(part, Serialized):
        return Serialized(part.header, [bytes(frame) for frame in part.frames])
    return part
