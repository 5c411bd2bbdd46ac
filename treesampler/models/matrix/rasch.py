"""The greatest conditional log-likelihood of the Rasch model, and Andersen's likelihood ratio.

With item totals s, easiness ε = exp(β), and n_r subjects of score r, the log-likelihood is
Σ s_i β_i − Σ n_r log γ_r, where γ_r is the r-th elementary symmetric function of ε.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import inlined, loop, subroutine
from treesampler.models.matrix.packed import Words, overlap, pack

#: The pairs of steps and changes of gradient that L-BFGS remembers.
_MEMORY = 8
_MOST_ITERATIONS = 1000
#: Any ratio of two ε is then a finite number.
_LARGEST_BETA = 340.0
#: The ratio is a small difference of large sums. Rounding it to this lets equal values tie.
_GRAIN = 2.0**-30

# The rows of `Fit.vectors`, each with an entry for every item or score.
_TOTALS, _SUBJECTS, _BETA, _EASE, _RATIO, _SPARE, _CHANCE = range(7)
_GRADIENT, _VARIANCE, _START, _OLD_GRADIENT, _DIRECTION, _STEPS = range(7, 13)
_CHANGES = _STEPS + _MEMORY


class Fit(NamedTuple):
    """Working space. Nothing is carried from one fit to the next."""

    totals: Ints
    vectors: Floats
    weights: Floats

    @classmethod
    def empty(cls, items: int) -> Self:
        vectors = np.empty((_CHANGES + _MEMORY, items + 1))
        return cls(np.empty(items, np.int64), vectors, np.empty((2, _MEMORY)))


class Groups(NamedTuple):
    """What the chains conserve of the groups."""

    #: By group: its rows as bits, and how many of them have each score.
    members: Words
    scores: Ints
    #: The log-likelihood of the single model.
    pooled: float
    degrees_of_freedom: int

    @classmethod
    def of(cls, labels: Ints, row_sums: Ints, column_sums: Ints) -> Self:
        items, count = len(column_sums), int(labels.max()) + 1
        scores = np.zeros((count, items + 1), np.int64)
        np.add.at(scores, (labels, row_sums), 1)
        fit = Fit.empty(items)
        fit.totals[:] = column_sums
        pooled = _pooled(scores.sum(axis=0), fit)
        # A block of items has one parameter fewer than items in each group that informs on it.
        room = np.cumsum(len(labels) - np.cumsum(scores.sum(axis=0))[:-1])
        ends = np.flatnonzero(np.cumsum(np.sort(column_sums)[::-1]) == room) + 1
        freedom = sum(
            (end - start - 1) * max(0, int(scores[:, start + 1 : end].any(axis=1).sum()) - 1)
            for start, end in zip([0, *ends[:-1]], ends, strict=True)
        )
        return cls(pack(labels == np.arange(count)[:, None]), scores, pooled, int(freedom))


@subroutine
def andersen_lr(columns: Words, groups: Groups, fit: Fit) -> float:
    """Twice the gain in log-likelihood from fitting each group apart."""
    gain = -groups.pooled
    for group in range(len(groups.members)):
        for item in range(len(columns)):
            fit.totals[item] = overlap(columns, item, groups.members, group)
        gain += _supremum(groups.scores[group], fit)
    return max(0.0, float(np.rint(2 * gain / _GRAIN)) * _GRAIN)


@subroutine
def _supremum(scores: Ints, fit: Fit) -> float:
    """The least upper bound of the log-likelihood, for the item totals in ``fit``.

    If the j easiest items hold all the ones that the scores allow, nobody solved a harder item
    without solving them all. Their distance from the rest then goes to infinity, and the
    likelihood splits into a factor for each side. A constant item is a block of one, with factor 1.
    """
    totals, vectors = fit.totals, fit.vectors
    _sort_falling(totals)
    above = 0
    for score in range(1, len(scores)):
        above += scores[score]
    supremum, start, slack = 0.0, 0, 0
    for end in range(1, len(totals) + 1):
        slack += above - totals[end - 1]
        if not slack:
            # Those who reach `end` solve the whole block, and say nothing about it.
            for i in range(end - start):
                vectors[_TOTALS, i] = totals[start + i] - above
                vectors[_SUBJECTS, i] = scores[start + i + 1] if start + i + 1 < end else 0
            if end - start > 1:
                supremum += _maximum(end - start, vectors, fit.weights)
            start = end
        above -= scores[end]
    return supremum


@loop
def _pooled(scores: Ints, fit: Fit) -> float:
    return _supremum(scores, fit)


@inlined
def _sort_falling(values: Ints) -> None:
    """By insertion, which allocates nothing and costs less than one pass of the fit."""
    for end in range(1, len(values)):
        value, place = values[end], end
        while place and values[place - 1] < value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


@subroutine
def _maximum(k: int, v: Floats, weights: Floats) -> float:
    """Maximise over a block of k items by L-BFGS, from the items' log odds."""
    subjects = 0.0
    for i in range(k):
        subjects += v[_SUBJECTS, i]
    for i in range(k):
        v[_BETA, i] = math.log(v[_TOTALS, i] / (subjects - v[_TOTALS, i]))
    value = _log_likelihood(k, v)
    for iteration in range(_MOST_ITERATIONS):
        _choose_direction(k, v, weights, iteration)
        slope, longest = _dot(k, v, _GRADIENT, _DIRECTION), 0.0
        if not slope > 1e-15:
            break
        for i in range(k):
            v[_START, i], v[_OLD_GRADIENT, i] = v[_BETA, i], v[_GRADIENT, i]
            longest = max(longest, abs(v[_DIRECTION, i]))
        length = min(1.0, 8 / longest)
        while True:
            for i in range(k):
                v[_BETA, i] = v[_START, i] + length * v[_DIRECTION, i]
            reached = _log_likelihood(k, v)
            # Close to the top, the gain is lost in rounding while the gradient is still exact.
            if reached >= value + 1e-4 * length * slope - 1e-11 * (subjects - value):
                break
            length /= 2
            if length * longest < 1e-9:
                return value
        value, slot = reached, iteration % _MEMORY
        for i in range(k):
            v[_STEPS + slot, i] = v[_BETA, i] - v[_START, i]
            v[_CHANGES + slot, i] = v[_OLD_GRADIENT, i] - v[_GRADIENT, i]
        curvature = _dot(k, v, _STEPS + slot, _CHANGES + slot)
        weights[0, slot] = 1 / curvature if curvature > 0 else 0.0
    return value


@inlined
def _dot(k: int, v: Floats, first: int, second: int) -> float:
    total = 0.0
    for i in range(k):
        total += v[first, i] * v[second, i]
    return total


@inlined
def _choose_direction(k: int, v: Floats, weights: Floats, iteration: int) -> None:
    """The two loops of L-BFGS, around the inverse of the Hessian's diagonal."""
    oldest = max(0, iteration - _MEMORY)
    for i in range(k):
        v[_DIRECTION, i] = v[_GRADIENT, i]
    for past in range(iteration - 1, oldest - 1, -1):
        slot = past % _MEMORY
        weights[1, slot] = weights[0, slot] * _dot(k, v, _STEPS + slot, _DIRECTION)
        for i in range(k):
            v[_DIRECTION, i] -= weights[1, slot] * v[_CHANGES + slot, i]
    for i in range(k):
        v[_DIRECTION, i] *= (k - 1) / (k * max(v[_VARIANCE, i], 1e-6))
    for past in range(oldest, iteration):
        slot = past % _MEMORY
        weight = weights[1, slot] - weights[0, slot] * _dot(k, v, _CHANGES + slot, _DIRECTION)
        for i in range(k):
            v[_DIRECTION, i] += weight * v[_STEPS + slot, i]


@subroutine
def _log_likelihood(k: int, v: Floats) -> float:
    """The value at β; its gradient and the Hessian's diagonal are left in ``v``."""
    for i in range(k):
        if abs(v[_BETA, i]) > _LARGEST_BETA:
            return -math.inf
        v[_EASE, i] = math.exp(v[_BETA, i])
    _symmetric_ratios(k, v[_EASE], v[_RATIO], v[_SPARE])
    value = above = 0.0
    for i in range(k - 1, -1, -1):
        above += v[_SUBJECTS, i]
        value += v[_TOTALS, i] * v[_BETA, i] - above * math.log(v[_RATIO, i])
    _moments(k, v)
    return value


@inlined
def _symmetric_ratios(k: int, ease: Floats, ratio: Floats, spare: Floats) -> None:
    """``ratio[r]`` = γ_{r+1} / γ_r, item by item. Unlike γ, these stay of the size of ε."""
    spare[0] = 1.0
    for item in range(k):
        new = ease[item]
        ratio[item] = 0.0
        for r in range(item):
            spare[r + 1] = ratio[r] / (ratio[r] + new)
        for r in range(item + 1):
            ratio[r] = (ratio[r] + new) * spare[r]


@inlined
def _moments(k: int, v: Floats) -> None:
    """Each item's total less its mean, and its variance, given the scores.

    The chance of solving an item at score r + 1 is (1 − that at r)·ε / ratio[r]. Errors shrink
    upward while ε ≤ ratio[r] and downward after that, so each score is reached from its safe end.
    """
    ease, chance, gradient, variance = v[_EASE], v[_CHANCE], v[_GRADIENT], v[_VARIANCE]
    hardness = v[_SPARE]
    for i in range(k):
        chance[i], gradient[i], variance[i], hardness[i] = 0.0, v[_TOTALS, i], 0.0, 1 / ease[i]
    for r in range(k - 1):
        ratio, subjects = v[_RATIO, r], v[_SUBJECTS, r]
        inverse = 1 / ratio
        for i in range(k):
            p = (1 - chance[i]) * ease[i] * inverse if ease[i] <= ratio else 0.0
            chance[i] = p
            gradient[i] -= subjects * p
            variance[i] += subjects * p * (1 - p)
    for i in range(k):
        chance[i] = 1.0
    for r in range(k - 2, -1, -1):
        ratio, upper, subjects = v[_RATIO, r], v[_RATIO, r + 1], v[_SUBJECTS, r]
        for i in range(k):
            p = 1 - chance[i] * upper * hardness[i] if ease[i] > ratio else 0.0
            chance[i] = p
            gradient[i] -= subjects * p
            variance[i] += subjects * p * (1 - p)
