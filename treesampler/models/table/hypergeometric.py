"""Exact draws from the hypergeometric law, at a cost that does not grow with the counts."""

import functools
import math

import numpy as np
from scipy.special import gammaln

from treesampler.core.kernel import Floats
from treesampler.kernels.jit import Bits, inlined, subroutine, uniform
from treesampler.models.table.statistics import log_factorial_ratio

#: Differences of larger logarithms would be off by more than 10^-8.
_MOST_TABULATED_BITS = 20
#: A search takes about a step for each standard deviation, so above this rejection is faster.
_MOST_SEARCHED_VARIANCE = 12.0
#: Stadlober's hat is SLOPE √(variance + ½) + MARGIN wide.
SLOPE, MARGIN = 2 * math.sqrt(2 / math.e), 3 - 2 * math.sqrt(3 / math.e)


def log_factorials(largest: int) -> Floats:
    """log x! for x from 0 to ``largest`` at least, unless that is too many."""
    return _log_factorials(min(max(largest.bit_length(), 10), _MOST_TABULATED_BITS))


@functools.cache
def _log_factorials(bits: int) -> Floats:
    return gammaln(np.arange(2**bits) + 1.0)


@inlined
def _search(good: int, bad: int, taken: int, mode: int, logs: Floats, bits: Bits) -> int:
    """Invert the distribution function, taking the values nearest the mode first."""
    spare, most = bad - taken, min(good, taken)
    ways = logs[good] + logs[bad] + logs[taken] + logs[good + spare] - logs[good + bad]
    peak = math.exp(ways - logs[mode] - logs[good - mode] - logs[taken - mode] - logs[spare + mode])
    while True:  # Rounding can leave the probabilities just short of 1.
        left = uniform(bits) - peak
        if left < 0:
            return mode
        low, high, below, above = mode, mode, peak, peak
        while low > 0 or high < most:
            if high < most:
                above *= (good - high) * (taken - high) / ((high + 1) * (spare + high + 1))
                high, left = high + 1, left - above
                if left < 0:
                    return high
            if low > 0:
                below *= low * (spare + low) / ((good - low + 1) * (taken - low + 1))
                low, left = low - 1, left - below
                if left < 0:
                    return low


@subroutine
def _large_log_ratio(good: int, spare: int, taken: int, mode: int, x: int) -> float:
    return (
        log_factorial_ratio(mode, x)
        + log_factorial_ratio(good - mode, good - x)
        + log_factorial_ratio(taken - mode, taken - x)
        + log_factorial_ratio(spare + mode, spare + x)
    )


@inlined
def _log_ratio(good: int, spare: int, taken: int, mode: int, x: int, logs: Floats) -> float:
    """The logarithm of the probability of x, over that of the mode."""
    if good + spare + taken >= len(logs):
        return _large_log_ratio(good, spare, taken, mode, x)
    at_mode = logs[mode] + logs[good - mode] + logs[taken - mode] + logs[spare + mode]
    return float(at_mode - (logs[x] + logs[good - x] + logs[taken - x] + logs[spare + x]))


@inlined
def _reject(
    good: int, bad: int, taken: int, mode: int, variance: float, logs: Floats, bits: Bits
) -> int:
    """Stadlober's ratio of uniforms."""
    centre = taken * (good / (good + bad)) + 0.5
    width = SLOPE * math.sqrt(variance + 0.5) + MARGIN
    while True:
        u = 1 - uniform(bits)
        point = centre + width * (uniform(bits) - 0.5) / u
        if 0 <= point < min(good, taken) + 1:
            ratio = _log_ratio(good, bad - taken, taken, mode, int(point), logs)
            # u − 1/u ≤ 2 log u ≤ u (4 − u) − 3, which mostly spares the logarithm.
            if u * (4 - u) - 3 <= ratio or (u * (u - ratio) < 1 and 2 * math.log(u) <= ratio):
                return int(point)


@subroutine
def hypergeometric(good: int, bad: int, taken: int, logs: Floats, bits: Bits) -> int:
    """How many good items are among those taken without replacement."""
    total = good + bad
    # By symmetry, the rarer kind is counted in the smaller part. Then 0 is a possible count.
    rare, few = min(good, bad), min(taken, total - taken)
    count = 0
    if rare and few:
        share = rare / total
        variance = few * share * (1 - share) * ((total - few) / (total - 1))
        mode = int((few + 1.0) * (rare + 1.0) / (total + 2.0))
        if variance < _MOST_SEARCHED_VARIANCE and total < len(logs):
            count = _search(rare, total - rare, few, mode, logs, bits)
        else:
            count = _reject(rare, total - rare, few, mode, variance, logs, bits)
    count = count if rare == good else few - count
    return count if few == taken else good - count
