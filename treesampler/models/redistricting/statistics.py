"""The built-in statistics, kept up to date as districts change.

Each district's terms are rounded to fixed point before they are summed, so a value depends on the
plan alone: not on the path to it, nor on the order of its districts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.intrinsics import keep_rolled
from treesampler.kernels.jit import inlined, subroutine, unsigned
from treesampler.models.redistricting.ledger import VOTES, Ledger, Rules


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
#: A district's votes, its terms, and its rung on the ladder.
_TERMS = np.dtype(
    [(name, "i8") for name in ("first", "second", "share", "square", "won", "waste", "voteless")]
    + [("rung", "u8")]
)
_RUNG = np.dtype([("share", "i8"), ("district", "u8")])
#: A share of 1 in fixed point. The shares of 2,000 districts still fit in 63 bits.
_ONE = 2**52
#: Values are rounded to this, just above their rounding error, so that equal ones tie even at 0.
_GRAIN = 2.0**-46
#: Two equal values can still fall a grain apart. This relative tolerance spans one above 0.00015.
TIE_TOLERANCE = 1e-10


class Scores(NamedTuple):
    #: By election and district; the last district has the sum of their terms.
    terms: Any
    #: By election: the districts from the least share to the greatest, between two stops.
    ladder: Any


def new_scores(elections: int, districts: int) -> Scores:
    terms = np.zeros((elections, districts + 1), _TERMS)
    ladder = np.zeros((elections, districts + 2), _RUNG)
    terms["rung"] = np.arange(1, districts + 2)
    ladder["district"][:, 1:] = np.arange(districts + 1)
    ladder["share"][:, -1] = _ONE
    return Scores(terms, ladder)


@inlined
def _rescore(scores: Scores, election: int, district: int, first: int, second: int) -> None:
    """Give a district these votes, and bring the terms and the ladder up to date."""
    own = scores.terms[election, district]
    sums = scores.terms[election, unsigned(scores.terms.shape[1] - 1)]
    part = first / max(first + second, 1)
    share, square = int(part * _ONE), int(part * part * _ONE)
    won, lost, voteless = int(first > second), int(first < second), int(first + second == 0)
    # Twice the first party's wasted votes less the second's. In a tie both waste them all.
    waste = lost * (3 * first - second) + won * (first - 3 * second)
    sums.share, own.share = sums.share + share - own.share, share
    sums.square, own.square = sums.square + square - own.square, square
    sums.won, own.won = sums.won + won - own.won, won
    sums.waste, own.waste = sums.waste + waste - own.waste, waste
    sums.voteless, own.voteless = sums.voteless + voteless - own.voteless, voteless
    own.first, own.second = first, second
    ladder, rung = scores.ladder, unsigned(own.rung)
    while ladder[election, unsigned(rung - 1)].share > share:
        rung = _change_places(scores, election, rung, unsigned(rung - 1))
    while ladder[election, unsigned(rung + 1)].share < share:
        rung = _change_places(scores, election, rung, unsigned(rung + 1))
    ladder[election, rung].share, ladder[election, rung].district, own.rung = share, district, rung


@inlined
def _change_places(scores: Scores, election: int, vacant: int, taken: int) -> int:
    scores.ladder[election, vacant] = scores.ladder[election, taken]
    scores.terms[election, scores.ladder[election, vacant].district].rung = vacant
    return taken


@subroutine
def rescore_all(ledger: Ledger, scores: Scores) -> None:
    for election in range(len(scores.terms)):
        sums = scores.terms[election, len(ledger.totals)]
        sums.first = sums.second = 0
        for district in range(len(ledger.totals)):
            first = ledger.totals[district, VOTES + 2 * election]
            second = ledger.totals[district, VOTES + 2 * election + 1]
            _rescore(scores, election, district, first, second)
            sums.first, sums.second = sums.first + first, sums.second + second


@inlined
def rescore_move(rules: Rules, scores: Scores, unit: int, old: int, new: int) -> None:
    for election in range(len(scores.terms)):
        first = rules.amounts[unit, unsigned(VOTES + 2 * election)]
        second = rules.amounts[unit, unsigned(VOTES + 2 * election + 1)]
        giver, taker = scores.terms[election, old], scores.terms[election, new]
        _rescore(scores, election, old, giver.first - first, giver.second - second)
        _rescore(scores, election, new, taker.first + first, taker.second + second)


@inlined
def _value(scores: Scores, cut_edges: int, code: int) -> float:
    election, kind = unsigned(code >> 3), code & (CODES_PER_ELECTION - 1)
    if kind == _CUT_EDGES:
        return float(cut_edges)
    k = scores.terms.shape[1] - 1
    sums = scores.terms[election, unsigned(k)]
    if kind == _SEATS:
        return float(sums.won)
    if kind == _EFFICIENCY_GAP:
        return float(sums.waste / (2 * (sums.first + sums.second)))
    if sums.voteless:
        return math.nan
    if kind == _PARTISAN_BIAS:
        above = 0
        for district in range(k):
            # By more than the rounding, so that a district exactly at the mean is not above it.
            above += (scores.terms[election, district].share - 2) * k > sums.share
        return float(above / k - 0.5)
    scale = 1 / (k * float(_ONE))
    if kind == _VARIANCE:
        value = max(sums.square * scale - (sums.share * scale) ** 2, 0.0)
    else:
        low, high = unsigned((k + 1) >> 1), unsigned((k + 2) >> 1)
        middle = scores.ladder[election, low].share + scores.ladder[election, high].share
        value = sums.share * scale - middle * (0.5 / _ONE)
    return float(np.rint(value * (1 / _GRAIN)) * _GRAIN)


@inlined
def measure(scores: Scores, cut_edges: int, codes: Ints, out: Floats, sample: int) -> None:
    """Write the statistics ``codes`` in one column of ``out``."""
    for row in range(len(codes)):
        keep_rolled()
        out[row, sample] = _value(scores, cut_edges, codes[row])
