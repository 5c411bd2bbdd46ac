"""Checks that a walk depends on its start and its random stream, and on nothing else."""

from collections.abc import Sequence
from typing import Any

from treesampler.core.kernel import Kernel, copy_state, steps_in_python
from treesampler.core.streams import stream
from treesampler.diagnostics.sketch import identify

_STEPS = 8
REUSE = (
    "The step returns memory that a later step overwrites. A run copies such states, which slows "
    "it; your own code must copy what kernel.step returns."
)


def advance(kernel: Kernel, cursor: Any, steps: int, backward: bool) -> None:
    """Take steps, and give each Python step a state that nothing else holds."""
    if not steps_in_python(kernel):
        kernel.advance(cursor, steps, backward)
        return
    for _ in range(steps):
        kernel.advance(cursor, 1, backward)
        cursor.state = copy_state(cursor.state)


def fault(kernel: Kernel, states: Sequence[Any], seed: int) -> str | None:
    """What is wrong, if two walks from one state and one seed can differ."""

    def walk(start: Any, index: int, beside: Any = None) -> list[str]:
        cursor, seen = kernel.begin(start, stream(seed, "repeat", index)), []
        other = None if beside is None else kernel.begin(beside, stream(seed, "beside", index))
        for _ in range(_STEPS):
            advance(kernel, cursor, 1, bool(index % 2))
            if other is not None:
                advance(kernel, other, 1, bool(index % 2))
            seen.append(identify(kernel.drop_auxiliary(kernel.current(cursor))))
        return seen

    for index, state in enumerate(states):
        start = copy_state(state)
        first = walk(start, index)
        if identify(kernel.drop_auxiliary(start)) != identify(kernel.drop_auxiliary(state)):
            return "a walk changed the state that it began at. begin() must copy it."
        if walk(start, index) != first:
            return (
                "one state and one seed gave two results. A step must take all its randomness "
                "from rng, and keep nothing between calls."
            )
        if walk(start, index, beside=copy_state(states[index - 1])) != first:
            return (
                "a walk changed when another was taken beside it, so they share memory. A cursor "
                "must hold all of its working state, and share none with the kernel."
            )
    return None


def reuses_memory(kernel: Kernel, states: Sequence[Any], seed: int) -> bool:
    """Whether a state that one step returned is changed by steps from other states."""
    rng = stream(seed, "reuse")
    returned = []
    for state in states:
        for step in kernel.step, kernel.back:
            result = kernel.drop_auxiliary(step(copy_state(state), rng))
            returned.append((result, identify(result)))
    return any(identify(result) != then for result, then in returned)
