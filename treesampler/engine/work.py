"""One test made ready to walk, and the result that its tally amounts to."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.array_statistic import ArrayStatistic
from treesampler.core.errors import InputError
from treesampler.core.kernel import (
    Floats,
    Kernel,
    Statistic,
    checked_kernel,
    copy_state,
    steps_in_python,
)
from treesampler.core.method import (
    Method,
    OrientedTree,
    checked_method,
    design_of,
    orient,
    pvalue_by,
)
from treesampler.core.model import Figure
from treesampler.core.observed import Observed, observe, warn_of_views
from treesampler.core.problem import Problem, alternatives, named_statistics, provenance
from treesampler.core.streams import stream
from treesampler.core.tally import ArrayCounts, Tally, Thresholds, record_stride, tie_range
from treesampler.core.version import library_versions
from treesampler.engine.guard import Guard, guard_for
from treesampler.results.contents import Contents, FigureData, Kept, Outcome
from treesampler.results.entries import Entries
from treesampler.results.result import Result

MAX_KEPT_STATES = 10**8
MAX_KEPT_BYTES = 2**30
#: The names of the engine's own views, which no figure's can be.
KEPT, KEPT_VALUES = "\0states", "\0values"
_DIMENSIONS = {"histogram": 0, "boxes": 1, "summary": 1, "regions": 1, "image": 2}


class View(NamedTuple):
    """Keeps ``function`` of at most ``limit`` evenly spaced samples; if None, the state itself."""

    function: Callable[[Any], Any] | None
    limit: int


@dataclass(frozen=True)
class Work(ABC):
    """All that a task needs to walk any part of the tree."""

    #: X0, with any auxiliary variables.
    observed: Any
    kernel: Kernel
    #: Those that return one number, and those that return an array.
    statistics: tuple[Statistic, ...]
    arrays: Mapping[str, ArrayStatistic]
    views: Mapping[str, View]
    method: Method
    seed: int
    walk: OrientedTree
    thresholds: Thresholds
    guard: Guard

    @property
    def total_steps(self) -> int:
        return sum(branch.total_steps for branch in self.walk.branches)

    @abstractmethod
    def conclude(self, tally: Tally, seconds: float) -> Any:
        """Turn the tally of the whole tree into what the user asked for."""


@dataclass(frozen=True)
class _Test(Work):
    problem: Problem
    at_x0: Observed
    #: By figure, its value at X0.
    drawn_at_x0: Mapping[str, Any]
    seed_drawn: bool | None

    def conclude(self, tally: Tally, seconds: float) -> Result:
        if tally.samples != self.method.samples:
            raise RuntimeError(f"Counted {tally.samples} of {self.method.samples} samples.")
        problem, total = self.problem, self.total_steps
        record = tally.whole_record(self.thresholds, self.at_x0.values)
        outcomes = {
            name: self._array_outcome(name, alternative, tally.arrays[name])
            if name in self.arrays
            else self._outcome(self.thresholds.names.index(name), alternative, tally, record)
            for name, alternative in zip(
                named_statistics(problem), alternatives(problem), strict=True
            )
        }
        figures = [one for one in problem.model.figures if tally.views.get(one.name)]
        return Result(
            Contents(
                self.seed,
                self.seed_drawn,
                seconds,
                None if tally.moves is None else tally.moves / total,
                design_of(self.method),
                dataclasses.replace(problem.model, steps=None, identity=None, figures=()),
                provenance(problem),
                outcomes,
                self.walk.origin,
                self.thresholds.stride,
                total,
                library_versions(),
                tuple(self._figure(figure, tally) for figure in figures),
                self._kept(tally) if KEPT in self.views else None,
            )
        )

    def _outcome(self, row: int, alternative: str, tally: Tally, record: Floats) -> Outcome:
        greater, less = (
            (pvalue_by(self.method, extreme, paths), extreme, paths)
            for extreme, paths in zip(
                tally.extreme[:, row].tolist(), tally.outlying[:, row].tolist(), strict=True
            )
        )
        tails = {"greater": greater, "less": less, "two-sided": min(greater, less)}
        pvalue, extreme, paths = tails[alternative]
        if alternative == "two-sided":
            pvalue = min(1.0, 2 * pvalue)
        tolerance = float(self.at_x0.tolerances[row])
        return Outcome(alternative, pvalue, extreme, paths, tolerance, record[row])

    def _array_outcome(self, name: str, alternative: str, counts: ArrayCounts) -> Outcome:
        statistic = self.arrays[name]
        greater, less = counts.extreme.astype(np.int64)
        tails = {"greater": greater, "less": less, "two-sided": np.minimum(greater, less)}
        distinct, place = np.unique(tails[alternative], return_inverse=True)
        pvalues = np.array([pvalue_by(self.method, count, 0) for count in distinct.tolist()])
        observed = statistic.observed.astype(float)
        entries = Entries(
            tuple(statistic.labels),
            observed,
            counts.means(observed, self.method.samples),
            np.sign(less - greater),
            np.minimum(1.0, pvalues * (1 + (alternative == "two-sided")))[place],
        )
        least = float(entries.holm.min())
        return Outcome(alternative, least, int(distinct[0]), 0, 0.0, np.empty(0), entries)

    def _figure(self, figure: Figure, tally: Tally) -> FigureData:
        observed = self.drawn_at_x0[figure.name]
        # A figure that cannot be drawn is no reason to lose a finished run.
        seen = [one for one in _seen(tally, figure.name) if np.shape(one) == observed.shape]
        return FigureData(
            figure.name,
            figure.kind,
            observed,
            np.array(seen or [observed * np.nan]),
            figure.caption,
            figure.xlabel,
            figure.ylabel,
            tuple(figure.labels),
            figure.pixels,
        )

    def _kept(self, tally: Tally) -> Kept:
        vertices = np.sort([vertex for vertex, _ in tally.views[KEPT]])
        values = np.array(_seen(tally, KEPT_VALUES)).T
        statistics = dict(zip(self.thresholds.names, values, strict=True))
        return Kept(vertices, self.walk.origin, np.array(_seen(tally, KEPT)), statistics)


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


def plan_test(
    problem: Problem,
    method: Method,
    seed: int,
    *,
    keep: int | None = None,
    seed_drawn: bool | None = False,
) -> Work:
    """Place X0, and measure it. The result will hold at most ``keep`` sampled states."""
    kernel, model = checked_problem(problem).kernel, problem.model
    walk = orient(checked_method(method, kernel), seed)
    at_x0 = observe(problem)
    if at_x0.arrays and walk.quota is not None:
        raise InputError("The outlier test takes no statistic that returns an array.")
    floor, ceiling = tie_range(at_x0.values, at_x0.tolerances)
    names, stride = tuple(at_x0.scalars), record_stride(method.samples)
    views = {figure.name: View(figure.of, figure.samples) for figure in model.figures}
    if keep is not None:
        views[KEPT] = View(None, _checked_keep(keep, problem.observed, method.samples))
    return _Test(
        _start(kernel, problem.observed, seed),
        kernel,
        tuple(at_x0.scalars.values()),
        at_x0.arrays,
        views,
        method,
        seed,
        walk,
        Thresholds(names, floor, ceiling, walk.origin, stride),
        guard_for(problem.observed, [kernel, *named_statistics(problem).values()], model.identity),
        _without_identity(problem),
        at_x0,
        {figure.name: _drawn(figure, problem.observed) for figure in model.figures},
        seed_drawn,
    )


def _without_identity(problem: Problem) -> Problem:
    """The identity can be as large as the data, and no worker needs it."""
    if problem.model.identity is None:
        return problem
    return dataclasses.replace(problem, model=dataclasses.replace(problem.model, identity=None))


def plan_sampling(observed: Any, kernel: Kernel, method: Method, seed: int) -> Work:
    """Place X0, to keep every state and measure none."""
    walk = orient(checked_method(method, checked_kernel(kernel)), seed)
    if method.samples > MAX_KEPT_STATES:
        raise InputError("sample() keeps every state, so it takes at most 10^8; run() keeps none.")
    thresholds = Thresholds((), np.empty(0), np.empty(0), walk.origin, method.samples + 1)
    views, guard = {"state": View(None, method.samples + 1)}, guard_for(observed, [kernel])
    start = _start(kernel, observed, seed)
    return _Sampling(start, kernel, (), {}, views, method, seed, walk, thresholds, guard)


def _start(kernel: Kernel, observed: Any, seed: int) -> Any:
    """The run is of the state as it is now, whatever the user does to theirs before it starts."""
    if steps_in_python(kernel):
        warn_of_views(observed)
    state = kernel.draw_auxiliary(copy_state(observed), stream(seed, "auxiliary"))
    return state if type(kernel).draw_auxiliary is Kernel.draw_auxiliary else copy_state(state)


def _drawn(figure: Figure, observed: Any) -> Any:
    value, wanted = np.array(figure.of(copy_state(observed))), _DIMENSIONS[figure.kind]
    if value.ndim != wanted or not value.size or value.dtype.kind not in "biuf":
        what = ("one number", "a flat array of numbers", "a matrix of numbers")[wanted]
        raise InputError(f"The function of the figure {figure.name!r} must return {what}.")
    if figure.labels and len(figure.labels) != value.size:
        raise InputError(
            f"The figure {figure.name!r} needs a label for each of {value.size} values."
        )
    if figure.kind == "regions" and figure.pixels.max() >= value.size:
        raise InputError(f"The pixels of the figure {figure.name!r} name items that it lacks.")
    return value


def _checked_keep(keep: int, observed: Any, samples: int) -> int:
    keep = min(checks.count(keep, "keep"), samples + 1)
    if not isinstance(observed, np.ndarray | np.number | int | float):
        raise InputError("keep needs states that are arrays or numbers; ts.sample takes any.")
    state = np.asarray(observed)
    if state.dtype.hasobject or keep * state.nbytes > MAX_KEPT_BYTES:
        raise InputError(
            "A result keeps at most 1 GiB of states, which must be plain arrays: "
            f"here, {MAX_KEPT_BYTES // state.nbytes:,} of them."
        )
    return keep
