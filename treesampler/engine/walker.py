"""Walking branches: the one place where kernels are run. It knows nothing of Dask."""

import time
from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Floats, Kernel, add_moves, trace_spokes
from treesampler.core.method import UNMARKED, X0, Branch
from treesampler.core.streams import stream
from treesampler.core.tally import Tally
from treesampler.engine.stopping import stop_if_unwanted
from treesampler.engine.work import Work

#: Values written by one call of a kernel: enough to hide the call, and the wait for the GIL that
#: follows it on a worker.
_BATCH = 2**20
#: Samples wait until there are this many, or their numbers break off.
_QUEUED = 1024
#: About how long a walk goes on before it asks whether it is still wanted.
CHECK_SECONDS = 0.05


class Segment(NamedTuple):
    """The steps ``start`` to ``stop`` of a branch, counted through its copies."""

    branch: int
    start: int
    stop: int


def bundle_size(kernel: Kernel, branch: Branch) -> int:
    """How many copies of a branch share a stream. The tree and the kernel alone decide it."""
    return max(1, kernel._bundle_steps // branch.steps) if branch.length == 1 else 1


class Walker:
    """Walks segments of branches, adding what it samples to a tally."""

    def __init__(self, work: Work, tally: Tally, cursor: Any, stride: int) -> None:
        self.work = work
        self.tally = tally
        self.cursor = cursor
        #: Steps for one call of the kernel. It follows the clock, which changes no bit.
        self._stride = stride
        self._checked_at = time.perf_counter()
        # Samples wait here while their numbers run on, since a tally's cost is mostly per call.
        self._waiting: list[Floats] = []
        self._first = self._direction = self._count = 0
        self._room: Floats | None = None
        samples = work.method.samples
        last = samples - (work.walk.origin == samples)
        self._views = [
            (name, view.function, -(-(samples + 1) // view.limit), last)
            for name, view in work.views.items()
        ]

    def walk(self, segment: Segment, source: Any) -> None:
        """Walk a segment. ``source`` is where its branch starts, if the segment starts a copy."""
        work = self.work
        branch = work.walk.branches[segment.branch]
        path, bundle, quota = branch.path_steps, bundle_size(work.kernel, branch), work.walk.quota
        position = segment.start
        while position < segment.stop:
            copy, done = divmod(position, path)
            if not done:
                if copy % bundle == 0:
                    most = bundle if bundle > 1 else min(_QUEUED, self._stride // path)
                    spokes = (
                        min(most, (segment.stop - position) // path) if branch.length == 1 else 1
                    )
                    if spokes > 1 and self._fan(segment.branch, source, copy, spokes):
                        position += spokes * path
                        continue
                    rng = stream(work.seed, "leg", segment.branch, copy)
                self.cursor = work.kernel.begin(source, rng)
            until = min(path, done + segment.stop - position)
            self._follow(branch, branch.first + copy * branch.length, done, until)
            position += until - done
            if quota is not None and until == path:
                self.flush()
                self.tally.end_path(quota)

    def flush(self) -> None:
        """Bring the tally up to date."""
        if self._waiting:
            values = self._waiting[0] if len(self._waiting) == 1 else np.hstack(self._waiting)
            self.tally.add(self.work.thresholds, self._first, self._direction, values)
            self._waiting, self._count = [], 0

    def _follow(self, branch: Branch, first: int, done: int, until: int) -> None:
        """Take the cursor from step ``done`` to step ``until`` of one path."""
        kernel, statistics, tally = self.work.kernel, self.work.statistics, self.tally
        batch = max(1, _BATCH // max(1, len(statistics)))
        while done < until:
            edge, inside = divmod(done, branch.steps)
            room, steps = min(until - done, self._stride), branch.steps - inside
            if branch.first == UNMARKED or steps > room:
                n, steps = 1, room
                moves = kernel.advance(self.cursor, room, branch.backward)
            else:
                vertex = first + edge * branch.direction
                n = 1 if inside else min(room // steps, batch)
                if self._views:
                    n = min(n, self._until_view(vertex, branch.direction))
                values = self._room_for(n)
                moves = kernel.trace(self.cursor, steps, branch.backward, statistics, values)
                self._queue(vertex, branch.direction, values)
                if self._views:
                    self._look(vertex + (n - 1) * branch.direction)
            tally.moves = add_moves(tally.moves, moves)
            done += n * steps
            self._check_clock(
                2 * n * steps > self._stride or n * steps + branch.steps > self._stride
            )

    def _fan(self, index: int, source: Any, copy: int, n: int) -> bool:
        """Take ``n`` spokes of a branch at once, unless one needs a look of its own."""
        work, branch = self.work, self.work.walk.branches[index]
        kernel, vertex = work.kernel, branch.first + copy
        if work.walk.quota is not None or (self._views and self._until_view(vertex, 1) <= n):
            return False
        way = branch.steps, branch.backward, work.statistics
        values = np.empty((len(work.statistics), n))
        streams = (stream(work.seed, "leg", index, spoke) for spoke in range(copy, copy + n))
        if bundled := bundle_size(kernel, branch) > 1:
            moves = kernel._fan(source, next(streams), *way, values)
        else:
            moves = trace_spokes(kernel, source, streams, *way, values)
        self.tally.moves = add_moves(self.tally.moves, moves)
        self._queue(vertex, 1, values)
        self._check_clock(full=not bundled and 2 * n * branch.steps > self._stride)
        return True

    def _room_for(self, n: int) -> Floats:
        """Large batches never wait, so they share one array: new ones would fragment the heap."""
        rows = len(self.work.statistics)
        if n < 16 * _QUEUED:
            return np.empty((rows, n))
        self.flush()
        if self._room is None:
            self._room = np.empty(_BATCH)
        return self._room[: rows * n].reshape(rows, n)

    def _queue(self, vertex: int, direction: int, values: Floats) -> None:
        if direction != self._direction or vertex != self._first + direction * self._count:
            self.flush()
        if not self._waiting:
            self._first, self._direction = vertex, direction
        self._waiting.append(values)
        self._count += values.shape[1]
        if self._count >= _QUEUED:
            self.flush()

    def _until_view(self, vertex: int, direction: int) -> int:
        """How many samples from ``vertex`` on end with the first one that a view keeps."""
        return 1 + min((last - vertex) * direction % every for _, _, every, last in self._views)

    def _look(self, vertex: int) -> None:
        for name, function, every, last in self._views:
            if (last - vertex) % every == 0:
                seen = function(self.work.kernel.current(self.cursor))
                self.tally.views.setdefault(name, []).append((vertex, seen))

    def _check_clock(self, full: bool) -> None:
        """Ask now and then whether to stop, and fit the stride to the kernel's real speed."""
        elapsed = time.perf_counter() - self._checked_at
        if elapsed < CHECK_SECONDS:
            if full and elapsed < CHECK_SECONDS / 2:
                self._stride *= 2
            return
        if elapsed > 4 * CHECK_SECONDS:
            self._stride = max(1, self._stride // 4)
        stop_if_unwanted()
        self._checked_at = time.perf_counter()


def walk_alone(work: Work) -> Any:
    """Run a whole test here and now, to the same bits as its Dask graph gives."""
    started = time.perf_counter()
    walker = Walker(work, Tally.empty(len(work.statistics)), None, stride=2**14)
    branches = work.walk.branches
    parents = {branch.parent for branch in branches}
    states = {X0: work.observed}
    for index, branch in enumerate(branches):
        walker.walk(Segment(index, 0, branch.total_steps), states[branch.parent])
        if index in parents:
            states[index] = work.kernel.current(walker.cursor)
    walker.flush()
    return work.conclude(walker.tally, time.perf_counter() - started)
