"""Cutting an oriented tree into stints, each of which becomes one task.

Cheap legs are packed together and long ones cut. A stint waits for one other at most, so the
stints form a tree. An unbranched run of them is a *strand*: it hands one tally down its length,
and keeps one checkpoint.
"""

import collections
import hashlib
import math
from dataclasses import dataclass, field

from treesampler.core.errors import InputError
from treesampler.core.method import X0, Leg
from treesampler.engine.pace import Pace
from treesampler.engine.walker import Piece, bundle_size
from treesampler.engine.work import Work

#: The aim for one task: long enough to hide the scheduler and a checkpoint, short enough to lose.
TASK_SECONDS = 2.0
#: Tasks grow beyond that aim rather than become many more than this.
MAX_TASKS = 2**16
MAX_UNFUSED_TASKS = 2**20
#: Work is spread over about this many tasks where it can be, unless they would be trivial.
_SPREAD = 64
_TRIVIAL_SECONDS = 1e-3
#: Python steps quicker than this lose more by passing the GIL between threads than they can gain.
_GIL_SECONDS = 2e-5
_NO_STINT = -1


@dataclass(slots=True)
class Stint:
    """The work of one task."""

    #: The stint that this one waits for, or -1 if it starts from X0.
    after: int
    pieces: list[Piece] = field(default_factory=list)
    seconds: float = 0.0
    #: The legs whose last state a later stint starts from.
    hands_on: tuple[int, ...] = ()
    strand: int = 0
    #: Its place in its strand, from 0.
    turn: int = 0

    @property
    def steps(self) -> int:
        return sum(piece.stop - piece.start for piece in self.pieces)


@dataclass(frozen=True)
class Layout:
    """The stints of a test, parents first."""

    stints: list[Stint]
    #: Whether local threads would only slow one another down.
    one_thread: bool

    def digest(self) -> str:
        """The same for two layouts only if they cut the work in the same places."""
        cuts = [(stint.after, *map(tuple, stint.pieces)) for stint in self.stints]
        return hashlib.sha256(repr(cuts).encode()).hexdigest()


def stint_budget(total: float) -> float:
    """How many of ``total`` seconds of work to pack into one task."""
    return max(min(TASK_SECONDS, total / _SPREAD), _TRIVIAL_SECONDS, total / MAX_TASKS)


def lay_out(work: Work, pace: Pace | None) -> Layout:
    """Cut the work into stints: by ``pace``, or one for each edge if it is None."""
    stints = _each_edge(work) if pace is None else _Fuser(work, pace).stints
    legs = work.walk.legs
    heirs = collections.Counter(stint.after for stint in stints)
    handed = collections.defaultdict(set)
    for index, stint in enumerate(stints):
        stint.strand = index
        if stint.after != _NO_STINT:
            before = stints[stint.after]
            if heirs[stint.after] == 1:
                stint.strand, stint.turn = before.strand, before.turn + 1
            first = stint.pieces[0]
            if first.start % legs[first.leg].path_steps == 0:
                handed[stint.after].add(legs[first.leg].parent)
    for index, parents in handed.items():
        stints[index].hands_on = tuple(parents)
    quick = pace is not None and max(pace.step, pace.sample) < _GIL_SECONDS
    return Layout(stints, quick and work.kernel._holds_gil())


def _chain(stints: list[Stint], after: int, leg: int, cuts: range | list[int], each: float) -> None:
    """Add stints that wait for one another, one for each gap between ``cuts``."""
    for i in range(len(cuts) - 1):
        stints.append(Stint(after, [Piece(leg, cuts[i], cuts[i + 1])], each))
        after = len(stints) - 1


def _each_edge(work: Work) -> list[Stint]:
    legs = work.walk.legs
    if sum(leg.length * leg.copies for leg in legs) > MAX_UNFUSED_TASKS:
        raise InputError("fuse=False makes a task of every edge, so it takes at most 2^20 edges.")
    stints: list[Stint] = []
    home = {X0: _NO_STINT}
    for index, leg in enumerate(legs):
        span = bundle_size(work.kernel, leg) * leg.path_steps
        for start in range(0, leg.total_steps, span):
            stop = min(start + span, leg.total_steps)
            cuts = [start, stop] if leg.length == 1 else range(start, stop + 1, leg.steps)
            _chain(stints, home[leg.parent], index, cuts, 0.0)
        home[index] = len(stints) - 1
    return stints


class _Fuser:
    def __init__(self, work: Work, pace: Pace) -> None:
        self.stints: list[Stint] = []
        self._work = work
        legs = work.walk.legs
        self._path_seconds = [pace.path_seconds(leg) for leg in legs]
        below = [each * leg.copies for each, leg in zip(self._path_seconds, legs, strict=True)]
        total = sum(below)
        self._budget = stint_budget(total)
        #: One path gains nothing from being cut shorter than a whole task.
        self._longest = max(TASK_SECONDS, self._budget)
        #: By leg: the stint in which it ends, and the newest one opened for its children.
        self._home = {X0: _NO_STINT}
        self._spill: dict[int, int] = {}
        children = collections.defaultdict(list)
        for index in reversed(range(len(legs))):
            parent = legs[index].parent
            children[parent].append(index)
            if parent != X0:
                below[parent] += below[index]
        # Small subtrees first: they then join their parent's stint before a large one fills it.
        stack = [X0]
        while stack:
            index = stack.pop()
            if index != X0:
                self._place(index, legs[index])
            stack += sorted(children[index], key=below.__getitem__, reverse=True)

    def _place(self, index: int, leg: Leg) -> None:
        seconds = self._path_seconds[index] * leg.copies
        if seconds > self._budget:
            self._spread(index, leg)
            self._home[index] = len(self.stints) - 1
            return
        after = self._home[leg.parent]
        for host in (after, self._spill.get(leg.parent, _NO_STINT)):
            if host != _NO_STINT and self.stints[host].seconds + seconds <= self._budget:
                break
        else:
            host = self._spill[leg.parent] = len(self.stints)
            self.stints.append(Stint(after))
        self.stints[host].pieces.append(Piece(index, 0, leg.total_steps))
        self.stints[host].seconds += seconds
        self._home[index] = host

    def _spread(self, index: int, leg: Leg) -> None:
        """Give a leg that is too much for one stint as many as it needs."""
        each, path = self._path_seconds[index], leg.path_steps
        bundle = bundle_size(self._work.kernel, leg)
        copies = bundle * max(1, int(self._budget / each / bundle))
        parts = 1 if copies > 1 else min(path, math.ceil(each / self._longest))
        for start in range(0, leg.total_steps, copies * path):
            steps = min(copies * path, leg.total_steps - start)
            cuts = [start + steps * part // parts for part in range(parts + 1)]
            _chain(self.stints, self._home[leg.parent], index, cuts, each * (steps / path) / parts)
