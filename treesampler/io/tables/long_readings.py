"""The ways in which a file may be a long table, or have a row for each subject."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from treesampler.core.errors import InputError, first_few
from treesampler.data.genotypes import alleles_of
from treesampler.data.labelled import Counts, as_numbers
from treesampler.data.subjects import names_subjects
from treesampler.data.totals import is_total
from treesampler.io.tables import signs
from treesampler.io.tables.cells import (
    DASHES,
    is_text,
    mostly_text,
    normalised,
)
from treesampler.io.tables.long import read_rows
from treesampler.io.tables.readings import Declared, Evidence, Interpretation
from treesampler.io.tables.table import Sheet

COUNT_NAMES = frozenset({"freq", "frequency", "count", "counts"})
#: These are also levels or measurements. pandas heads the sizes of groups with 0.
_PERHAPS_COUNT = frozenset(
    ["n", "0", "size", "cases", "number", "total", "weight", "value", "obs", "observed"]
)
_MOST_LEVELS, _MOST_CODES = 12, 5


@dataclass(frozen=True)
class Columns:
    """A file's columns, once it is known whether it has a header."""

    table: Sheet
    declared: Declared

    @functools.cached_property
    def cells(self) -> list[list[str]]:
        return [self.table.column(column) for column in range(self.table.width)]

    @functools.cached_property
    def free(self) -> list[int]:
        """The columns that the user has not set aside."""
        ignored = [self.table.pick(name) for name in self.declared.ignore]
        return [column for column in range(self.table.width) if column not in ignored]

    @functools.cached_property
    def text(self) -> list[bool]:
        return [mostly_text(cells) for cells in self.cells]

    @functools.cached_property
    def levels(self) -> list[int]:
        return [len(set(cells)) for cells in self.cells]

    def heading(self, column: int) -> str | None:
        return self.table.header[column] if self.table.header else None

    def named(self, names: frozenset[str]) -> list[int]:
        return [c for c in self.free if (self.heading(c) or "").casefold() in names]

    def of(self, columns: list[int]) -> list[list[str]]:
        return [self.cells[column] for column in columns]

    def factors(self, count: int | None) -> list[int]:
        """The columns that the user named, or else all but row names, percentages and remarks."""
        if self.declared.factors:
            return [self.table.pick(name) for name in self.declared.factors]
        kept = [column for column in self.free if column != count]
        for column in list(kept):
            heading, cells = self.heading(column), self.cells[column]
            others = [other for other in kept if other != column]
            typed = self.declared.genotypes and others and alleles_of(self.cells[others[0]][0])
            if len(others) < 2 and not typed:
                continue
            aside = signs.are_surely_shares(heading, cells) or signs.names_remarks(heading or "")
            # In a long table, the other factors must still tell the rows apart.
            if aside and count is not None and not signs.filled_share(self.of(others)):
                aside = False
            if aside or signs.are_row_names(heading, cells):
                kept.remove(column)
        return kept

    def reading(
        self, factors: list[int], count: int | None, evidence: Evidence, usual: bool = False
    ) -> Interpretation:
        table = self.table
        names = [table.called(column) for column in factors]
        flags = {
            "layout": ["subjects" if count is None else "long"],
            "factors": names,
            "count": [] if count is None else [table.called(count)],
            "header-rows": []
            if table.header and all(map(is_text, names))
            else [str(int(table.header is not None))],
        }
        if count is None:
            description = "one row for each subject"
        else:
            description = f"a long table with the counts in {table.shown(count)}"
        description += "" if table.header else ", without a header"
        read = functools.partial(read_rows, table, factors, count, self.declared)
        return Interpretation(description, flags, read, evidence, usual)


def header_choices(table: Sheet, declared: Declared, subjects: bool) -> list[Columns]:
    """The file with a header, without, or both. A level recurs in its column; a name does not."""
    first, rest = table.rows[0], table.rows[1:]
    given = [*declared.factors, *declared.ignore, *filter(None, [declared.count])]
    if declared.header_rows is not None:
        if declared.header_rows > 1:
            return []
        choices = [bool(declared.header_rows)]
    elif any(not normalised(str(name)).isdigit() or name in first for name in given):
        choices = [True]
    else:
        columns = [{row[column] for row in rest} for column in range(table.width)]
        pairs = list(zip(first, columns, strict=True))
        new = [cell not in below for cell, below in pairs if is_text(cell)]
        above_numbers = any(is_text(cell) and not mostly_text(below) for cell, below in pairs)
        if above_numbers or (
            new and all(new) and (subjects or (first[-1] == "0" and len(new) > 1))
        ):
            choices = [True]
        elif subjects:
            choices = [False, True] if any(new) or not first[0] else [False]
        else:
            choices = [False, True] if len(new) > 1 and all(new) and len(rest) > 3 else [False]
    return [
        Columns(table.with_header() if header else table, declared)
        for header in choices
        if rest or not header
    ]


def long_readings(table: Sheet, declared: Declared) -> Iterator[Interpretation]:
    said = declared.layout or declared.count is not None
    if not said and table.width > 2 and any(not any(row[-2:]) for row in table.rows[1:4]):
        return  # The row on which a wide table names the factors of its rows.
    for place, columns in enumerate(header_choices(table, declared, subjects=False)):
        for count in _count_choices(columns):
            yield from _long(columns, count, usual=not place)


def _count_choices(columns: Columns) -> list[int]:
    declared, table = columns.declared, columns.table
    if declared.count is not None:
        return [table.pick(declared.count)]
    factors = [table.pick(name) for name in declared.factors]
    if named := [column for column in columns.named(COUNT_NAMES) if column not in factors]:
        also = [column for column in columns.named(frozenset("n")) if column not in factors]
        return named + [column for column in also if not columns.text[column]]
    numeric = [
        column
        for column in columns.free
        if column not in factors
        and not columns.text[column]
        and not signs.are_surely_shares(columns.heading(column), columns.cells[column])
        and not signs.are_row_names(columns.heading(column), columns.cells[column])
    ]
    named = [column for column in columns.named(_PERHAPS_COUNT) if column not in factors]
    if named := [column for column in named if not columns.text[column]]:
        return named[::-1]
    # Counts may happen to run 1, 2, 3.
    last = [c for c in columns.free[-1:] if not columns.text[c] and c not in factors]
    fitting = [c for c in numeric if signs.crossed(columns.of(columns.factors(c)))]
    return fitting[::-1] or numeric[-1:] or last


def _long(columns: Columns, count: int, usual: bool) -> Iterator[Interpretation]:
    declared, factors = columns.declared, columns.factors(count)
    said = declared.layout == "long" or declared.count is not None
    heading = (columns.heading(count) or "").casefold()
    named, perhaps = heading in COUNT_NAMES, heading in _PERHAPS_COUNT
    usual = usual and (declared.count is not None or len(columns.named(COUNT_NAMES | {"n"})) < 2)
    cells, rows = columns.of(factors), len(columns.table.rows)
    words = [column for column in factors if columns.text[column]]
    unique = signs.filled_share(cells) > 0
    if declared.genotypes:
        if said or named or _lists_genotypes(columns, factors, perhaps, unique):
            yield columns.reading(factors, count, Evidence.CONCLUSIVE, usual)
        return
    if declared.factors:
        if said or named or unique:
            evidence = Evidence.CONCLUSIVE if named or perhaps else Evidence.FAIR
            yield columns.reading(factors, count, evidence)
        return
    if len(factors) < 2:
        if said or named:
            yield columns.reading(factors, count, Evidence.STRONG)
        return

    all_words = len(words) == len(factors)
    usual = usual and (said or named or all_words or (heading == "n" and bool(words)))
    if said or named or (all_words and unique) or (heading == "n" and len(words) > 1):
        lone = [c for c in factors if columns.levels[c] == rows]
        if lone and count and not said and columns.levels[0] == rows and set(words) <= {0}:
            # A first column none of whose levels repeats, beside numbers: labels and counts.
            coded = all(max(as_numbers(column) or [0]) <= rows for column in cells)
            if coded or count == columns.table.width - 1:
                yield columns.reading(factors, count, Evidence.WEAK)
            return
        if spare := _spare_factor(columns, factors):
            # Numbers beside a whole table, or a name for each row.
            needed = [column for column in factors if column not in spare]
            yield columns.reading(factors, count, Evidence.FAIR, usual and not (lone and rows > 2))
            yield columns.reading(needed, count, Evidence.FAIR)
        elif not (said or named or perhaps):
            yield columns.reading(factors, count, Evidence.STRONG, usual)
            if heading:  # It may name a measurement, such as each subject's age.
                yield columns.reading(factors, None, Evidence.FAIR)
        else:
            # A first column that was set aside may be the labels of a wide table.
            whole = 0 in (*factors, count) or signs.counts_off(columns.cells[0])
            sure = said or all_words or (signs.crossed(cells) and (whole or bool(words)))
            sure = sure or (named and bool(words))
            evidence = Evidence.CONCLUSIVE if sure else Evidence.FAIR
            yield columns.reading(factors, count, evidence, usual)
    elif signs.crossed(cells):
        # The rows of a wide table have labels that differ, or no reason to make up a grid.
        grid = columns.table.header is not None and signs.filled_share(cells) == 1
        if perhaps and (grid or words):
            yield columns.reading(factors, count, Evidence.CONCLUSIVE)
        else:
            yield columns.reading(
                factors, count, Evidence.STRONG if grid or words else Evidence.FAIR
            )
    elif unique and columns.levels[factors[0]] < rows:
        grouped = signs.in_order(cells) and not signs.filled_share(cells[:-1])
        if perhaps or (words and len(factors) == 2) or (columns.table.header and grouped):
            yield columns.reading(factors, count, Evidence.FAIR, heading == "n" and bool(words))


def _spare_factor(columns: Columns, factors: list[int]) -> list[int]:
    """The last columns, if the rows are told apart without them."""
    rows = len(columns.table.rows)
    for size in range(2, len(factors)):
        first = columns.of(factors[:size])
        numbers = not any(columns.text[column] for column in factors[size:])
        if signs.filled_share(first) >= (0.5 if numbers else 1) and signs.crossed(first, 0.5):
            return [column for column in factors[size:] if columns.levels[column] > 1]
    lone = [column for column in factors if columns.levels[column] == rows > 2]
    return lone if len(factors) - len(lone) > 1 else []


def _lists_genotypes(columns: Columns, factors: list[int], named: bool, unique: bool) -> bool:
    """Whether the rows are genotypes with their counts, and not those of a triangle."""
    cells = columns.of(factors)
    if len(factors) == 1:
        typed = all(alleles_of(cell) or is_total(cell) for cell in cells[0])
        return named or (unique and typed and columns.text[factors[0]])
    words = all(columns.text[c] and not set(DASHES) & set(columns.cells[c]) for c in factors)
    return (named and not signs.distinct(cells[0])) or (words and (unique or named))


def subject_readings(table: Sheet, declared: Declared) -> Iterator[Interpretation]:
    for columns in header_choices(table, declared, subjects=True):
        factors, rows = columns.factors(None), len(columns.table.rows)
        counted = [c for c in columns.named(COUNT_NAMES) if not columns.text[c]]
        if declared.factors:
            if declared.layout or not set(counted) - set(factors):
                yield columns.reading(factors, None, Evidence.FAIR)
            continue
        if counted and not declared.layout:
            continue
        words = [column for column in factors if columns.text[column]]
        if len(words) < len(factors) and columns.levels[factors[0]] == rows and len(factors) > 2:
            words, factors = [column for column in words if column != factors[0]], factors[1:]
        evidence = Evidence.FAIR if declared.layout else _subject_evidence(columns, factors, words)
        if evidence is None:
            continue
        most = min(_MOST_LEVELS, rows / 2)
        few = [c for c in factors if columns.levels[c] <= (rows - 1 if c in words else most)]
        reading = columns.reading(factors, None, evidence)
        if few == factors or (len(factors) <= 2 and (declared.layout or declared.genotypes)):
            yield reading
        elif len(words) > 1 or declared.layout or len(few) < 2:
            yield replace(reading, read=functools.partial(_ask_for_factors, columns, reading))
        else:
            yield columns.reading(few, None, min(evidence, Evidence.FAIR))


def _ask_for_factors(columns: Columns, reading: Interpretation) -> Counts:
    names = first_few(list(map(columns.table.shown, columns.free)), 12)
    example = f" ({reading.typed})" if len(reading.flags["factors"]) < 4 else " with --factors"
    raise InputError(
        f"{columns.table.name} may have a row for each subject, but not all of its columns "
        f"({names}) look like factors. If it has, name those that are{example}."
    )


def _subject_evidence(columns: Columns, factors: list[int], words: list[int]) -> Evidence | None:
    """Subjects repeat one another, while the rows of a table seldom do."""
    table, rows = columns.table, len(columns.table.rows)
    kinds = len(set(zip(*columns.of(factors), strict=True)))
    if len(words) == len(factors):
        return Evidence.STRONG
    if columns.declared.genotypes:
        shared = len(factors) == 2 and set(columns.cells[factors[0]]) & set(
            columns.cells[factors[1]]
        )
        pairs = (shared or len(factors) == 1) and 2 < kinds + 1 < rows
        return Evidence.STRONG if pairs else None
    if words and len(factors) > 1:
        # Words that repeat label the rows of a table only if, with others, they tell them apart.
        if signs.filled_share(columns.of(factors[:-1] if len(factors) > 2 else words)):
            measured = len(words) > 1 and len(factors) == len(words) + 1
            return Evidence.FAIR if measured and table.header else None
        few = all(columns.levels[c] <= _MOST_LEVELS for c in factors)
        return Evidence.STRONG if kinds < rows and (few or len(words) > 1) else Evidence.FAIR
    labelled = 0 not in factors and columns.text[0]
    named = 0 not in factors and names_subjects(columns.heading(0) or "-")
    if labelled and not named:
        return Evidence.FAIR if rows >= 8 and kinds <= rows / 2 else None
    if table.header and rows >= 8 and kinds <= rows / 2:
        # The rows of a sparse table repeat too, but hold more values than codes do, or one total.
        most = max(columns.levels[column] for column in factors)
        numbers = [as_numbers(cells) or [0] * rows for cells in columns.of(factors)]
        one_total = len(set(map(sum, zip(*numbers, strict=True)))) == 1
        if not named and (most > _MOST_CODES or one_total):
            return Evidence.FAIR
        return (
            Evidence.CONCLUSIVE if named or (most <= 3 and kinds <= rows / 4) else Evidence.STRONG
        )
    few_levels = [c for c in factors if columns.levels[c] <= min(_MOST_LEVELS, rows / 2)]
    if rows >= 4 and (kinds < rows or (few_levels and (named or rows > 2 * len(factors)))):
        return Evidence.FAIR if table.header or kinds <= rows / 2 else None
    return None
