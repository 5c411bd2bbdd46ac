"""Sharing a cluster's threads among graphs: which ready task goes to which worker.

Dask by itself runs an earlier graph to its end before a later one, on any worker. So each of our
tasks is restricted to a worker that does not exist, and waits on the scheduler until a thread is
free for it; then it is restricted to that thread's worker.
"""

import collections
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from treesampler.engine.scheduled import ScheduledGraph
from treesampler.engine.workers import SPARE_EXECUTOR, SPARE_THREADS, silence

NOWHERE = frozenset(["treesampler: waiting for its turn"])
#: Longer tasks are never queued on a worker, and another graph need not wait for their end.
LONG_TASK_SECONDS = 3.0


class Dispatcher:
    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        #: By worker, how many of our tasks it has.
        self._load: collections.Counter[str] = collections.Counter()
        #: The workers that have fallen silent, and the keys of tasks sent to others that wait for
        #: an input from one. Those take no thread, so they are not in the load.
        self.silent: set[Any] = set()
        self._stalled: set[Any] = set()

    def hold(self, graph: ScheduledGraph, task: Any) -> None:
        """Take a task back from its worker, if it had one."""
        task.worker_restrictions = NOWHERE
        if task.key in graph.running:
            self._free(graph, task.key)

    def withdraw(self, graph: ScheduledGraph) -> None:
        for key in list(graph.running):
            self._free(graph, key)

    def _free(self, graph: ScheduledGraph, key: Any) -> None:
        address, graph.active = graph.running.pop(key), time.monotonic()
        if key in self._stalled:
            self._stalled.remove(key)
        else:
            self._unload(address)

    def _unload(self, address: str) -> None:
        self._load[address] -= 1
        if not self._load[address]:
            del self._load[address]

    def assign(self, graphs: list[ScheduledGraph]) -> None:
        """Give ready tasks to every free thread."""
        self._fill(graphs, lambda worker: worker.nthreads, lambda graph: True)
        if len(graphs) == 1:
            self._fill(graphs, self._slots_with_queue, _may_queue)
            return
        for graph in self._shut_out(graphs):
            for worker in self._with_room(lambda worker: worker.nthreads + SPARE_THREADS):
                seceded = len(worker.long_running)
                free = seceded and len(worker.processing) - seceded < worker.nthreads
                if free and worker.address in graph.workers and self._has_seceded(worker, graphs):
                    self._send(graph, worker, SPARE_EXECUTOR)
                    break

    def _slots_with_queue(self, worker: Any) -> int:
        """A queued task hides the scheduler's round trip, so long as nobody waits behind it.

        A worker puts ours before those of any later Dask client, which would then never run.
        """
        threads: int = worker.nthreads
        shared = len(worker.processing) > self._load[worker.address]
        return threads if shared else math.ceil(1.1 * threads)

    def avoid_silent_workers(self, graphs: list[ScheduledGraph]) -> None:
        """Keep the other workers busy. Dask gives a stopped one minutes before it gives it up."""
        scheduler, before = self._scheduler, self.silent
        self.silent = {one for one in scheduler.workers.values() if silence(scheduler, one)}
        if self.silent == before:
            return
        for graph in graphs:
            graph.restore()
            for key, address in graph.running.items():
                heard = scheduler.workers.get(address) not in self.silent
                if heard and key not in self._stalled and self._is_cut_off(scheduler.tasks[key]):
                    self._stalled.add(key)
                    self._unload(address)

    def _is_cut_off(self, task: Any) -> bool:
        """Whether only silent workers have one of its inputs."""
        holders = (source.who_has for source in task.dependencies)
        return bool(self.silent) and any(some and some <= self.silent for some in holders)

    def excuse_waiting(self, graphs: list[ScheduledGraph]) -> None:
        """Keep Dask's ``no-workers-timeout``, if set, from failing tasks that await their turn."""
        if self._scheduler.no_workers_timeout and any(graph.workers for graph in graphs):
            waiting = self._scheduler.unrunnable
            for task in [task for task in waiting if task.worker_restrictions is NOWHERE]:
                del waiting[task]  # Dask relies on their order.
                waiting[task] = time.monotonic()

    def in_the_way(self, graphs: list[ScheduledGraph]) -> Iterator[tuple[str, Any]]:
        """For each graph that long tasks shut out, the worker and key of one that should secede."""
        others = {key for graph in graphs for key in graph.running}
        for graph in self._shut_out(graphs):
            long_tasks = (
                (worker.address, task.key)
                for worker in self._with_room(lambda worker: worker.nthreads + SPARE_THREADS)
                if worker.address in graph.workers
                for task, seconds in worker.executing.items()
                if seconds > LONG_TASK_SECONDS
                and task.key in others
                and task not in worker.long_running
            )
            if found := next(long_tasks, None):
                others.remove(found[1])
                yield found

    def _shut_out(self, graphs: list[ScheduledGraph]) -> list[ScheduledGraph]:
        """The graphs that have no thread, though it is not for their priority."""
        top = max((graph.priority for graph in graphs), default=0)
        idle = (graph for graph in graphs if not graph.running and graph.next_ready())
        return sorted((g for g in idle if g.new or g.priority == top), key=ScheduledGraph.rank)

    @staticmethod
    def _has_seceded(worker: Any, graphs: list[ScheduledGraph]) -> bool:
        return any(task.key in graph.running for task in worker.long_running for graph in graphs)

    def _with_room(self, slots: Callable[[Any], int]) -> list[Any]:
        return [
            worker
            for worker in self._scheduler.running
            if self._load[worker.address] < slots(worker) and not silence(self._scheduler, worker)
        ]

    def _fill(
        self,
        graphs: list[ScheduledGraph],
        slots: Callable[[Any], int],
        allowed: Callable[[ScheduledGraph], bool],
    ) -> None:
        wanting = [graph for graph in graphs if graph.next_ready()]
        free = self._with_room(slots) if wanting else []
        while free and wanting:
            graph = min(wanting, key=ScheduledGraph.rank)
            task = graph.next_ready()
            if task is not None and self._is_cut_off(task):
                graph.set_aside()
                continue
            able = [worker for worker in free if worker.address in graph.workers]
            if task is None or not able or not allowed(graph):
                wanting.remove(graph)
                continue
            worker = min(able, key=lambda worker: _cost(task, worker))
            self._send(graph, worker)
            if self._load[worker.address] >= slots(worker):
                free.remove(worker)

    def _send(self, graph: ScheduledGraph, worker: Any, executor: str = "default") -> None:
        task = graph.next_ready()
        task.worker_restrictions = {worker.address}
        if task.annotations or executor != "default":
            task.annotations = {**(task.annotations or {}), "executor": executor}
        graph.running[task.key] = worker.address
        graph.active = time.monotonic()
        graph.began = graph.began or graph.active
        self._load[worker.address] += 1
        self._scheduler.transitions({task.key: "processing"}, f"treesampler-{time.time()}")


def _cost(task: Any, worker: Any) -> tuple[float, ...]:
    """Best is a worker with a free thread, then one that has the task's inputs, then any."""
    busy = (len(worker.processing) - len(worker.long_running)) / worker.nthreads
    return busy // 1, sum(worker not in source.who_has for source in task.dependencies), busy


def _may_queue(graph: ScheduledGraph) -> bool:
    # The last few tasks wait here, for whichever worker is free first.
    short = graph.expected_seconds(graph.next_ready().key) < LONG_TASK_SECONDS
    return short and graph.n_ready > len(graph.workers)
