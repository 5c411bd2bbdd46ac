"""The result of a test."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats
from treesampler.core.method import Design
from treesampler.core.problem import Details
from treesampler.core.tally import tie_range


class Outcome(NamedTuple):
    """The test of one statistic."""

    alternative: str
    pvalue: float
    n_extreme: int
    outlying_paths: int
    tolerance: float
    #: The recorded values in the order of the tree, X0's among them.
    record: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a test.

    With several statistics, ``result[name]`` is the result for one of them, and iterating gives
    their names. Two results are equal if all but their timing and provenance is.

    Attributes
    ----------
    seed
        The seed, given or drawn, that repeats the run bit for bit.
    seconds
        Wall time from the first task to the last; of a resumed run, since it was resumed.
    moved
        The share of steps that changed the state, if the kernel counts them.

    Examples
    --------
    >>> import treesampler as ts
    >>> problem = ts.Problem(-6.0, ts.autoregressive(0.5), {"x": float, "size": abs})
    >>> result = ts.run(problem, ts.serial(99, 10), seed=1)
    >>> {name: result[name].pvalue for name in result}
    {'x': 1.0, 'size': 0.01}
    """

    seed: int
    seconds: float
    moved: float | None
    _design: Design
    _details: Details
    _outcomes: Mapping[str, Outcome]
    #: The number of X0's vertex, and every how many vertices one is in the record.
    _origin: int
    _stride: int
    _total_steps: int
    _arrays: Mapping[str, Any]
    _versions: Mapping[str, str]

    @property
    def method(self) -> str:
        """The name of the method, such as ``"split-star"``."""
        return self._design.name

    @property
    def n_samples(self) -> int:
        """M."""
        return self._design.samples

    @property
    def steps(self) -> int | None:
        """L, or ``None`` if it varies."""
        return self._design.steps

    @property
    def statistic(self) -> float:
        """The statistic at X0."""
        return float(self._only("statistic").record[self._slot])

    @property
    def pvalue(self) -> float:
        """The p-value."""
        return self._only("pvalue").pvalue

    @property
    def n_extreme(self) -> int:
        """Samples as extreme as X0, ties included; if two-sided, in the smaller tail."""
        return self._only("n_extreme").n_extreme

    @property
    def alternative(self) -> str:
        """Which tail was tested."""
        return self._only("alternative").alternative

    @property
    def null_distribution(self) -> Floats:
        """The statistic at the samples, in the order of the tree; see `thinned`."""
        return np.delete(self._only("null_distribution").record, self._slot)

    @property
    def thinned(self) -> bool:
        """Whether M is above 10^6, so that `null_distribution` has about 10^5 evenly spaced values.

        `pvalue` and `n_extreme` always count every sample.
        """
        return self._stride > 1

    @property
    def effect_size(self) -> float:
        """(observed − mean) / standard deviation of `null_distribution`; NaN if that is 0."""
        null = self.null_distribution
        if not np.isfinite(null).all() or null.min() == null.max():
            return float("nan")
        return float((self.statistic - null.mean()) / null.std(ddof=1))

    @property
    def asymptotic_pvalue(self) -> float | None:
        """The textbook's large-sample p-value, if the model has one for this statistic."""
        self._only("asymptotic_pvalue")
        return self._details.asymptotic.get(next(iter(self)))

    @property
    def evalue(self) -> float:
        """(M + 1)·T(X0) / (T(X0) + ΣT(samples)), whose mean under the null is at most 1.

        It needs a marked tree and a finite T ≥ 0, and is evidence that T is large. If `thinned`,
        it is the e-value of the record, which is as valid.
        """
        self._need_exchangeable("An e-value")
        record = self._only("evalue").record
        if record.min() < 0 or not np.isfinite(record).all():
            raise InputError("An e-value needs a statistic that is finite and never negative.")
        # Scaled first, since likelihood ratios can overflow a sum.
        top = record.max()
        return float(self.statistic / top / (record / top).mean()) if top else 1.0

    @property
    def joint_pvalue(self) -> float:
        """One exact p-value for all the statistics: the rank of X0's smallest p-value.

        It needs a marked tree. If `thinned`, it ranks the record, which is as valid but cannot go
        below about 10^-5.
        """
        self._need_exchangeable("A joint p-value")
        smallest = np.min([_ranks(outcome) for outcome in self._outcomes.values()], axis=0)
        return float(np.mean(smallest <= smallest[self._slot]))

    @property
    def null(self) -> str:
        """The null law, in words."""
        return self._details.null

    @property
    def caveats(self) -> tuple[str, ...]:
        """The limits of this test, and whatever was doubtful about this run."""
        return (*self._details.caveats, *self._details.warnings, *self._run_warnings())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that `treesampler.load` reads. Nothing is pickled."""
        from treesampler.core.result_file import save

        save(self, path)

    def __getitem__(self, name: str) -> Self:
        if name not in self._outcomes:
            raise KeyError(f"{name!r}; the statistics are {list(self._outcomes)}")
        return dataclasses.replace(self, _outcomes={name: self._outcomes[name]})

    def __iter__(self) -> Iterator[str]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self._substance() == other._substance()

    def __repr__(self) -> str:
        tests = ", ".join(
            f"{name}={self[name].statistic:.6g} (p={self[name].pvalue:.3g})" for name in self
        )
        return f"<Result: {tests}; {self.method}, M={self.n_samples}, seed={self.seed}>"

    def _repr_html_(self) -> str:
        # Looked up by name when a notebook asks, so that the core does not depend on the report.
        import importlib

        return str(importlib.import_module("treesampler.report.html").notebook_html(self))

    @property
    def _slot(self) -> int:
        """X0's place in a record."""
        return self._origin // self._stride

    def _substance(self) -> tuple[Any, ...]:
        outcomes = [(name, *o[:-1], o.record.tobytes()) for name, o in self._outcomes.items()]
        return self.seed, self.moved, self._design, self._origin, outcomes

    def _only(self, attribute: str) -> Outcome:
        if len(self) > 1:
            raise InputError(
                f"This result has the statistics {list(self)}; "
                f"choose one, as in result[{next(iter(self))!r}].{attribute}."
            )
        return next(iter(self._outcomes.values()))

    def _need_exchangeable(self, what: str) -> None:
        if not self._design.exchangeable:
            raise InputError(f"{what} needs a marked tree; the {self.method} test has none.")

    def _run_warnings(self) -> list[str]:
        moved = self.moved
        if moved is None or moved >= 0.01 or moved * self._total_steps >= self.n_samples:
            return []
        return [
            f"The chain hardly moves: {round(moved * self._total_steps):,} of "
            f"{self._total_steps:,} steps changed the state. The p-value is valid, but the test "
            "has little power. Take more steps, or loosen the constraints."
        ]


def _ranks(outcome: Outcome) -> Floats:
    """Each recorded state's p-value, times their number, had it been the observed one."""
    ordered = np.sort(outcome.record)
    floor, ceiling = tie_range(outcome.record, outcome.tolerance)
    greater = len(ordered) - np.searchsorted(ordered, floor, "left")
    less = np.searchsorted(ordered, ceiling, "right")
    both = np.minimum(2 * np.minimum(greater, less), len(ordered))
    ranks = {"greater": greater, "less": less, "two-sided": both}[outcome.alternative]
    return np.asarray(ranks, float)
