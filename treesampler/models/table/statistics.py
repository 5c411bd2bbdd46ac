"""The statistics of a table, and the logarithms of factorials that they and the chain need.

Each is a sum of terms of one sign, so that nothing cancels and equal values tie.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln, xlogy

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import inlined, subroutine, unsigned
from treesampler.models.table.family import Family
from treesampler.models.table.strata import Strata

CHI2, G2, PROBABILITY = range(3)

_TABULATED, _BLOCK = 1024, 8
_LOG_FACTORIALS = gammaln(np.arange(_TABULATED) + 1.0)


def _remainders(counts: Ints) -> Floats:
    """log x! − x log x + x: minus the log probability of x under a Poisson law of mean x."""
    x = np.maximum(counts, 1.0)
    series = 1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - 1 / 1188 / x**2) / x**2) / x**2) / x**2
    direct = gammaln(counts + 1.0) - xlogy(counts, counts) + counts
    return np.where(counts < 16, direct, 0.5 * np.log(2 * np.pi * x) + series / x)


_REMAINDERS = _remainders(np.arange(_TABULATED))


class Expected(NamedTuple):
    """The cells that can be filled, and their fitted counts."""

    cells: Ints
    means: Floats
    #: Minus the log probability of the sufficient statistics, where it is known; else 0.
    normaliser: float
    #: Whether the means come from an iteration, whose last digits are noise.
    iterated: bool

    @classmethod
    def of(cls, family: Family, expected: Floats) -> Self:
        cells, normaliser = np.flatnonzero(expected), 0.0
        if family.factorises:
            # Under the fit, the total is Poisson, and given it the margins are multinomial.
            margins = family.level_totals()[: 1 if family.genotypes else None]
            total = margins[0].sum()
            subjects = total // 2 if family.genotypes else total
            normaliser = math.fsum(_remainders(np.concatenate([[subjects], *margins])))
            normaliser -= len(margins) * float(_remainders(np.array(total)))
        return cls(cells, expected[cells], normaliser, not family.factorises)

    @classmethod
    def of_strata(cls, strata: Strata) -> Self:
        expected = strata.expected()
        cells = np.flatnonzero(expected)
        margins = np.concatenate([strata.rows.ravel(), strata.columns.ravel()])
        normaliser = math.fsum(_remainders(margins)) - math.fsum(_remainders(strata.sizes))
        return cls(cells, expected[cells], normaliser, False)


@inlined
def _stirling(x: int) -> float:
    """What Stirling's formula lacks of log x!, for x beyond the tables."""
    return (1 / 12 - 1 / (360.0 * x * x)) / x


@inlined
def _log_factorial(x: int) -> float:
    return float(_LOG_FACTORIALS[x]) if x < _TABULATED else math.lgamma(x + 1.0)


@inlined
def log_factorial_ratio(new: int, old: int) -> float:
    """log(new! / old!), without subtracting two huge numbers."""
    if min(new, old) < _TABULATED:
        return _log_factorial(new) - _log_factorial(old)
    change = new - old
    leading = (old + 0.5) * math.log1p(change / old) + change * (math.log(new) - 1)
    return leading + _stirling(new) - _stirling(old)


@inlined
def _term(code: int, count: int, mean: float) -> float:
    if not count:
        return 2 * mean if code == G2 else mean
    gap = count - mean
    if code == CHI2:
        return gap * gap / mean
    # The gaps add up to 0 in any model that fixes the total; with them, no term is negative.
    deviance = count * math.log1p(gap / mean) - gap
    if code == G2:
        return 2 * deviance
    if count < _TABULATED:
        return deviance + float(_REMAINDERS[count])
    return deviance + 0.5 * math.log(2 * math.pi * count) + _stirling(count)


@subroutine
def measure(code: int, counts: Ints, expected: Expected) -> float:
    """Pearson's X², the deviance G², or the log probability of the table."""
    total = lost = 0.0
    for index, cell in enumerate(expected.cells):
        # Kahan's sum, so that the order of the cells stays within the tolerance of a tie.
        term = _term(code, counts[cell], expected.means[index]) - lost
        lost = (total + term - total) - term
        total += term
    if expected.iterated:
        grain = math.ldexp(1.0, max(0, math.frexp(total)[1]) - 34)
        total = float(np.rint(total / grain)) * grain
    return expected.normaliser - total if code == PROBABILITY else total


@inlined
def pearson(counts: Ints, expected: Expected) -> float:
    """A quicker X² for exact draws. The chains keep `measure`'s, whose last bits stores hold.

    Only the sums of short blocks are compensated, so that the terms need not wait for each other.
    """
    total = lost = 0.0
    for start in range(0, len(expected.cells), _BLOCK):
        block = 0.0
        for index in range(start, min(start + _BLOCK, len(expected.cells))):
            mean = expected.means[unsigned(index)]
            gap = counts[unsigned(expected.cells[unsigned(index)])] - mean
            block += gap * gap / mean
        block -= lost
        lost = (total + block - total) - block
        total += block
    return total
