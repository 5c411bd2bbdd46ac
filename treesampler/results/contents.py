"""What a result holds, as plain data. `Result` is its public face."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from treesampler.core.agreement import Agreement
from treesampler.core.kernel import Floats, Ints
from treesampler.core.method import Design
from treesampler.core.model import Model
from treesampler.core.problem import Provenance
from treesampler.core.tally import tie_range
from treesampler.results.entries import Entries


class Outcome(NamedTuple):
    """The test of one statistic. With repeats, all but the p-values and e-values is the first's."""

    alternative: str
    pvalue: float
    n_extreme: int
    outlying_paths: int
    tolerance: float
    #: The recorded values in the order of the tree, X0's among them. Empty for an array.
    record: Floats
    #: Of a statistic that returns an array.
    entries: Entries | None = None
    #: Of each repeat. An e-value is NaN where there is none.
    pvalues: tuple[float, ...] = ()
    evalues: tuple[float, ...] = ()


class FigureData(NamedTuple):
    """A model's `Figure`, with the values in place of their function."""

    name: str
    kind: str
    observed: Any
    sampled: Any
    caption: str = ""
    xlabel: str = ""
    ylabel: str = ""
    labels: tuple[str, ...] = ()
    pixels: Any = None


@dataclass(frozen=True, eq=False)
class Kept:
    """Evenly spaced samples, in the order of the tree.

    Attributes
    ----------
    vertices, origin
        The numbers of their marked vertices, and of X0's.
    states
        An array with a state in each row.
    statistics
        By name, each state's value.
    """

    vertices: Ints
    origin: int
    states: Any
    statistics: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Contents:
    seed: int
    #: None in a result of format 1, which does not say.
    seed_drawn: bool | None
    seconds: float
    moved: float | None
    design: Design
    #: Only its words: no size, identity or function.
    model: Model
    provenance: Provenance
    outcomes: Mapping[str, Outcome]
    #: The number of X0's vertex, and every how many vertices one is in the record.
    origin: int
    stride: int
    total_steps: int
    versions: Mapping[str, str]
    figures: tuple[FigureData, ...] = ()
    kept: Kept | None = None
    #: None for a single test, which is not the same as one repeat: that has twice its p-value.
    repeats: int | None = None
    joint_pvalues: tuple[float, ...] = ()
    _agreements: dict[str, Agreement] = field(default_factory=dict, repr=False)

    @property
    def slot(self) -> int:
        """X0's place in a record."""
        return self.origin // self.stride

    @property
    def scalars(self) -> list[str]:
        """The names of the statistics that return one number."""
        return [name for name, outcome in self.outcomes.items() if outcome.entries is None]

    def observed(self, name: str) -> float:
        return float(self.outcomes[name].record[self.slot])

    def sampled(self, name: str) -> Floats:
        return np.delete(self.outcomes[name].record, self.slot)

    def effect_size(self, name: str) -> float:
        null = self.sampled(name)
        if not np.isfinite(null).all() or null.min() == null.max():
            return math.nan
        with np.errstate(over="ignore", invalid="ignore"):
            return float((self.observed(name) - null.mean()) / null.std(ddof=1))

    def asymptotic_pvalue(self, name: str) -> float | None:
        # It is about the stationary law, which is not the outlier test's null.
        return None if self.design.name == "outlier" else self.model.asymptotic.get(name)

    def evalue(self, name: str) -> float:
        """NaN unless there is a marked tree, and the statistic is finite and never negative."""
        outcome = self.outcomes[name]
        record = outcome.record
        if outcome.evalues:
            return float(np.mean(outcome.evalues))
        usable = len(record) and record.min() >= 0 and np.isfinite(record).all()
        if not (usable and self.design.exchangeable):
            return math.nan
        # Scaled first, since likelihood ratios can overflow a sum.
        top = record.max()
        return float(self.observed(name) / top / (record / top).mean()) if top else 1.0

    @functools.cached_property
    def joint_pvalue(self) -> float | None:
        """None unless there is a marked tree, and each statistic is one number."""
        if not self.design.exchangeable or len(self.scalars) < len(self.outcomes):
            return None
        if self.repeats and len(self.outcomes) == 1:
            return next(iter(self.outcomes.values())).pvalue
        if self.repeats:
            return twice_the_mean(self.joint_pvalues)
        smallest = np.min([_ranks(outcome) for outcome in self.outcomes.values()], axis=0)
        return float(np.mean(smallest <= smallest[self.slot]))

    def agreement(self, name: str) -> Agreement:
        if name not in self._agreements:
            outcome = self.outcomes[name]
            self._agreements[name] = Agreement(
                self.design, outcome.record, self.origin, self.stride
            )
        return self._agreements[name]

    def error(self, name: str) -> tuple[float, float, float] | None:
        """A single test's Monte Carlo standard error and 95 % interval, if its branches agree."""
        outcome, agreement = self.outcomes[name], self.agreement(name)
        if self.repeats or self.design.name == "outlier" or not agreement.agree:
            return None
        floor, ceiling = tie_range(outcome.record[self.slot], outcome.tolerance)
        chains = agreement.whole_chains()
        tails = {"greater": chains >= floor, "less": chains <= ceiling}
        both = outcome.alternative == "two-sided"
        extreme = min(tails.values(), key=np.sum) if both else tails[outcome.alternative]
        share, error, low, high = agreement.tail_error(extreme)

        def pvalue(tail: float) -> float:
            rules = {"sqrt-epsilon": math.sqrt(2 * tail), "two-paths": 2 * tail}
            return (1 + both) * rules.get(self.design.name, tail)

        return (
            pvalue(share + error) - pvalue(share),
            min(pvalue(low), outcome.pvalue),
            min(1.0, max(pvalue(high), outcome.pvalue)),
        )

    def standard_error(self, name: str) -> float | None:
        pvalues = self.outcomes[name].pvalues
        if len(pvalues) > 1:
            return float(2 * np.std(pvalues, ddof=1) / math.sqrt(len(pvalues)))
        error = self.error(name)
        # Batches that are all alike give 0, which is no estimate.
        return error[0] if error and error[0] else None


def twice_the_mean(pvalues: tuple[float, ...]) -> float:
    """One valid p-value from exchangeable ones, however their number was chosen."""
    return min(1.0, 2 * math.fsum(pvalues) / len(pvalues))


def _ranks(outcome: Outcome) -> Floats:
    """Each recorded state's p-value, times their number, had it been the observed one."""
    ordered = np.sort(outcome.record)
    floor, ceiling = tie_range(outcome.record, outcome.tolerance)
    greater = len(ordered) - np.searchsorted(ordered, floor, "left")
    less = np.searchsorted(ordered, ceiling, "right")
    both = np.minimum(2 * np.minimum(greater, less), len(ordered))
    ranks = {"greater": greater, "less": less, "two-sided": both}[outcome.alternative]
    return np.asarray(ranks, float)
