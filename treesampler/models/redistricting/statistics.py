"""The built-in statistics, kept up to date as districts change.

Each district's terms are rounded to fixed point before they are summed, so a value depends on the
plan alone: not on the path to it, nor on the order of its districts.
"""

import math
from typing import NamedTuple

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import inlined, unsigned
from treesampler.models.redistricting.ledger import CUT_EDGES, VOTES, Ledger


class Meaning(NamedTuple):
    #: The tail that goes against the first party.
    tail: str
    large: str
    small: str


STATISTICS = {
    "variance": Meaning(
        "greater", "voters packed into lopsided districts", "districts unusually alike"
    ),
    "mean-median": Meaning(
        "greater", "a median district skewed against {0}", "a median district skewed towards {0}"
    ),
    "efficiency-gap": Meaning("greater", "more {0} votes wasted", "fewer {0} votes wasted"),
    "seats": Meaning("less", "more seats for {0}", "fewer seats for {0}"),
    "partisan-bias": Meaning("less", "a bias towards {0}", "a bias against {0}"),
    "cut-edges": Meaning("greater", "longer boundaries", "shorter boundaries"),
}
#: A statistic's code is its place in `STATISTICS`, plus this times its election's.
CODES_PER_ELECTION = 8
_VARIANCE, _MEAN_MEDIAN, _EFFICIENCY_GAP, _SEATS, _PARTISAN_BIAS, _CUT_EDGES = range(6)
# A district's terms.
_SHARE, _SQUARE, _WON, _WASTE, _VOTES, _VOTELESS = range(6)
#: A share of 1 in fixed point. The shares of 2,000 districts still fit in 63 bits.
_ONE = 2**52
#: Values are rounded to this, just above their rounding error, so that equal ones tie even at 0.
_GRAIN = 2.0**-46


class Scores(NamedTuple):
    #: By election, district and term; the last district is their sum.
    terms: Ints
    #: By election: the districts from the least share to the greatest, and each one's place there.
    order: Ints
    rank: Ints


def new_scores(elections: int, districts: int) -> Scores:
    order = np.tile(np.arange(districts), (elections, 1))
    terms = np.zeros((elections, districts + 1, 6), np.int64)
    return Scores(terms, order, order.copy())


@inlined
def _set(scores: Scores, election: int, district: int, term: int, value: int) -> None:
    terms = scores.terms
    terms[election, terms.shape[1] - 1, term] += value - terms[election, district, term]
    terms[election, district, term] = value


@inlined
def _place(scores: Scores, election: int, district: int, place: int) -> None:
    scores.order[election, place], scores.rank[election, district] = district, place


@inlined
def _share_at(scores: Scores, election: int, place: int) -> int:
    share: int = scores.terms[election, unsigned(scores.order[election, place]), _SHARE]
    return share


@inlined
def rescore(ledger: Ledger, scores: Scores, district: int) -> None:
    """Bring a district's terms up to date with its totals."""
    for election in range(len(scores.terms)):
        first = ledger.totals[district, VOTES + 2 * election]
        second = ledger.totals[district, VOTES + 2 * election + 1]
        share = first / max(first + second, 1)
        fixed = int(share * _ONE)
        # Twice the first party's wasted votes less the second's. In a tie both waste them all.
        waste = 3 * first - second if first < second else (first - 3 * second) * (first > second)
        _set(scores, election, district, _SHARE, fixed)
        _set(scores, election, district, _SQUARE, int(share * share * _ONE))
        _set(scores, election, district, _WON, int(first > second))
        _set(scores, election, district, _WASTE, waste)
        _set(scores, election, district, _VOTES, first + second)
        _set(scores, election, district, _VOTELESS, int(first + second == 0))
        place, last = scores.rank[election, district], scores.order.shape[1] - 1
        while place > 0 and _share_at(scores, election, place - 1) > fixed:
            _place(scores, election, scores.order[election, place - 1], place)
            place -= 1
        while place < last and _share_at(scores, election, place + 1) < fixed:
            _place(scores, election, scores.order[election, place + 1], place)
            place += 1
        _place(scores, election, district, place)


@inlined
def rescore_all(ledger: Ledger, scores: Scores) -> None:
    for district in range(len(ledger.totals)):
        rescore(ledger, scores, unsigned(district))


@inlined
def _value(ledger: Ledger, scores: Scores, code: int) -> float:
    election, kind = code >> 3, code & (CODES_PER_ELECTION - 1)
    if kind == _CUT_EDGES:
        return float(ledger.counts[CUT_EDGES])
    k, terms = len(ledger.totals), scores.terms
    if kind == _SEATS:
        return float(terms[election, k, _WON])
    if kind == _EFFICIENCY_GAP:
        return float(terms[election, k, _WASTE] / (2 * terms[election, k, _VOTES]))
    if terms[election, k, _VOTELESS]:
        return math.nan
    total = terms[election, k, _SHARE]
    if kind == _PARTISAN_BIAS:
        above = 0
        for district in range(k):
            # By more than the rounding, so that a district exactly at the mean is not above it.
            above += (terms[election, district, _SHARE] - 2) * k > total
        return above / k - 0.5
    scale = 1 / (k * float(_ONE))
    if kind == _VARIANCE:
        value = max(terms[election, k, _SQUARE] * scale - (total * scale) ** 2, 0.0)
    else:
        middle = _share_at(scores, election, (k - 1) >> 1) + _share_at(scores, election, k >> 1)
        value = total * scale - middle * (0.5 / _ONE)
    return float(np.rint(value * (1 / _GRAIN)) * _GRAIN)


@inlined
def measure(
    ledger: Ledger, scores: Scores, codes: Ints, out: Floats, sample: int, moved: bool
) -> None:
    """Write a sample's statistics, which are the last one's unless the plan has moved."""
    for row in range(len(codes)):
        if moved:
            out[row, sample] = _value(ledger, scores, codes[row])
        else:
            out[row, sample] = out[row, sample - 1]
