"""A check that a kernel and its reversal belong to the null: f(x)k(x,y) = f(y)k̂(y,x).

For each exact draw a fair coin picks K or K̂. K gives the pair (draw, next), and K̂ the pair
(next, draw). The identity says that both kinds of pair have one law, so the coin is independent of
the pair, and however the pairs are sorted into cells, each cell's count from K is Binomial(n, ½).
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints, Kernel, Statistic, checked_kernel, copy_state
from treesampler.core.streams import chosen_seed, stream
from treesampler.diagnostics import memory
from treesampler.diagnostics.sketch import Sketch, Sketcher, identify
from treesampler.diagnostics.threads import OneAtATime
from treesampler.engine.batches import compute_each

#: A right kernel fails with at most this probability.
FALSE_ALARM = 1e-3
MIN_DRAWS = 200
#: A small bias shows better after several steps, and a wrong direction after one.
_HORIZONS = (1, 8)
_REPEATS = 20


@dataclass(frozen=True)
class KernelCheck:
    """What `check_kernel` found. It is true if the kernel passed.

    Attributes
    ----------
    passed
        Whether the chain moved and `pvalue` is above 0.001. A pass is evidence, not proof.
    pvalue
        A conservative p-value for the identity.
    finding
        The outcome in words. It also says if the step returns an array that it reuses.
    seed
        The seed that repeats the check.
    """

    passed: bool
    pvalue: float
    finding: str
    seed: int

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return self.finding


class _Trial(NamedTuple):
    forward: bool
    #: The draw, and where it stood at each horizon.
    sketches: list[Sketch]


class _Table(NamedTuple):
    """A way to sort pairs into cells, and to describe the cell of pair i."""

    cells: Ints
    describe: Callable[[int], str]


def check_kernel(
    kernel: Kernel,
    draws: Callable[[np.random.Generator], Any] | Sequence[Any],
    weights: npt.ArrayLike | None = None,
    *,
    statistic: Statistic | Mapping[str, Statistic] | None = None,
    trials: int = 20_000,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> KernelCheck:
    """Test f(x)k(x,y) = f(y)k̂(y,x), on which every p-value from this kernel rests.

    Parameters
    ----------
    kernel
        The kernel to check.
    draws, weights
        The null: a function ``draws(rng)`` that samples it exactly; or a list of independent
        draws from it; or, with ``weights``, a list of all its states. Each is of the kind
        that `Problem` takes; a chain with auxiliary variables draws them itself.
    statistic
        Functions of the state to examine too. Numbers and arrays are examined without them.
    trials
        How many draws to make, unless a list of draws is given.
    seed, workers, progress
        As in `run`.

    Examples
    --------
    >>> import treesampler as ts
    >>> turn = ts.reversible(lambda x, rng: (x + 1) % 3)
    >>> check = check_kernel(turn, [0, 1, 2], [1, 1, 1], trials=900, seed=1)
    >>> check.passed, check.finding
    (False, 'The kernel FAILS (p ≤ ...): in 1 step, the move from ...')
    """
    checked_kernel(kernel)
    seed, sketcher = chosen_seed(seed), Sketcher(statistic)
    draw, n = _source(draws, weights, checks.count(trials, "trials", MIN_DRAWS, 10**7))
    trial = functools.partial(_trial, kernel, draw, sketcher, seed)
    starts = [
        _start(kernel, draw, index, stream(seed, "start", index)) for index in range(_REPEATS)
    ]
    if fault := memory.fault(kernel, starts, seed):
        return KernelCheck(False, 0.0, f"The kernel FAILS: {fault}", seed)
    reuses = memory.reuses_memory(kernel, starts, seed)
    watched = kernel, statistic, draws if callable(draws) else None
    each = OneAtATime(trial, watched, writes=reuses or kernel.holds_gil())
    done = compute_each(each, n, "trials", workers, progress)
    if weights is not None and not callable(draws):
        possible = np.flatnonzero(np.asarray(weights))
        known = {identify(draws[int(i)]) for i in possible}
        for stray in (s for one in done for s in one.sketches if s.identity not in known):
            finding = f"The kernel FAILS: it reached {stray.text}, which has no weight in the null."
            return KernelCheck(False, 0.0, finding, seed)
    if all(sketch.identity == one.sketches[0].identity for one in done for sketch in one.sketches):
        return KernelCheck(False, 1.0, "The kernel never moved, so nothing was checked.", seed)
    pvalue, worst = _compare(done, sketcher.names(done[0].sketches[0]))
    if pvalue > FALSE_ALARM:
        finding = f"No fault found in {n:,} trials (p = {pvalue:.2g}); a small one may remain."
    else:
        causes = "a missing Hastings ratio, a rejection that is retried, or " + (
            "a sweep declared reversible" if kernel.reversible else "a wrong reversal"
        )
        finding = (
            f"The kernel FAILS (p ≤ {pvalue:.2g}): {worst}, where the two should be about equal. "
            f"Do not trust its p-values. Look for {causes}."
        )
    return KernelCheck(pvalue > FALSE_ALARM, pvalue, finding + f" {memory.REUSE}" * reuses, seed)


def _source(
    draws: Any, weights: npt.ArrayLike | None, trials: int
) -> tuple[Callable[[int, np.random.Generator], Any], int]:
    """A function from a trial's number and stream to its draw, and the number of trials."""
    if callable(draws):
        if weights is not None:
            raise InputError("weights go with a list of states, not with a function.")
        return lambda _, rng: draws(rng), trials
    if weights is None:
        if len(draws) < MIN_DRAWS:
            raise InputError(
                f"{len(draws)} draws are too few to check anything; give at least {MIN_DRAWS}. "
                "If they are all the states of the null, give their weights."
            )
        return lambda index, _: draws[index], len(draws)
    chances = checks.numbers_in(weights, "weights")
    if chances.shape != (len(draws),) or (chances < 0).any() or not chances.any():
        raise InputError("weights must have one value for each state: none negative, not all 0.")
    bounds = chances.cumsum()
    return lambda _, rng: draws[
        int(bounds.searchsorted(rng.random() * bounds[-1], "right"))
    ], trials


def _trial(
    kernel: Kernel,
    draw: Callable[[int, np.random.Generator], Any],
    sketcher: Sketcher,
    seed: int,
    index: int,
) -> _Trial:
    rng = stream(seed, "trial", index)
    forward = bool(rng.random() < 0.5)
    cursor = kernel.begin(_start(kernel, draw, index, rng), rng)
    sketches = [sketcher(kernel.drop_auxiliary(kernel.current(cursor)))]
    for steps in np.diff([0, *_HORIZONS]).tolist():
        memory.advance(kernel, cursor, steps, not forward)
        sketches.append(sketcher(kernel.drop_auxiliary(kernel.current(cursor))))
    return _Trial(forward, sketches)


def _start(
    kernel: Kernel,
    draw: Callable[[int, np.random.Generator], Any],
    index: int,
    rng: np.random.Generator,
) -> Any:
    """An exact draw of the chain's whole state, which no later draw can overwrite."""
    return copy_state(kernel.draw_auxiliary(copy_state(draw(index, rng)), rng))


def _compare(trials: list[_Trial], names: list[str]) -> tuple[float, str]:
    """The p-value over every table, by Bonferroni, and the most lopsided cell in words."""
    forward = np.array([trial.forward for trial in trials])
    tables, least, worst = 0, 1.0, ""
    for place, steps in enumerate(_HORIZONS, 1):
        starts = [trial.sketches[0 if trial.forward else place] for trial in trials]
        ends = [trial.sketches[place if trial.forward else 0] for trial in trials]
        for table in _tables(starts, ends, names):
            _, example, cells = np.unique(table.cells, return_index=True, return_inverse=True)
            sizes = np.bincount(cells)
            ahead = np.bincount(cells, forward).astype(int)
            gaps = (2 * ahead - sizes) ** 2 / sizes
            tables += 1
            if (tail := _tail(gaps[sizes > 1])) < least:
                cell = gaps.argmax()
                least, worst = tail, (
                    f"in {steps} step{'s' * (steps > 1)}, the move {table.describe(example[cell])} "
                    f"came {ahead[cell]:,} times from K, and its reverse "
                    f"{sizes[cell] - ahead[cell]:,} times from K̂"
                )  # fmt: skip
    return min(1.0, max(least * tables, 1e-300)), worst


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
