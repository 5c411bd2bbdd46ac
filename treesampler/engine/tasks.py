"""The functions that tasks run. Each is pure: it changes none of its arguments."""

import copy
import time
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from treesampler.core.method import X0
from treesampler.core.tally import Tally
from treesampler.engine.layout import Stint
from treesampler.engine.parcel import Parcel
from treesampler.engine.walker import Walker
from treesampler.engine.work import Work


@dataclass
class Progress:
    """What a strand has reached."""

    turn: int
    steps: int
    tally: Tally
    #: The walk in mid-path, if it is; and by leg, the states that later stints start from.
    cursor: Any
    states: dict[int, Any]
    #: When the earliest task behind this one began.
    started: float


class Keeper(Protocol):
    """Somewhere durable for a job's progress and result."""

    def recall(self, strand: int, turn: int) -> Progress | None:
        """The strand's checkpoint, if it is whole and has reached ``turn``."""

    def keep(self, strand: int, progress: Progress) -> None: ...

    def finish(self, result: Any) -> None: ...


class Cargo(NamedTuple):
    work: Work
    keeper: Keeper | None


def walk(parcel: Parcel[Cargo], stint: Stint, before: Progress | None = None) -> Progress:
    """Walk a stint, unless a checkpoint shows that it has been walked."""
    work, keeper = parcel.open()
    started = before.started if before else time.time()
    own = before if stint.turn else None
    if own and own.turn >= stint.turn:
        return own
    if keeper and (saved := keeper.recall(stint.strand, stint.turn)):
        saved.started = started
        return saved
    tally = Tally.empty(len(work.statistics))
    if own:
        tally.absorb(own.tally)
    legs = work.walk.legs
    cursor = copy.deepcopy(before.cursor) if before else None
    walker = Walker(work, tally, cursor, stride=1)
    states = {X0: work.observed, **(before.states if before else {})}
    # The last piece that needs each state, so that a long pack holds few of them at once.
    last_use = {legs[piece.leg].parent: i for i, piece in enumerate(stint.pieces)}
    last_use |= dict.fromkeys(stint.hands_on, len(stint.pieces))
    for i, piece in enumerate(stint.pieces):
        parent = legs[piece.leg].parent
        walker.walk(piece, states.get(parent))
        if piece.leg in last_use:
            states[piece.leg] = work.kernel.current(walker.cursor)
        if last_use[parent] == i:
            states.pop(parent, None)
    walker.flush()
    progress = Progress(
        stint.turn,
        stint.steps + (own.steps if own else 0),
        tally,
        walker.cursor if piece.stop % legs[piece.leg].path_steps else None,
        {leg: states[leg] for leg in stint.hands_on},
        started,
    )
    if keeper:
        keeper.keep(stint.strand, progress)
    return progress


def merge(parts: list[Progress]) -> Progress:
    """Add up the tallies of finished strands."""
    tally = Tally.empty(parts[0].tally.extreme.shape[1])
    for part in parts:
        tally.absorb(part.tally)
    steps = sum(part.steps for part in parts)
    return Progress(0, steps, tally, None, {}, min(part.started for part in parts))


def conclude(parcel: Parcel[Cargo], parts: list[Progress]) -> Any:
    """Make the result."""
    work, keeper = parcel.open()
    whole = merge(parts)
    if whole.steps != work.total_steps:
        raise RuntimeError(f"Walked {whole.steps} of {work.total_steps} steps.")
    result = work.conclude(whole.tally, max(0.0, time.time() - whole.started))
    if keeper:
        keeper.finish(result)
    return result
