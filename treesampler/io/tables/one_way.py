"""The ways in which a file may hold the counts of a single factor."""

import functools
from collections.abc import Iterator

import numpy as np

from treesampler.core.errors import InputError
from treesampler.data.labelled import Counts, numbered
from treesampler.io.tables import signs
from treesampler.io.tables.cells import is_numeric
from treesampler.io.tables.long_readings import COUNT_NAMES, Columns, header_choices
from treesampler.io.tables.readings import Declared, Evidence, Interpretation, to_counts
from treesampler.io.tables.table import Sheet


def one_way_readings(
    table: Sheet, declared: Declared, layouts: list[str]
) -> Iterator[Interpretation]:
    """One row of counts; a row for each level, with its count; or a row for each subject."""
    if declared.trials is not None:
        raise InputError("--trials is for a table with two factors.")
    rows = table.rows
    # Two rows of a word and a number are two levels. A header and such a row would be one.
    across = len(rows) <= 2 and table.width > 1 and all(map(is_numeric, rows[-1][-2:]))
    if not (declared.layout or declared.factors) and declared.count is None:
        _refuse_bare_numbers(table, declared, across)
    if layouts == ["wide"] or (across and "wide" in layouts):
        read = functools.partial(_across, table, declared)
        yield Interpretation("one row of counts", {"layout": ["wide"]}, read, Evidence.CONCLUSIVE)
        return
    for columns in header_choices(table, declared, subjects=False) if "long" in layouts else ():
        yield from _long(columns)
    for columns in header_choices(table, declared, subjects=True) if "subjects" in layouts else ():
        factors = columns.factors(None)
        if not declared.factors and len(factors) > 1:
            factors = [c for c in factors if not signs.distinct(columns.cells[c])]
        if len(factors) == 1 or declared.factors or declared.layout:
            yield columns.reading(factors, None, Evidence.FAIR)


def _refuse_bare_numbers(table: Sheet, declared: Declared, across: bool) -> None:
    """Without labels, counts could pass for the levels."""
    first, below = table.rows[0], table.column(0)[1:]
    if table.width == 1 and all(map(is_numeric, below)) and 2 * len(set(below)) > len(below):
        raise InputError(
            f"{table.name} has one column of numbers, which seldom repeat. If they are counts, add "
            "a column that names their levels. If each is one subject's level, pass --layout "
            "subjects."
        )
    headed = across and below and declared.header_rows is None
    if headed and all(map(is_numeric, first)) and not signs.is_series(first):
        raise InputError(
            f"{table.name} has two rows of numbers. If the first names the levels, pass --layout "
            "wide. If each row is a level and its count, pass --layout long."
        )


def _long(columns: Columns) -> Iterator[Interpretation]:
    declared, table = columns.declared, columns.table
    named = [table.pick(name) for name in declared.factors]
    if declared.count is not None:
        counts = [table.pick(declared.count)]
    else:
        counts = columns.named(COUNT_NAMES) or [
            column
            for column in columns.free
            if column not in named
            and not columns.text[column]
            and not signs.are_surely_shares(columns.heading(column), columns.cells[column])
            and (named or column != columns.free[0] or columns.text[columns.free[-1]])
        ]
    for count in counts:
        others = [column for column in columns.free if column != count]
        factors = named or [c for c in others if columns.text[c]] or others[:1]
        said = declared.layout or declared.count is not None or columns.named(COUNT_NAMES)
        if said or (len(factors) == 1 and signs.distinct(columns.cells[factors[0]])):
            ids = factors and signs.names_ids(columns.heading(factors[0]) or "-")
            sure = said or (not ids and (named or columns.text[factors[0]]))
            yield columns.reading(factors, count, Evidence.CONCLUSIVE if sure else Evidence.FAIR)


def _across(table: Sheet, declared: Declared) -> Counts:
    top = len(table.rows) - 1 if declared.header_rows is None else declared.header_rows
    if top > 1 or len(table.rows) != top + 1:
        raise InputError(f"{table.name}: a wide one-way table is one row of counts, and a header.")
    body = table.with_header() if top else table
    labels = declared.labels
    if labels is None:
        labels = int(not is_numeric(body.rows[0][0]) or (bool(top) and not body.heading(0)))
    ignored = [body.pick(name) for name in declared.ignore]
    columns = [column for column in range(labels, body.width) if column not in ignored]
    levels = [body.heading(column) for column in columns] if top else numbered(len(columns))
    values = to_counts(body, columns)[0].astype(np.int64)
    note = f"Read {table.name} as one row of counts, with {'a' if top else 'no'} header."
    return Counts(values, ["column"], [levels], notes=(note,))
