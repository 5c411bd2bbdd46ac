"""The demo's two maps of a made-up state."""

import dataclasses
from typing import Any

import numpy as np

from treesampler.core.kernel import Kernel, Statistic
from treesampler.core.problem import Problem
from treesampler.core.streams import stream
from treesampler.kernels.compiled import Statistics
from treesampler.models.redistricting.graph.synthetic import made_up_state
from treesampler.models.redistricting.model import redistricting

_UNITS, _DISTRICTS = 4000, 10
DESCRIPTION = (
    f"A made-up state of {_UNITS:,} precincts in {_DISTRICTS} districts. One map was drawn to "
    "work against party A,\nand one without a look at the votes."
)


def demo_problems(statistic: Statistics | None, alternative: str | None) -> dict[str, Problem]:
    """The same two maps every time, under the same rules."""
    graph = made_up_state(_UNITS, _DISTRICTS)

    def problem_of(statistic: Statistics | None) -> Problem:
        return redistricting(
            graph,
            plan="start",
            population="people",
            votes=("A", "B"),
            statistic=statistic,
            alternative=alternative,
            compactness={"l1": 45},
        )

    aim, tested = problem_of("mean-median"), problem_of(statistic)
    assert isinstance(aim.statistic, dict)
    rng = stream(0, "demo")
    cursor = aim.kernel.begin(aim.observed, rng)
    aim.kernel.advance(cursor, 10**7, False)
    neutral = aim.kernel.current(cursor)
    gerrymandered = _climb(aim.kernel, neutral, aim.statistic["mean-median"], rng)
    return {
        "gerrymandered": dataclasses.replace(tested, observed=gerrymandered),
        "neutral": dataclasses.replace(tested, observed=neutral),
    }


def _climb(kernel: Kernel, plan: Any, statistic: Statistic, rng: np.random.Generator) -> Any:
    """Take short walks among valid plans, and keep those that raise the statistic."""
    best, value = -np.inf, np.empty((1, 1))
    for _ in range(2000):
        cursor = kernel.begin(plan, rng)
        kernel.trace(cursor, 400, False, [statistic], value)
        if value[0, 0] > best:
            best, plan = value[0, 0], kernel.current(cursor)
    return plan
