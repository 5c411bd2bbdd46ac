"""The statistics: each is |cor(X − centre, response)|, for a centre and a response of its own."""

import math
from typing import NamedTuple

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.kernels.jit import inlined, loop
from treesampler.models.cpt.columns import unit_residuals

#: By name, in the order of their codes: what a large value means, and what a small one does.
STATISTICS = {
    "residual-correlation": (
        "X and Y are more closely related than Z explains",
        "X and Y are less closely related than Z explains",
    ),
    "correlation": ("X and Y are strongly correlated", "X and Y are weakly correlated"),
}

#: Discrete data gives equal correlations from sums in different orders. On this grid they tie.
GRID = 2.0**40


class Contrasts(NamedTuple):
    """A row for each statistic. Neither array depends on X."""

    centres: Floats
    #: Each has mean 0, and length 1 unless it is all 0.
    responses: Floats


def contrasts_of(y: Floats, z: Floats | None, mean: Floats | None) -> Contrasts:
    """Prepare both statistics, from the law's mean and the covariates where they are known."""
    n = len(y)
    nothing = np.empty((n, 0))
    covariates = [nothing] if mean is None else [mean]
    # A regression on very many columns would use up the rows that the test needs.
    if z is not None and (mean is None or 2 * z.shape[1] <= n):
        covariates.append(z)
    return Contrasts(
        np.array([np.zeros(n) if mean is None else mean, np.zeros(n)]),
        np.array([unit_residuals(y, np.column_stack(covariates)), unit_residuals(y, nothing)]),
    )


@inlined
def _correlation(x: Floats, contrasts: Contrasts, code: int) -> float:
    centres, responses = contrasts
    # Measured from the first row, so that a large common offset does not cancel digits away.
    origin = x[0] - centres[code, 0]
    total = squares = product = 0.0
    for row in range(len(x)):
        value = x[row] - centres[code, row] - origin
        total += value
        squares += value * value
        product += value * responses[code, row]
    spread = squares - total * total / len(x)
    return np.rint(abs(product) / math.sqrt(spread) * GRID) / GRID if spread > 0 else 0.0


@loop
def measure(x: Floats, contrasts: Contrasts, codes: Ints, out: Floats, sample: int) -> None:
    """Write the statistics ``codes`` of x in one column of ``out``."""
    for row in range(len(codes)):
        out[row, sample] = _correlation(x, contrasts, codes[row])
