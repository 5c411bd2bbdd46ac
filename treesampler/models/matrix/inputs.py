"""A user's array or frame, checked: the matrix, its rows' groups, and its strata."""

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError, find_name, first_few
from treesampler.core.kernel import Ints
from treesampler.data import labelled
from treesampler.data.totals import is_total
from treesampler.models.matrix.packed import Matrix, pack, unpack

#: A sparse matrix is made dense, at a byte for each cell.
_MOST_SPARSE_CELLS = 2 * 10**9
_MOST_LISTED_LABELS = 10_000


@dataclass(frozen=True, eq=False)
class MatrixInput:
    """A checked matrix, and what a result says of it."""

    values: Matrix
    rows: list[str]
    columns: list[str]
    #: Each row's group, numbered from 0.
    groups: Ints | None
    #: The axis that has strata, and the stratum of each of its lines, numbered from 0.
    strata: tuple[int, Ints] | None
    #: Whether it was a list of sightings.
    listed: bool
    read: tuple[str, ...]
    facts: dict[str, Any]
    warnings: tuple[str, ...]


def matrix_input(
    data: Any, groups: Any = None, strata: Sequence[Any] = (None, None)
) -> MatrixInput:
    """Check an array, a sparse matrix, a frame, or what `read_matrix` returned."""
    notes: tuple[str, ...] = ()
    aside: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    data, groups = _split_off(data, groups, "groups")
    data, by_row = _split_off(data, strata[0], "row_strata")
    by_column = strata[1]
    values = checked_matrix(data)
    if isinstance(data, labelled.Matrix):
        rows, columns, labelled_axes = data.rows, data.columns, True
        notes, aside, doubts = data.notes, data.set_aside, data.warnings
        groups = _either(groups, data.groups, "groups")
        by_row = _either(by_row, data.row_strata, "row_strata")
        by_column = _either(by_column, data.column_strata, "column_strata")
    elif _is_frame(data):
        rows, columns, labelled_axes = (
            list(map(str, data.index)),
            list(map(str, data.columns)),
            True,
        )
        doubts = tuple(
            f"{label!r} looks like totals, yet is part of the matrix. If it is, drop it."
            for label in dict.fromkeys(filter(is_total, (rows[-1], columns[-1])))
        )
    else:
        rows, columns = (list(map(str, range(size))) for size in values.shape)
        labelled_axes = False
    ones = int(values.sum(dtype=np.int64))
    read = [
        *notes,
        f"The matrix has {len(rows):,} rows ({first_few(rows, 4)}) and {len(columns):,} columns "
        f"({first_few(columns, 4)}), with {ones:,} ones.",
    ]
    if aside:
        read.append(f"Set aside: column {first_few(list(map(repr, aside)), 12)}.")
    facts: dict[str, Any] = {
        "shape": list(values.shape),
        "total": ones,
        "rows": rows[:_MOST_LISTED_LABELS],
        "columns": columns[:_MOST_LISTED_LABELS],
        "set_aside": list(aside),
    }
    if by_row is not None and by_column is not None:
        raise InputError("Give strata of the rows or of the columns, not both.")
    found = {}
    labellings = {"groups": groups, "row_strata": by_row, "column_strata": by_column}
    for name, given in labellings.items():
        if given is None:
            continue
        noun, lines = ("column", columns) if name == "column_strata" else ("row", rows)
        given, more = _in_order(given, lines if labelled_axes else None, name, noun)
        numbered = found[name] = _numbered(given, len(lines), name, noun)
        names = np.asarray(given, object)[np.unique(numbered, return_index=True)[1]]
        sizes = dict(zip(map(str, names), np.bincount(numbered).tolist(), strict=True))
        listed = first_few([f"{label} ({size:,})" for label, size in sizes.items()], 8)
        read.append(f"The {name.rpartition('_')[2]} of the {noun}s are {listed}.")
        facts[name], doubts = sizes, doubts + more
    axes = enumerate(("row_strata", "column_strata"))
    stratified = next(((axis, found[name]) for axis, name in axes if name in found), None)
    sightings = isinstance(data, labelled.Matrix) and data.layout == "sightings"
    return MatrixInput(
        values,
        rows,
        columns,
        found.get("groups"),
        stratified,
        sightings,
        tuple(read),
        facts,
        doubts,
    )


def _either(given: Any, read: Any, name: str) -> Any:
    if given is not None and read is not None:
        checks.unused(f"{name} is given, so those that were read from the file are not used.")
    return read if given is None else given


def _is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "index")


def _in_order(groups: Any, rows: Any, name: str, noun: str) -> tuple[Any, tuple[str, ...]]:
    """Match a series or a dict to the rows, or the columns, by their labels if they have any."""
    if not hasattr(groups, "items") or _is_frame(groups):
        return groups, ()
    if rows is None:
        if isinstance(groups, Mapping):
            raise InputError(f"{name} is a dict, but the {noun}s have no labels. Give a list.")
        return groups, ()
    keys, rows = [str(key) for key, _ in groups.items()], list(map(str, rows))
    labels = [label for _, label in groups.items()]
    if keys == rows:
        return labels, ()
    by_key = dict(zip(keys, labels, strict=True))
    lacking = [row for row in rows if row not in by_key]
    if not lacking and len(by_key) == len(keys):
        return [by_key[row] for row in rows], ()
    counted = [str(number) for number in range(len(rows))]
    if len(keys) == len(rows) and counted in (keys, rows) and not isinstance(groups, Mapping):
        # One of the two has no labels of its own. If those of the other are numbers, it is unclear.
        doubt = f"The index of {name} is not that of the data, so they are matched by position."
        return labels, (doubt,) if len(lacking) < len(rows) else ()
    problem = f"lacks the {noun}(s) {first_few(lacking)}" if lacking else "repeats a label"
    raise InputError(
        f"The index of {name} {problem}. Give it the data's labels, or a list in their order."
    )


def _split_off(data: Any, groups: Any, name: str) -> tuple[Any, Any]:
    """If ``groups`` names a column of a frame, take that column out of the data."""
    if groups is None or (isinstance(groups, Iterable) and not isinstance(groups, str)):
        return data, groups
    if isinstance(data, labelled.Matrix):
        argument = "group" if name == "groups" else "strata"
        raise InputError(f"To take {name} from a file, give read_matrix {argument}={groups!r}.")
    if not hasattr(data, "columns"):
        raise InputError(
            f"{name} is {groups!r}, but the data has no named columns. Give one label for each row."
        )
    columns = {str(column): column for column in data.columns}
    column = columns[find_name(str(groups), columns, "The data has no column")]
    return data.drop(columns=column), data[column]


def checked_matrix(data: Any) -> Matrix:
    """A new 0/1 array that equals the data."""
    if hasattr(data, "toarray"):
        data = _dense(data)
    if np.ma.is_masked(data):
        raise InputError(
            f"data is masked at {np.argwhere(data.mask)[0].tolist()}, but the test needs every "
            "cell. Fill it in, or drop the row or column."
        )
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
        if _is_frame(data):
            row, column = list(data.index)[row], list(data.columns)[column]
        raise InputError(
            f"data has {value!r} in row {row!r}, column {column!r}, but a binary matrix holds only "
            "0 and 1. Correct it, or drop the row or column; for abundances, give data > 0."
        )
    return unpack(pack(cells), cells.shape[1])


def _dense(data: Any) -> Any:
    if math.prod(data.shape) > _MOST_SPARSE_CELLS:
        raise InputError(f"data has more than {_MOST_SPARSE_CELLS:,} cells, counting its zeros.")
    stored = data.tocsr(copy=True)
    stored.sum_duplicates()
    return (stored.astype(np.uint8) if np.isin(stored.data, (0, 1)).all() else stored).toarray()


def _is_bit(value: object) -> bool:
    return isinstance(value, numbers.Real | np.bool_) and value in (0, 1)


def _numbered(groups: Any, rows: int, name: str, noun: str) -> Ints:
    """Number the labels from 0, in order of appearance."""
    labels = np.asarray(groups.tolist() if np.ma.isMaskedArray(groups) else groups, object)
    if labels.shape != (rows,):
        raise InputError(
            f"{name} must have one label for each of the {rows} {noun}s; its shape is "
            f"{labels.shape}."
        )
    known: dict[object, int] = {}
    for row, label in enumerate(labels):
        if not isinstance(label, Hashable) or labelled.is_absent(label):
            raise InputError(f"{name} has no label for {noun} {row}. Give it one, or drop it.")
        known.setdefault(label, len(known))
    if len(known) < 2:
        raise InputError(f"{name} must have at least two labels, but all are {labels[0]!r}.")
    return np.array([known[label] for label in labels], np.int64)
