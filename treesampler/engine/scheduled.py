"""What the scheduler knows of one of our graphs: its ready tasks, its progress and its end."""

import asyncio
import collections
import heapq
import itertools
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from treesampler.engine.graph import weight

#: Until it has had this much of the workers' time, a graph goes before all that have had more.
HEAD_START_SECONDS = 5.0
#: Sequences advance in turns, each by about this share of the longest.
_TURNS = 32
#: With more sequences than this, and than four for each thread, they run one after another.
_FEW_SEQUENCES = 64


class Failure(NamedTuple):
    text: str
    #: As Dask's ``clean_exception`` takes them. The scheduler does not unpickle a step's error.
    exception: Any
    traceback: Any = None


@dataclass(eq=False)
class ScheduledGraph:
    key: Any
    priority: int = 0
    #: A pickled function that says why a worker cannot take part, if it cannot.
    check: bytes | None = None
    #: The client that is sending it, and whether its tasks have come.
    sender: str = ""
    arrived: bool = False
    #: The job's name, if the scheduler keeps it and its result for clients to come.
    name: str | None = None
    result: bytes | None = None
    failure: Failure | None = None
    #: Set once it has a result or has failed, or the scheduler has dropped it.
    ended: asyncio.Event = field(default_factory=asyncio.Event)

    #: The workers that passed its check, and why the others did not.
    workers: set[str] = field(default_factory=set)
    troubles: dict[str, str] = field(default_factory=dict)
    #: By key, the worker that has each task now.
    running: dict[Any, str] = field(default_factory=dict)
    #: By key, the workers that Dask gave up for their silence while they had the task.
    silenced: dict[Any, set[str]] = field(default_factory=dict)
    #: What last went wrong, though the graph goes on.
    note: str | None = None

    done: int = 0
    #: When its first task began, and when it last began or ended one, by the monotonic clock.
    began: float | None = None
    active: float = field(default_factory=time.monotonic)
    #: The workers' time that it has had; and the same, counted from the others' when it came.
    seconds: float = 0.0
    share: float = 0.0

    _computed: set[Any] = field(default_factory=set)
    _seconds_per_weight: float | None = None
    _turns: dict[Any, int] = field(default_factory=dict)
    _ready: list[tuple[Any, ...]] = field(default_factory=list)
    _aside: list[tuple[Any, ...]] = field(default_factory=list)
    _count: "itertools.count[int]" = field(default_factory=itertools.count)

    @property
    def new(self) -> bool:
        return self.seconds < HEAD_START_SECONDS

    def rank(self) -> tuple[Any, ...]:
        """The graph of least rank gets the next free thread."""
        return not self.new, -self.priority, len(self.running), self.share

    def order(self, tasks: list[Any], threads: int) -> None:
        """Put first the tasks with the most work after them, so that all sequences end together.

        Each sequence that has begun holds a state in memory, so many are left in Dask's order.
        """
        after: dict[Any, int] = collections.defaultdict(int)
        ends = 0
        for task in sorted(tasks, key=lambda task: task.key[1], reverse=True):
            later = max((after[dependent.key] for dependent in task.dependents), default=0)
            after[task.key] = later + weight(task.key)
            ends += weight(task.key) > 0 and not later
        if ends <= max(_FEW_SEQUENCES, 4 * threads):
            longest = max(after.values()) + 1
            self._turns = {key: _TURNS * work // longest for key, work in after.items()}

    def add_ready(self, task: Any) -> None:
        # A task that walks nothing merges tallies, and so frees memory.
        order = weight(task.key) > 0, -self._turns.get(task.key, 0), task.priority
        heapq.heappush(self._ready, (*order, next(self._count), task))

    def next_ready(self) -> Any:
        """The task to run next, or None. It stays the next until it leaves Dask's queue."""
        while self._ready and self._ready[0][-1].state != "no-worker":
            heapq.heappop(self._ready)
        return self._ready[0][-1] if self._ready else None

    def set_aside(self) -> None:
        """Pass over the next task until `restore` is called."""
        self._aside.append(heapq.heappop(self._ready))

    def restore(self) -> None:
        while self._aside:
            heapq.heappush(self._ready, self._aside.pop())

    @property
    def n_ready(self) -> int:
        return len(self._ready)

    def expected_seconds(self, key: Any) -> float:
        """By the last task's speed; infinite until there has been one."""
        if self._seconds_per_weight is None:
            return float("inf")
        return weight(key) * self._seconds_per_weight

    def computed(self, key: Any, seconds: float) -> None:
        self.share += 0.0 if self.new else seconds
        self.seconds += seconds
        if weight(key) and key not in self._computed:
            self._computed.add(key)
            self.done += weight(key)
            self._seconds_per_weight = seconds / weight(key)

    def lost(self, key: Any) -> None:
        if key in self._computed:
            self._computed.remove(key)
            self.done -= weight(key)

    def end(self) -> None:
        """Drop all that grows with the graph, since a job may be kept for long."""
        self._computed, self._turns, self._ready, self.check = set(), {}, [], None
        self._aside = []
        self.ended.set()
