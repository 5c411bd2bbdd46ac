"""The ways in which a file may be a wide table."""

import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from treesampler.core.errors import InputError, first_few
from treesampler.data.labelled import as_numbers
from treesampler.data.totals import is_total, may_be_total
from treesampler.io.tables import signs
from treesampler.io.tables.cells import (
    is_missing,
    is_numeric,
    is_text,
    mostly_text,
    names_row_labels,
)
from treesampler.io.tables.readings import Declared, Evidence, Interpretation
from treesampler.io.tables.table import Sheet
from treesampler.io.tables.wide import Wide, read_wide
from treesampler.io.text import quoted

_MOST_HEADER_ROWS = 8
#: Enough rows to tell a column of words from one of numbers.
_SAMPLE = 200
_EVENTS = re.compile(r"events?|success(es)?|cases|deaths?|dead|respon(ses|ders)|positives?", re.I)


class Choice(NamedTuple):
    """A number of header rows or of label columns that the file allows."""

    number: int
    #: Why there is a choice, for the message.
    description: str = ""
    evidence: Evidence = Evidence.FAIR
    usual: bool = True


def wide_readings(table: Sheet, declared: Declared) -> Iterator[Interpretation]:
    table = _with_merged_header(table)
    for rows in _header_choices(table, declared):
        last = _labels_last(table, rows.number, declared)
        for labels in [Choice(0)] if last else _label_choices(table, rows.number, declared):
            wide = Wide(table, rows.number, labels.number, last)
            flags = {
                "layout": ["wide"],
                "header-rows": [str(rows.number)],
                "labels": [str(labels.number)],
            }
            for said, more, aside, trials in _column_choices(wide, declared):
                parts = filter(None, [rows.description, labels.description, said])
                yield Interpretation(
                    " ".join(["a wide table", " and ".join(parts)]).strip(),
                    flags | more,
                    functools.partial(read_wide, wide, aside, trials, declared.genotypes),
                    min(rows.evidence, labels.evidence),
                    usual=rows.usual and labels.usual and trials is None and "ignore" not in more,
                )


def _labels_last(table: Sheet, top: int, declared: Declared) -> int | None:
    """The last column, if it repeats the other headings, as the labels of a table of pairs do."""
    *headings, _ = table.rows[0]
    cells, last = table.column(-1)[1:], table.width - 1
    if top != 1 or declared.labels or len(cells) != last or not all(map(is_text, cells)):
        return None
    alike = sorted(map(str.casefold, cells)) == sorted(map(str.casefold, headings))
    return last if alike and not table.with_header().is_among(last, declared.ignore) else None


def _with_merged_header(table: Sheet) -> Sheet:
    """Take back the titles that are the upper rows of a header, whose cells span columns."""
    for line, row in reversed(table.above):
        if len(row) < table.width or any(row[table.width :]) or not any(row[1:]):
            break
        below = table.rows[0][1:]
        if signs.distinct(below) and row[0]:
            break
        table = replace(table, rows=[row[: table.width], *table.rows], lines=[line, *table.lines])
    return table


def _weighed(found: int, number: int, labels: str, counts: str, usual: bool) -> list[Choice]:
    """The choices for a row or column of numbers, given the signs that they are labels."""
    as_counts, as_labels = Choice(number, counts, usual=usual), Choice(number + 1, labels)
    if found > 2:
        return [as_labels]
    if found == 2:
        return [as_labels._replace(usual=usual), as_counts._replace(evidence=Evidence.WEAK)]
    return (
        [as_counts, as_labels._replace(usual=False)]
        if found
        else [as_counts._replace(description="")]
    )


def _header_choices(table: Sheet, declared: Declared) -> list[Choice]:
    rows = table.rows
    if declared.header_rows is not None:
        return [Choice(declared.header_rows)]
    last, sample = rows[-1], rows[-_SAMPLE:]
    numeric = [
        column
        for column in range(table.width)
        if is_numeric(last[column]) or not mostly_text(row[column] for row in sample)
    ]
    top = _plain_header(rows, numeric, declared)
    if len(rows) - top < 3:
        return [Choice(top)]
    start = max(declared.labels or 0, next((c for c in numeric if c), 1))
    corner, cells = rows[top][0], [rows[top][c] for c in numeric if c >= start]
    if len(cells) < 2 or not all(map(is_numeric, cells)):
        return [Choice(top)]
    rest = [cell for row in rows[top + 1 : _SAMPLE] for cell in row[start:]]
    if is_numeric(corner) or declared.labels == 0:  # Nothing but its numbers sets the row apart.
        cells = rows[top]
        found = 0 if top or declared.genotypes else min(1, signs.label_signs(cells, None, rest))
    elif top:
        found = _second_header_signs(cells, [row[0] for row in rows[top:]])
    elif len({re.sub(r"\d+", "0", row[0]) for row in rows}) == 1:  # As in plot 1, plot 2, ...
        found = 0
    else:
        found = signs.label_signs(cells, corner, rest, [row[0] for row in sample[1:]])
    shown = f"{'next' if top else 'first'} row ({first_few(cells, 3)})"
    usual = bool(top) or not signs.is_series(cells)
    return _weighed(found, top, f"whose {shown} holds labels", f"whose {shown} holds counts", usual)


def _plain_header(rows: list[list[str]], numeric: list[int], declared: Declared) -> int:
    """Count the rows that cannot be counts."""
    for top, row in enumerate(rows[1 : min(_MOST_HEADER_ROWS, len(rows) - 2)], 1):
        # The row on which R and pandas name the factors of the rows.
        start = sum(map(bool, row))
        if start <= len(row) - 2 and all(map(is_text, row[:start])) and not declared.genotypes:
            merged = top > 1 and not signs.distinct(rows[0][start:]) and len(row) > start + 2
            if merged or (not rows[0][0] and is_text(rows[0][start]) and not rows[top + 1][start]):
                return top
    merged = len(rows) > 3 and not rows[0][0] and _crosses(rows[0][1:], rows[1][1:])
    top = 2 if merged else 0
    while top < min(_MOST_HEADER_ROWS, len(rows) - 1):
        cells = [rows[top][column] for column in numeric if column]
        if not mostly_text(cells) and not (top and _crosses(rows[top - 1][1:], rows[top][1:])):
            break
        top += 1
    return top or int(_is_numeric_header(rows, numeric, declared))


def _crosses(upper: list[str], lower: list[str]) -> bool:
    """Whether each label of one row spans a whole set of labels of the next."""
    spread = _filled_down(upper)
    return signs.crossed([spread, lower]) and signs.filled_share([spread, lower]) == 1


def _is_numeric_header(rows: list[list[str]], numeric: list[int], declared: Declared) -> bool:
    corner, *names = rows[0]
    labels = [row[0] for row in rows[1:]]
    if is_numeric(corner) or not all(names) or not labels:
        return False
    if declared.genotypes and names == labels:
        return True
    words = [column for column in numeric if is_text(rows[0][column])]
    if len(words) > 1 or (words and 0 < words[0] == numeric[0] < len(names) - 1):
        # Words above numbers, where one alone may be a mistyped count.
        columns = [[row[column] for row in rows[1:]] for column in range(words[-1] + 1)]
        if len(words) > 1 or signs.crossed(columns) or signs.in_order(columns):
            return True
    if mostly_text(labels):
        return names_row_labels(corner) or any(map(may_be_total, names))
    # Otherwise this is a table of bare counts whose first cell is missing or mistyped.
    labels = [label for label in labels if not may_be_total(label)]
    if len(corner) > 2 and corner.isalpha() and not is_missing(corner):
        return signs.distinct(labels) and signs.distinct(names)
    return signs.rising(labels) and (signs.rising(names) or any(map(is_text, names)))


def _second_header_signs(cells: list[str], labels: list[str]) -> int:
    """Signs that numbers under a header are labels too. Counts rise by chance too often for one."""
    first, *others = labels
    if not signs.distinct(cells):
        return 0
    if not first and all(others):
        return 3
    unit = signs.names_labels(first, others) and not any(map(signs.names_labels, others))
    shapes = [re.sub(r"\d+", "0", label) if len(label) > 1 else "" for label in labels]
    odd = len(set(shapes[1:])) == 1 and shapes[0] != shapes[1] and len(others) > 2
    ordered = signs.rising(cells) and len(cells) > 2
    years = signs.rising(cells) and signs.are_years(cells)
    return int(unit or years or (odd and ordered)) + (unit and (ordered or years))


def _label_choices(table: Sheet, top: int, declared: Declared) -> list[Choice]:
    if declared.labels is not None:
        return [Choice(declared.labels)]
    rows, width = table.rows[top:], table.width
    header = table.rows[top - 1] if top else None
    least = 0
    if top and len(rows) > 2 and Wide(table, top, named := sum(map(bool, rows[0]))).names_row:
        least, rows = named, rows[1:]
    elif top and len(rows) > 2 and Wide(table, top, named + 1).names_row:
        least, rows = named + 1, rows[1:]

    if len(rows) > 2 and may_be_total(rows[-1][0]) and is_numeric(rows[-2][0]):
        # A word among them shows that the numbers above it are labels.
        least, rows = max(least, 1), rows[:-1]

    @functools.cache
    def column(index: int) -> list[str]:
        return [row[index] for row in rows if not is_total(row[0])] or [""]

    def is_label(index: int) -> bool:
        cells = column(index)
        if not index and header and (names_row_labels(header[0]) or _heads_labels(header)):
            return True
        # If the rows have their labels, this may be counts of which some are censored.
        labelled = index and signs.distinct(column(0)) and mostly_text(column(0))
        if labelled and any(re.fullmatch(r"\W*\d+", cell) for cell in cells):
            return False
        words = mostly_text(cells) and not signs.are_shares(None, cells)
        return words or (header is not None and index > 0 and not any(cells))

    count = least
    while count < width - 1 and (is_label(count) or (count < width - 3 and is_label(count + 1))):
        if count and not is_label(count) and signs.distinct(column(0)):
            break  # A column of counts, and a remark on it.
        count += 1
    if declared.genotypes:
        return [Choice(count or int(top > 0 and width == len(rows) + 1 > 2))]
    if width - count < 3:
        return [Choice(count, usual=count < 2)]

    for end in range(max(2, count + 1), min(width - 1, count + _MOST_HEADER_ROWS)):
        columns = [_filled_down(column(index)) for index in range(end)]
        if signs.filled_share(columns[:-1]):
            break  # Fewer columns tell the rows apart.
        if not signs.distinct(columns[0]) and (signs.crossed(columns) or signs.in_order(columns)):
            factors = Choice(end, f"whose first {end} columns hold labels", usual=False)
            if count or not all(column(0)):
                return [factors] if signs.crossed(columns) else [Choice(count), factors]
            if header or signs.crossed(columns):
                return [Choice(0, "without row labels"), factors]
    cells, heading = column(count), header[count] if header else None
    rest = [cell for row in rows[:_SAMPLE] for cell in row[count + 1 :]]
    beside = (header or [])[count + 1 :]
    found = signs.label_signs(cells, heading, rest, beside)
    if count:
        found = int(found > 0 and heading is not None and signs.names_labels(heading, beside))
    elif not header:
        found = min(found, 1)
    shown = f"column {quoted(heading) if heading else count + 1} ({first_few(cells, 3)})"
    usual = count == 1 if count else not signs.is_series(cells)
    return _weighed(
        found, count, f"whose {shown} holds labels", f"whose {shown} holds counts", usual
    )


def _heads_labels(header: list[str]) -> bool:
    """Whether a word stands before headings that are numbers."""
    names = [name for name in header[1:] if not may_be_total(name)]
    return is_text(header[0]) and bool(names) and all(map(is_numeric, names))


def _filled_down(cells: list[str]) -> list[str]:
    def filled(above: str, cell: str) -> str:
        return cell or above

    return list(itertools.accumulate(cells, filled))


def _column_choices(
    wide: Wide, declared: Declared
) -> list[tuple[str, dict[str, list[str]], list[int], int | None]]:
    """For each choice: its description, its flags, the columns set aside, and that of trials."""
    body = wide.body
    if not body.rows:
        raise InputError(f"{body.name} has a header but no rows of data. Export it again.")
    aside = [body.pick(name) for name in declared.ignore]
    trials = None if declared.trials is None else body.pick(declared.trials)
    columns = wide.counted(aside)
    if trials is not None and trials not in columns:
        raise InputError(f"{body.name}: the column of trials must be one of the columns of counts.")
    if body.header is None:
        return [("", {}, aside, trials)]
    doubted = []
    for column in list(columns):
        heading, cells = body.header[column], [row[column] for row in body.rows[:_SAMPLE]]
        if signs.are_shares(heading, cells) and column != trials:
            checked = wide.header_rows == 1 and declared.totals != "keep"
            if not signs.are_whole(cells) or (checked and _are_percentages(body, column, columns)):
                aside.append(column)
            elif not declared.layout:
                doubted.append(column)
        elif _is_remark(heading, cells):
            aside.append(column)
    columns = [column for column in columns if column not in aside]
    if len(columns) < 2 <= body.width - wide.labels - len(declared.ignore):
        # Better to name a cell that is no count than to find no columns left.
        return [("", {}, aside[: len(declared.ignore)], trials)]
    if trials is None and not (declared.layout or declared.genotypes):
        doubted += _outsize(body, [column for column in columns if column not in doubted])
    if doubted and len(columns) - len(doubted) > 1:
        names = [body.called(column) for column in doubted]
        return [
            (
                f"with counts in {first_few(dict.fromkeys(map(body.shown, doubted)))}",
                {},
                aside,
                trials,
            ),
            ("without those", {"ignore": names}, aside + doubted, trials),
        ]
    if trials is not None or declared.totals or (found := _trials(body, columns)) is None:
        return [("", {}, aside, trials)]
    name = quoted(body.header[found])
    out_of = (f"of events out of {name}", {"trials": [body.called(found)]}, aside, found)
    events = all(_EVENTS.fullmatch(body.header[c]) for c in columns if c != found)
    if len(columns) == 2 and (is_total(body.header[found]) or (events and not declared.layout)):
        return [out_of]
    if declared.layout:
        return [("", {}, aside, None)]
    return [(f"in which {name} is a category", {}, aside, None), out_of]


def _outsize(body: Sheet, columns: list[int]) -> list[int]:
    """The last column, if it is unlike the others in size: years, say, or a population."""
    numbers = _numbers(body, columns)
    if len(columns) < 3 or len(numbers) < len(columns) or may_be_total(body.heading(columns[-1])):
        return []
    *others, last = numbers.values()
    largest, years = max(map(max, others)), signs.are_years(body.column(columns[-1]))
    unlike = min(last) >= 10 * max(largest, 10)
    years = years and not any(signs.are_years(body.column(column)) for column in columns[:-1])
    return columns[-1:] if (unlike or years) and _trials(body, columns) is None else []


def _is_remark(heading: str, cells: list[str]) -> bool:
    """Whether a column has words, and nothing like a count or a censored one (<5)."""
    if signs.names_remarks(heading) and not signs.are_whole(cells):
        return True
    filled = [cell for cell in cells if not is_missing(cell)]
    return bool(filled) and all(re.search(r"[^\W\d]{2}", cell) for cell in filled)


def _numbers(body: Sheet, columns: list[int]) -> dict[int, list[float]]:
    found = {column: as_numbers(body.column(column)) for column in columns}
    return {column: numbers for column, numbers in found.items() if numbers}


def _are_percentages(body: Sheet, column: int, columns: list[int]) -> bool:
    """Whether a column is, within rounding, another one over its row's or its own total."""
    header = body.header or []
    others = [c for c in columns if not signs.are_shares(header[c], body.column(c))]
    counts = np.array(list(_numbers(body, others).values()))
    shares = as_numbers(body.column(column))
    if shares is None or not counts.size:
        return False
    # The largest column may be a total, and so may the largest row.
    wholes = [counts.sum(axis=0), counts.max(axis=0), counts.sum()]
    wholes += [counts.sum(axis=1)[:, None], counts.max(axis=1)[:, None]]
    return any(
        (abs(100 * counts / np.maximum(whole, 1) - shares) < 1).all(axis=1).any()
        for whole in wholes
    )


def _trials(body: Sheet, columns: list[int]) -> int | None:
    """The column that is headed like a number of trials, and exceeds the sum of the others."""
    headings = [body.heading(column).casefold() for column in columns]
    named = [
        column
        for column, heading in zip(columns, headings, strict=True)
        if heading in ("n", "trials", "size") or is_total(heading)
    ]
    if len(named) != 1 or {"y", "yes"} & set(headings):
        return None
    numbers = _numbers(body, columns)
    if len(numbers) < len(columns):
        return None
    rest = 2 * np.array(numbers[named[0]]) - np.sum(list(numbers.values()), axis=0)
    return named[0] if rest.min() >= 0 and rest.any() else None
