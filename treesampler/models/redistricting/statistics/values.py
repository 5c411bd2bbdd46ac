"""The built-in statistics' compiled values.

A statistic's code is its *kind*, which is its place in `STATISTICS`, plus `KINDS` times its
election's. Each depends on the plan alone: not on the path to it, nor on its districts' order.
"""

import math
from typing import Any

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.intrinsics import keep_rolled, seldom
from treesampler.kernels.jit import inlined, subroutine, unsigned
from treesampler.models.redistricting.rules.columns import CUT_EDGES, SPLIT_COUNTIES
from treesampler.models.redistricting.rules.group import count_group_districts
from treesampler.models.redistricting.rules.partition import Partition, Rules
from treesampler.models.redistricting.rules.penalties import polsby_popper
from treesampler.models.redistricting.statistics.scores import ONE, Scores, rescore_all

_KIND_BITS = 4
KINDS = 2**_KIND_BITS
#: These follow from the scores and the number of cut edges.
_VARIANCE, _MEAN_MEDIAN, _EFFICIENCY_GAP, _SEATS, _PARTISAN_BIAS, _CUT_EDGES = range(6)
_DECLINATION, _LOPSIDED_WINS, _COMPETITIVE_DISTRICTS = range(6, 9)
#: These need the whole partition.
_SPLIT_COUNTIES, _POLSBY_POPPER, _GROUP_DISTRICTS = range(9, 12)
#: Values are rounded to this, just above their rounding error, so that equal ones tie even at 0.
_GRAIN = 2.0**-46
#: Two equal values can still fall a grain apart. This relative tolerance spans one above 0.00015.
TIE_TOLERANCE = 1e-10
#: A Polsby–Popper score of 1 in fixed point, and the most that one district's can count for. No
#: shape in the plane scores above 1, but a graph that omits the state's border can.
_SCORE, _MOST_SCORE = 2.0**42, 1000.0


@inlined
def _rounded(value: float) -> float:
    return float(np.rint(value * (1 / _GRAIN)) * _GRAIN)


@inlined
def _of_scores(scores: Scores, cut_edges: int, code: int) -> float:
    election, kind = unsigned(code >> _KIND_BITS), code & (KINDS - 1)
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
    if kind >= _PARTISAN_BIAS:
        return _of_each_share(scores.terms[election], kind, scores.settings.competitive_margin)
    scale = 1 / (k * float(ONE))
    if kind == _VARIANCE:
        return _rounded(max(sums.square * scale - (sums.share * scale) ** 2, 0.0))
    low, high = unsigned((k + 1) >> 1), unsigned((k + 2) >> 1)
    middle = scores.ranking[election, low].share + scores.ranking[election, high].share
    return _rounded(sums.share * scale - middle * (0.5 / ONE))


@subroutine
def _of_each_share(terms: Any, kind: int, margin: float) -> float:
    """The statistics that look at every district."""
    seldom()
    k = len(terms) - 1
    sums, found = terms[k], 0
    if kind == _PARTISAN_BIAS:
        for district in range(k):
            # By more than the rounding, so that a district exactly at the mean is not above it.
            found += (terms[district].share - 2) * k > sums.share
        return float(found / k - 0.5)
    if kind == _COMPETITIVE_DISTRICTS:
        for district in range(k):
            # With room for the rounding, so that a district exactly at the margin is within it.
            found += abs(terms[district].share - ONE // 2) <= margin * ONE + 2
        return float(found)
    won, lost, shares_won = sums.won, k - sums.won, 0
    for district in range(k):
        shares_won += terms[district].share * terms[district].won
    # The mean distance from ½ of the districts won, and of the rest; 0 if there are none.
    above = (shares_won - won * (ONE // 2)) / (max(won, 1) * float(ONE))
    below = (lost * (ONE // 2) - (sums.share - shares_won)) / (max(lost, 1) * float(ONE))
    if kind == _LOPSIDED_WINS:
        return _rounded(above - below)
    # A side's angle tends to a right angle as its share of the seats tends to 0.
    rise = math.atan(above * k / won) if won else math.pi / 2
    fall = math.atan(below * k / lost) if lost else math.pi / 2
    return _rounded((rise - fall) * (2 / math.pi))


@inlined
def _of_partition(partition: Partition, scores: Scores, kind: int) -> float:
    totals = partition.totals
    if kind == _SPLIT_COUNTIES:
        return float(partition.counts[SPLIT_COUNTIES])
    if kind == _GROUP_DISTRICTS:
        return float(count_group_districts(scores.settings.group, totals))
    total = 0
    for district in range(len(totals)):
        score = polsby_popper(totals, district, scores.settings.shape_factor)
        total += int(min(score, _MOST_SCORE) * _SCORE)
    return total / (len(totals) * _SCORE)


@inlined
def needs_partition(code: int) -> bool:
    return bool(code & (KINDS - 1) >= _SPLIT_COUNTIES)


@inlined
def write_from_scores(
    scores: Scores, cut_edges: int, codes: Ints, out: Floats, sample: int
) -> None:
    """As `write_statistics`, from scores that are up to date, if no code `needs_partition`."""
    for row in range(len(codes)):
        keep_rolled()
        out[row, sample] = _of_scores(scores, cut_edges, codes[row])


@subroutine
def write_statistics(
    rules: Rules, partition: Partition, scores: Scores, codes: Ints, out: Floats, sample: int
) -> None:
    """Write the statistics ``codes`` in one column of ``out``."""
    if len(codes):
        rescore_all(partition.totals, scores)
    for row in range(len(codes)):
        if needs_partition(codes[row]):
            out[row, sample] = _of_partition(partition, scores, codes[row])
        else:
            out[row, sample] = _of_scores(scores, partition.counts[CUT_EDGES], codes[row])
