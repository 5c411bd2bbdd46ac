"""Columns of data: a number for each row, and scaling for least squares."""

from collections.abc import Callable

import numpy as np
import numpy.typing as npt

from treesampler.core.checks import column
from treesampler.core.kernel import Floats


def per_row(values: npt.ArrayLike, name: str, rows: int) -> Floats:
    """As `column`, but one number stands for all rows."""
    array = column(values, name)
    return np.full(rows, array[0]) if len(array) == 1 else column(array, name, rows)


def standardiser(known: Floats) -> Callable[[Floats], Floats]:
    """A map to an intercept and columns of like size, so that units do not decide the rank."""
    low, spread = known.min(axis=0), np.ptp(known, axis=0)
    spread[spread == 0] = 1
    return lambda z: np.column_stack([np.ones(len(z)), (z - low) / spread])
