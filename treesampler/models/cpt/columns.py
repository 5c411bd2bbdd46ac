"""Columns of data: their checks, and their scaling for least squares."""

from collections.abc import Callable

import numpy as np
import numpy.typing as npt

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats


def columns(values: npt.ArrayLike, name: str, rows: int | None = None) -> Floats:
    """A matrix with a row for each observation; a vector is one column."""
    array = np.atleast_1d(checks.numbers_in(values, name))
    if array.ndim > 2:
        raise InputError(f"{name} must have one or two dimensions, not {array.ndim}.")
    if not len(array):
        raise InputError(f"{name} is empty.")
    if rows is not None and len(array) != rows:
        raise InputError(f"{name} has {len(array):,} rows, but there are {rows:,} observations.")
    return array if array.ndim == 2 else array[:, None]


def column(values: npt.ArrayLike, name: str, rows: int | None = None) -> Floats:
    """A vector with a number for each observation."""
    array = columns(values, name, rows)
    if array.shape[1] != 1:
        raise InputError(f"{name} must be one column, not {array.shape[1]}.")
    return array[:, 0]


def per_row(values: npt.ArrayLike, name: str, rows: int) -> Floats:
    """As `column`, but one number stands for all rows."""
    array = column(values, name)
    return np.full(rows, array[0]) if len(array) == 1 else column(array, name, rows)


def standardiser(known: Floats) -> Callable[[Floats], Floats]:
    """A map to an intercept and columns of like size, so that units do not decide the rank."""
    low, spread = known.min(axis=0), np.ptp(known, axis=0)
    spread[spread == 0] = 1
    return lambda z: np.column_stack([np.ones(len(z)), (z - low) / spread])
