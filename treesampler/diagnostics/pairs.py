"""Whether pairs of states from K and from K̂ have one law.

For each exact draw a fair coin picks K or K̂. K gives the pair (draw, next), and K̂ the pair
(next, draw). The identity says that both kinds of pair have one law, so the coin is independent of
the pair, and however the pairs are sorted into cells, each cell's count from K is Binomial(n, ½).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from treesampler.core.kernel import Floats, Ints
from treesampler.diagnostics.sketch import Sketch

#: A right kernel fails with at most this probability.
FALSE_ALARM = 1e-3
#: A small bias shows better after several steps, and a wrong direction after one.
HORIZONS = (1, 8)
#: A fault is said to be seen if it is found this often, in a cell with this share of the trials.
_POWER, _SHARE = 0.9, 0.1


class Trial(NamedTuple):
    forward: bool
    #: The draw, and where it stood at each horizon.
    sketches: list[Sketch]


class _Table(NamedTuple):
    """A way to sort pairs into cells, and to describe the cell of pair i."""

    cells: Ints
    describe: Callable[[int], str]


def compare(trials: list[Trial], names: list[str]) -> tuple[float, str, float]:
    """The p-value over every test, by Bonferroni; the worst fault in words; and `_missable`."""
    forward = np.array([trial.forward for trial in trials])
    tests, least, worst = 0, 1.0, ""
    for place, steps in enumerate(HORIZONS, 1):
        starts = [trial.sketches[0 if trial.forward else place] for trial in trials]
        ends = [trial.sketches[place if trial.forward else 0] for trial in trials]
        span = f"in {steps} step{'s' * (steps > 1)}"
        for first, second, areas in _areas(starts, ends, names):
            tests += 1
            # By Hoeffding's inequality, since the coins give the areas their signs.
            gap = float(areas @ (2.0 * forward - 1)) / (float(np.linalg.norm(areas)) or 1.0)
            if (tail := 2 * math.exp(-gap * gap / 2)) < least:
                lead, lag = (first, second) if gap > 0 else (second, first)
                least, worst = tail, (
                    f"{span}, {lag} follows {lead} more closely in the moves of K than in the "
                    "reversed moves of K̂"
                )  # fmt: skip
        for table in _tables(starts, ends, names):
            _, example, cells = np.unique(table.cells, return_index=True, return_inverse=True)
            sizes = np.bincount(cells)
            ahead = np.bincount(cells, forward).astype(int)
            gaps = (2 * ahead - sizes) ** 2 / sizes
            tests += 1
            if (tail := _tail(gaps[sizes > 1])) < least:
                cell = gaps.argmax()
                least, worst = tail, (
                    f"{span}, the move {table.describe(example[cell])} "
                    f"came {ahead[cell]:,} times from K, and its reverse "
                    f"{sizes[cell] - ahead[cell]:,} times from K̂"
                )  # fmt: skip
    return min(1.0, max(least * tests, 1e-300)), worst, _missable(len(trials), tests)


def _missable(trials: int, tests: int) -> float:
    """How much likelier than its reverse a move must be, for its cell to fail as a rule."""
    # A table of two numbers has at most 64 cells. This is the gap at which `_tail` fails one.
    gap = math.sqrt(2 * math.log(4 * 64 * tests / FALSE_ALARM))
    tilt = (gap + float(ndtri(_POWER))) / math.sqrt(_SHARE * trials)
    return (1 + tilt) / (1 - tilt) if tilt < 1 else math.inf


def _areas(
    starts: list[Sketch], ends: list[Sketch], names: list[str]
) -> Iterator[tuple[str, str, Floats]]:
    """The area that each move sweeps in the plane of two features' ranks.

    A sweep that is declared reversible circles one way, by too little for any one cell to show.
    """
    values = np.array([sketch.features for sketch in starts + ends]).T
    ranks = np.array([np.searchsorted(np.sort(row), row) for row in values], float)
    before, after = np.hsplit(ranks - ranks.mean(axis=1, keepdims=True), 2)
    for (a, first), (b, second) in itertools.combinations(enumerate(names), 2):
        yield first, second, before[a] * after[b] - before[b] * after[a]


def _tail(gaps: Floats) -> float:
    """A bound on the chance of gaps this large, in sum or singly, for cells of any size.

    A standardised sum of fair signs has no even moment above the normal law's, so Chernoff's
    bound for χ² holds for these gaps without any large-sample approximation.
    """
    cells, total = len(gaps), float(gaps.sum())
    if not cells:
        return 1.0
    together = cells / 2 * (math.log(total / cells) + 1) - total / 2 if total > cells else 0.0
    singly = math.log(2 * cells) - float(gaps.max()) / 2
    return 2 * math.exp(min(together, singly))


def _tables(starts: list[Sketch], ends: list[Sketch], names: list[str]) -> Iterator[_Table]:
    identities = [sketch.identity for sketch in starts + ends]
    x, y = np.unique(identities, return_inverse=True)[1].reshape(2, -1)
    yield _Table(x * len(identities) + y, lambda i: f"from {starts[i].text} to {ends[i].text}")
    before, after = (np.array([s.features for s in side]).T for side in (starts, ends))
    change = (after > before).astype(int) - (after < before)
    for a, first in enumerate(names):
        for b, second in enumerate(names):
            size = 8 if a == b else 4
            yield _between(first, _Bins(before[a], size), second, _Bins(after[b], size))
            # Small steps seldom leave a bin, so their direction is looked at too.
            yield _drift(first, _Bins(before[a] / 2 + after[a] / 2, size), second, change[b])
        yield _drift(first, _Bins(before[a], 1), first, change[a])


class _Bins:
    """Values sorted into bins of about equal count."""

    def __init__(self, values: Floats, size: int) -> None:
        cuts = np.unique(np.quantile(values, np.arange(1, size) / size, method="lower"))
        self.values = values
        self.index = np.searchsorted(cuts, values)

    def around(self, i: int) -> str:
        inside = self.values[self.index == self.index[i]]
        return f"[{inside.min():.4g}, {inside.max():.4g}]"


def _between(first: str, start: _Bins, second: str, end: _Bins) -> _Table:
    return _Table(
        start.index * 16 + end.index,
        lambda i: f"from {first} in {start.around(i)} to {second} in {end.around(i)}",
    )


def _drift(first: str, place: _Bins, second: str, change: Ints) -> _Table:
    verbs = ("keeps", "raises", "lowers")
    return _Table(
        place.index * 3 + change,
        lambda i: f"that {verbs[change[i]]} {second}, with {first} in {place.around(i)},",
    )
