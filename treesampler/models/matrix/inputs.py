"""A user's array or frame, checked: the matrix, and each row's group."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from treesampler.core.errors import InputError, find_name
from treesampler.core.kernel import Ints
from treesampler.models.matrix.packed import Matrix, pack, unpack


def split_off_groups(data: Any, groups: Any) -> tuple[Any, Any]:
    """If ``groups`` names a column of a frame, take that column out of the data."""
    if groups is None or (isinstance(groups, Iterable) and not isinstance(groups, str)):
        return data, groups
    if not hasattr(data, "columns"):
        raise InputError(
            f"groups is {groups!r}, but the data has no named columns. Give one label for each row."
        )
    columns = {str(column): column for column in data.columns}
    column = columns[find_name(str(groups), columns, "The data has no column")]
    return data.drop(columns=column), data[column]


def checked_matrix(data: Any) -> Matrix:
    """A new 0/1 array that equals the data."""
    try:
        cells = np.asarray(data)
    except ValueError as error:
        raise InputError("data must be a matrix, with rows of equal length.") from error
    if cells.ndim != 2 or min(cells.shape) < 2:
        raise InputError(
            f"data must be a matrix of at least two rows and two columns; its shape is "
            f"{cells.shape}."
        )
    if cells.dtype.kind in "biuf":
        valid = (cells == 0) | (cells == 1)
    else:
        cells = np.asarray(data, object)
        valid = np.vectorize(_is_bit, [bool])(cells)
    if not valid.all():
        row, column = divmod(int(valid.argmin()), cells.shape[1])
        value = cells.item(row, column)
        if hasattr(data, "columns") and hasattr(data, "index"):
            row, column = list(data.index)[row], list(data.columns)[column]
        raise InputError(
            f"data has {value!r} in row {row!r}, column {column!r}, but a binary matrix holds only "
            "0 and 1. Correct it, or drop the row or column."
        )
    return unpack(pack(cells), cells.shape[1])


def _is_bit(value: object) -> bool:
    return isinstance(value, numbers.Real | np.bool_) and value in (0, 1)


def group_numbers(groups: Any, rows: int) -> Ints:
    """Number the labels from 0, in order of appearance."""
    labels = np.asarray(groups, object)
    if labels.shape != (rows,):
        raise InputError(
            f"groups must have one label for each of the {rows} rows; its shape is {labels.shape}."
        )
    known: dict[object, int] = {}
    for row, label in enumerate(labels):
        # NaN is unequal to itself, and pandas' NA compares to NA.
        if label is None or str(label == label) != "True":
            raise InputError(f"groups has no label for row {row}. Give it one, or drop the row.")
        known.setdefault(label, len(known))
    if len(known) < 2:
        raise InputError(f"groups must have at least two labels, but all are {labels[0]!r}.")
    return np.array([known[label] for label in labels], np.int64)
