"""Choosing s and L. Nothing here sees X0: a choice that did would break exchangeability."""

import math

import numpy as np

from treesampler.models.acss.kernel import RedrawKernel


def tune(kernel: RedrawKernel, redraw: int | None, rng: np.random.Generator) -> None:
    """Set the s, unless it is given, at which a step changes most observations; then suggest L."""
    n = kernel.shape[0]
    for _ in range(100):
        state = kernel.simulate(rng)
        if kernel.log_weight(state) > -math.inf:
            break
    # Simulated data has a gradient of about √n, which the chain must first work off.
    kernel.redraw = redraw or 1
    cursor = kernel.begin(state, rng)
    kernel.advance(cursor, kernel.pilot_steps // 2 + 20 * math.isqrt(n), False)
    state, best, best_rate = kernel.current(cursor), kernel.redraw, 0.0
    for size in [redraw] if redraw else [2**power for power in range(n.bit_length())]:
        kernel.redraw = size
        cursor = kernel.begin(state, rng)
        kernel.advance(cursor, kernel.pilot_steps, False)
        rate = cursor.changed[0] / kernel.pilot_steps
        if rate < best_rate:
            break
        if rate > best_rate:
            best, best_rate = size, rate
    kernel.redraw = best
    kernel.suggested_steps = math.ceil(2 * n / max(best_rate, 0.01))
