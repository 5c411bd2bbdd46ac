"""The Dask graph of a test: a task for each chunk, and a tree of reducers at its end."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from dask.task_spec import DataNode, List, Task, TaskRef

from treesampler.engine import tasks
from treesampler.engine.layout import Layout
from treesampler.engine.serialized import Serialized
from treesampler.engine.work import Work

_FAN_IN = 32
_NAMES = {frozenset([False]): "K", frozenset([True]): "K̂", frozenset([False, True]): "K+K̂"}


@dataclass
class Graph:
    """Tasks, as the plain dict that Dask reads fastest.

    The key of a task that does work is ``(name-token, index, weight)``. The token is new for each
    graph, since a scheduler answers a key that it knows with its old result. The weights add up
    to `total`, so that progress can be read off the keys.
    """

    unit: str = "steps"
    #: The job's, by which Dask's dashboard shows its tasks.
    name: str = ""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    tasks: dict[Any, Any] = field(default_factory=dict)
    shared: list[Serialized[Any]] = field(default_factory=list)
    total: int = 0
    #: The key of the task added last, which is the graph's result.
    key: Any = None
    #: Whether local threads would only slow one another down.
    one_thread: bool = True

    def ship(self, value: Any) -> TaskRef:
        """Add data that many tasks need. Unlike scattered data, it survives its worker."""
        key = (f"problem-{self.token}", len(self.tasks))
        self.shared.append(Serialized(value))
        self.tasks[key] = DataNode(key, self.shared[-1])
        return TaskRef(key)

    def add(self, name: str, function: Callable[..., Any], *args: Any, weight: int = 0) -> TaskRef:
        self.key = (f"{name}-{self.token}", len(self.tasks), weight)
        self.tasks[self.key] = Task(self.key, function, *args)
        self.total += weight
        return TaskRef(self.key)

    def gather(self, parts: Sequence[TaskRef]) -> None:
        """End the graph with the list of these tasks' results."""
        self.add("results", list, List(*parts))


def weight(key: Any) -> int:
    """The work that the task with this key stands for."""
    return int(key[2]) if len(key) == 3 else 0


def add_work(
    graph: Graph, work: Work, layout: Layout, checkpoints: tasks.Checkpoints | None = None
) -> TaskRef:
    """Add the tasks of one test."""
    if work.reference:
        work.reference.trial_steps = layout.trial_steps
    shared_data = graph.ship((work, checkpoints))
    branches = work.walk.branches
    added: list[TaskRef] = []
    sequence_ends = {}
    for chunk in layout.chunks:
        name = _NAMES[frozenset(branches[segment.branch].backward for segment in chunk.segments)]
        before = added[chunk.after] if chunk.after >= 0 else None
        added.append(graph.add(name, tasks.walk, shared_data, chunk, before, weight=chunk.steps))
        sequence_ends[chunk.sequence] = added[-1]
    ends = list(sequence_ends.values())
    # The counts of an array can be large, so few of them wait to be merged.
    fan_in = 2 if work.arrays else _FAN_IN
    while len(ends) > fan_in:
        ends = [
            graph.add("merge", tasks.merge, List(*ends[i : i + fan_in]))
            for i in range(0, len(ends), fan_in)
        ]
    graph.one_thread &= layout.one_thread
    return graph.add("result", tasks.conclude, shared_data, List(*ends))
