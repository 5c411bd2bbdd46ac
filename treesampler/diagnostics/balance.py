"""A check that a kernel and its reversal belong to the null: f(x)k(x,y) = f(y)k̂(y,x)."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Kernel, Statistic, checked_kernel, copy_state
from treesampler.core.streams import chosen_seed, stream
from treesampler.diagnostics import memory
from treesampler.diagnostics.pairs import FALSE_ALARM, HORIZONS, Trial, compare
from treesampler.diagnostics.sketch import Sketcher, identify
from treesampler.diagnostics.threads import OneAtATime
from treesampler.engine.batches import compute_each

MIN_DRAWS, _TRIALS = 200, 20_000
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
    missable
        How large a fault could have passed. A kind of move that makes up a tenth of the trials,
        and is this many times as likely as its reverse, is caught nine times in ten. A milder or
        rarer one may pass, as may any that the state's numbers and the statistics do not show.
    """

    passed: bool
    pvalue: float
    finding: str
    seed: int
    missable: float = math.inf

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return self.finding


def check_kernel(
    kernel: Kernel,
    draws: Callable[[np.random.Generator], Any] | Sequence[Any],
    weights: npt.ArrayLike | None = None,
    *,
    statistic: Statistic | Mapping[str, Statistic] | None = None,
    trials: int = _TRIALS,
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
        that `Problem` takes; a chain with auxiliary variables draws them itself. If the problem
        has a ``log_weight``, these are of the law that the kernel keeps, without that weight.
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
    pvalue, worst, missable = compare(done, sketcher.names(done[0].sketches[0]))
    if pvalue > FALSE_ALARM:
        finding = f"No fault found in {n:,} trials (p = {pvalue:.2g}). {_limits(missable)}"
    else:
        causes = "a missing Hastings ratio, a rejection that is retried, or " + (
            "a sweep declared reversible" if kernel.reversible else "a wrong reversal"
        )
        finding = (
            f"The kernel FAILS (p ≤ {pvalue:.2g}): {worst}, where the two should be about equal. "
            f"Do not trust its p-values. Look for {causes}."
        )
    finding += f" {memory.REUSE}" * reuses
    return KernelCheck(pvalue > FALSE_ALARM, pvalue, finding, seed, missable)


def _limits(missable: float) -> str:
    size = "has no reverse at all"
    if missable < math.inf:
        size = f"is up to {missable:,.2f} times as likely as its reverse"
    return (
        f"It could have missed a move that makes up a tenth of the trials and {size}, and worse "
        "in a rarer move. More trials narrow that."
    )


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
        if trials not in (_TRIALS, len(draws)):
            checks.unused(f"trials is not used: each of the {len(draws):,} draws is one trial.")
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
) -> Trial:
    rng = stream(seed, "trial", index)
    forward = bool(rng.random() < 0.5)
    cursor = kernel.begin(_start(kernel, draw, index, rng), rng)
    sketches = [sketcher(kernel.drop_auxiliary(kernel.current(cursor)))]
    for steps in np.diff([0, *HORIZONS]).tolist():
        memory.advance(kernel, cursor, steps, not forward)
        sketches.append(sketcher(kernel.drop_auxiliary(kernel.current(cursor))))
    return Trial(forward, sketches)


def _start(
    kernel: Kernel,
    draw: Callable[[int, np.random.Generator], Any],
    index: int,
    rng: np.random.Generator,
) -> Any:
    """An exact draw of the chain's whole state, which no later draw can overwrite."""
    return copy_state(kernel.draw_auxiliary(copy_state(draw(index, rng)), rng))
