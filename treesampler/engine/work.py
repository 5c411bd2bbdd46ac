"""One test made ready to walk, and the result that its tally amounts to."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Kernel, Statistic, checked_kernel
from treesampler.core.method import Method, Walk, checked_method
from treesampler.core.problem import Problem, View, alternatives, named_statistics, observe
from treesampler.core.result import Outcome, Result
from treesampler.core.streams import stream
from treesampler.core.tally import Tally, Thresholds, record_stride, tie_range
from treesampler.core.version import library_versions

MAX_KEPT_STATES = 10**8


@dataclass(frozen=True)
class Work(ABC):
    """All that a task needs to walk any part of the tree."""

    observed: Any
    kernel: Kernel
    statistics: tuple[Statistic, ...]
    views: Mapping[str, View]
    method: Method
    seed: int
    walk: Walk
    thresholds: Thresholds

    @property
    def total_steps(self) -> int:
        return sum(branch.total_steps for branch in self.walk.branches)

    @abstractmethod
    def conclude(self, tally: Tally, seconds: float) -> Any:
        """Turn the tally of the whole tree into what the user asked for."""


@dataclass(frozen=True)
class _Test(Work):
    problem: Problem
    values: Floats
    tolerances: Floats

    def conclude(self, tally: Tally, seconds: float) -> Result:
        if tally.samples != self.method.samples:
            raise RuntimeError(f"Counted {tally.samples} of {self.method.samples} samples.")
        record = tally.whole_record(self.thresholds, self.values)
        outcomes = {
            name: self._outcome(row, alternative, tally, record[row])
            for row, (name, alternative) in enumerate(
                zip(self.thresholds.names, alternatives(self.problem), strict=True)
            )
        }
        arrays = dict(self.problem._arrays)
        for name, view in self.views.items():
            arrays[f"observed {name}"] = np.asarray(view.function(self.observed))
            arrays[f"sampled {name}"] = np.array(_seen(tally, name))
        total = self.total_steps
        return Result(
            self.seed,
            seconds,
            None if tally.moves is None else tally.moves / total,
            self.method._design,
            self.problem._details,
            outcomes,
            self.walk.origin,
            self.thresholds.stride,
            total,
            arrays,
            library_versions(),
        )

    def _outcome(self, row: int, alternative: str, tally: Tally, record: Floats) -> Outcome:
        greater, less = (
            (self.method._pvalue(extreme, paths), extreme, paths)
            for extreme, paths in zip(
                tally.extreme[:, row].tolist(), tally.outlying[:, row].tolist(), strict=True
            )
        )
        tails = {"greater": greater, "less": less, "two-sided": min(greater, less)}
        pvalue, extreme, paths = tails[alternative]
        if alternative == "two-sided":
            pvalue = min(1.0, 2 * pvalue)
        return Outcome(alternative, pvalue, extreme, paths, float(self.tolerances[row]), record)


class _Sampling(Work):
    def conclude(self, tally: Tally, seconds: float) -> list[Any]:
        states = _seen(tally, "state")
        return [states[i] for i in stream(self.seed, "permutation").permutation(len(states))]


def _seen(tally: Tally, view: str) -> list[Any]:
    return [seen for _, seen in sorted(tally.views.get(view, []), key=lambda pair: pair[0])]


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a ts.Problem, not {type(problem).__name__}.")
    return problem


def plan_test(problem: Problem, method: Method, seed: int) -> Work:
    """Place X0, and measure it."""
    walk = checked_method(method, checked_problem(problem).kernel)._orient(seed)
    # The run is of the state as it is now, whatever the user does to theirs before it starts.
    observed = copy.deepcopy(problem.observed)
    values, tolerances = observe(problem)
    named = named_statistics(problem)
    floor, ceiling = tie_range(values, tolerances)
    thresholds = Thresholds(
        tuple(named), floor, ceiling, walk.origin, record_stride(method.samples)
    )
    statistics, views = tuple(named.values()), problem._views
    return _Test(
        observed, problem.kernel, statistics, views, method, seed, walk, thresholds,
        problem, values, tolerances,
    )  # fmt: skip


def plan_sampling(observed: Any, kernel: Kernel, method: Method, seed: int) -> Work:
    """Place X0, to keep every state and measure none."""
    walk = checked_method(method, checked_kernel(kernel))._orient(seed)
    if method.samples > MAX_KEPT_STATES:
        raise InputError("sample() keeps every state, so it takes at most 10^8; run() keeps none.")
    thresholds = Thresholds((), np.empty(0), np.empty(0), walk.origin, method.samples + 1)
    views = {"state": View(copy.deepcopy, method.samples + 1)}
    return _Sampling(copy.deepcopy(observed), kernel, (), views, method, seed, walk, thresholds)
