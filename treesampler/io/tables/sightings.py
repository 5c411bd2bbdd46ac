"""A binary matrix from a list of its ones, such as sightings of species or mutations in tumours."""

import numpy as np

from treesampler.core.errors import InputError
from treesampler.data.labelled import Matrix, tabulate
from treesampler.io.tables.cells import is_numeric, is_value, look_alike, names_row_labels
from treesampler.io.tables.presence import Bits, DeclaredMatrix, below_header, bits_in, remarks_in
from treesampler.io.tables.signs import are_whole
from treesampler.io.tables.table import Sheet
from treesampler.io.text import quoted


def read_sightings(table: Sheet, declared: DeclaredMatrix) -> Matrix:
    """Read a list of the pairs of a row and a column that hold a 1."""
    top, first = declared.header_rows, table.rows[0]
    if top is None:
        named = [*declared.named(), *declared.ignore]
        recurs = any(table.column(c).count(cell) > 1 for c, cell in enumerate(first[:50]))
        names = not recurs and not all(map(is_value, first))
        top = int(names or any(not str(name).isdigit() for name in named))
    table = below_header(table, top)
    count, group, strata = (
        None if name is None else table.pick(name)
        for name in (declared.count, declared.group, declared.strata)
    )
    factors = [table.pick(name) for name in declared.factors]
    if not factors:
        unused = (count, group, strata, *map(table.pick, declared.ignore))
        factors = [column for column in range(table.width) if column not in unused]
        if len(factors) > 2:
            remarks = remarks_in(table)
            factors = [column for column in factors if column not in remarks]
        if len(factors) > 2 and table.header and names_row_labels(table.header[factors[0]]):
            del factors[0]
    if len(set(factors)) != 2 or len(factors) != 2:
        raise InputError(
            f"{table.name}: sightings need two columns, which name the matrix's rows and its "
            "columns. Name them with --factors, and any column of abundances with --count."
        )
    seen = np.ones(len(table.rows), np.int64)
    if count is not None:
        seen *= bits_in(table, [count], Bits(True, declared.blank_absent))[:, 0]
    cells = [table.labels(column) for column in factors]
    rows, columns = levels = [list(dict.fromkeys(column)) for column in cells]
    times = tabulate(["", ""], cells, levels, seen).values
    down, across = (table.shown(column) for column in factors)
    notes = [
        f"Read {table.name} as {seen.sum():,} sightings{'' if top else ', without a header'}, with "
        f"a row for each value of column {down} and a column for each of {across}."
    ]
    if repeats := int(times.sum() - np.count_nonzero(times)):
        notes.append(f"{repeats:,} of them repeat(s) an earlier one.")
    used = (*factors, count, group, strata)
    aside = [column for column in range(table.width) if column not in used]
    doubts = table.not_ignored(declared.ignore, used)
    if count is None:
        doubts += [
            f"{table.name}: column {table.shown(column)} is set aside, so a row with 0 in it "
            "counts as a sighting. If it holds abundances, name it with --count."
            for column in aside
            if not table.is_among(column, declared.ignore)
            and _may_be_abundances(table.column(column), cells)
        ]
        given = {"--presence": declared.presence, "--blank-absent": declared.blank_absent}
        doubts += [f"{flag} is not used without --count." for flag, on in given.items() if on]
    doubts += [
        f"{table.name}: {quoted(one)} and {quoted(other)} are taken as different. If they are one, "
        "spell them alike."
        for one, other in filter(None, map(look_alike, levels))
    ]
    groups = None if group is None else _label_of_each(table, group, cells[:1])[0]
    by_row, by_column = (None, None) if strata is None else _label_of_each(table, strata, cells)
    return Matrix(
        (times > 0).astype(np.uint8), rows, columns, groups, tuple(map(table.called, aside)),
        tuple(notes), tuple(doubts), None if by_column else by_row, by_column, "sightings",
    )  # fmt: skip


def _may_be_abundances(cells: list[str], factors: list[list[str]]) -> bool:
    """Whether numbers include 0, and are no mere property of a row or a column, as a code is."""
    if "0" not in cells or 2 * sum(map(is_numeric, cells)) < len(cells):
        return False
    # A measurement with decimals may be 0 now and then, while absences are many.
    if 20 * cells.count("0") < len(cells) and not are_whole(cells):
        return False
    return all(
        len(set(zip(keys, cells, strict=True))) > len(set(keys)) or len(set(keys)) == len(keys)
        for keys in factors
    )


def _label_of_each(table: Sheet, column: int, factors: list[list[str]]) -> list[list[str] | None]:
    """For each factor, its levels' labels in a column, unless a level has two. One must have."""
    labels, faults = table.labels(column), []
    found: list[list[str] | None] = []
    for keys in factors:
        known: dict[str, str] = {}
        pairs = enumerate(zip(keys, labels, strict=True))
        row = next((n for n, (key, label) in pairs if known.setdefault(key, label) != label), None)
        found.append(list(known.values()) if row is None else None)
        if row is not None:
            faults.append((row, f"but {quoted(keys[row])} is also in {quoted(known[keys[row]])}."))
    if not any(found):
        row, complaint = max(faults)
        raise table.fault(row, column, complaint)
    return found
