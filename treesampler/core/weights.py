"""Weighted trees: the null is the chain's law times w, and each state counts by its w.

Given the states at the marked vertices, X0 is each of them with a chance in proportion to its w.
So the share of all their weight that is as extreme as X0, X0's own included, is a p-value.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Ints

#: Weights are taken relative to X0's. Within e to this power, no sum of them overflows a float.
LARGEST_LOG_RATIO = 600
#: The vertices are cut into this many blocks, by their numbers.
BLOCKS = 32
_SERIES = [1 / math.factorial(n) for n in range(9, -1, -1)]


def relative_weights(log_ratios: Any) -> Floats:
    """e^x to 32 bits, by arithmetic that every processor rounds alike, as `np.exp` is not."""
    x = np.maximum(log_ratios, -LARGEST_LOG_RATIO)
    if not x.any():
        return np.ones(x.shape)
    twos = np.rint(x / math.log(2))
    leading = np.rint(np.polyval(_SERIES, x - twos * math.log(2)) * 2**32)
    weights: Floats = np.ldexp(leading, twos.astype(np.int32) - 32)
    return weights


def check_log_weight(greatest: float, at_x0: float) -> None:
    """Refuse the greatest of some samples' log weights, if no sum could hold it."""
    if math.isnan(greatest) or greatest == math.inf:
        raise InputError(
            f"log_weight is {greatest} at a sample. It must be a number at every state that the "
            "chain can reach, or -inf at one that does not count."
        )
    if greatest - at_x0 > LARGEST_LOG_RATIO:
        raise InputError(
            f"log_weight is {greatest:.6g} at a sample and {at_x0:.6g} at the observed state. A "
            f"sample's may be greater by {LARGEST_LOG_RATIO} at most."
        )


def block_length(samples: int) -> int:
    return -(-(samples + 1) // BLOCKS)


def effective_number(weights: Any) -> float:
    """Kish's: how many equal weights would be as informative."""
    top = np.max(weights, initial=0)
    return float(np.sum(weights / top) ** 2 / np.sum((weights / top) ** 2)) if top else 0.0


def resampled(weights: Floats) -> Ints:
    """Places evenly spaced by weight, as many as are effective. Equal weights get one each."""
    n = round(effective_number(weights))
    if not n:
        return np.empty(0, np.int64)
    ends = np.cumsum(weights / weights.max())
    return np.asarray(np.searchsorted(ends, (np.arange(n) + 0.5) * (ends[-1] / n)), np.int64)


# Which states a weighted test shows. Evenly spaced ones are looked at, and those of the highest
# priority are taken. So that no task holds many, each block may offer only a part of them.


def block_quota(limit: int) -> int:
    """Four times a block's even share."""
    return -(-4 * limit // BLOCKS)


def priority(vertex: int, log_weight: float) -> float:
    """log(w / u), where u is uniform: the vertex's number, scrambled by SplitMix64."""
    bits = (vertex + 1) * 0x9E3779B97F4A7C15 % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return log_weight - math.log(((bits ^ bits >> 31) + 1) / 2**64)


def chosen(offered: Mapping[int, float], limit: int, samples: int) -> list[int]:
    """Of vertices with these log weights, at most ``limit``, each by a chance ∝ its weight."""
    ranks = {vertex: (priority(vertex, weight), vertex) for vertex, weight in offered.items()}
    room, best = [block_quota(limit)] * BLOCKS, []
    # A block that several tasks walked has offered too many.
    for vertex in sorted(offered, key=ranks.__getitem__, reverse=True):
        block = vertex // block_length(samples)
        room[block] -= 1
        if room[block] >= 0:
            best.append(vertex)
    # Below this priority the heaviest state would need a chance above 1.
    least = max((offered[vertex] for vertex in best), default=0.0)
    return sorted(vertex for vertex in best[:limit] if ranks[vertex][0] >= least)
