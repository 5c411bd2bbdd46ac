"""R's flat tables, which ``write.ftable`` aligns with spaces, as a rectangle of cells."""

from treesampler.io.tables.cells import is_numeric
from treesampler.io.tables.records import Record

_MOST_HEADER_LINES = 12


def squared(records: list[Record]) -> list[Record] | None:
    """Put back the empty cells that spaces cannot show, if this is a flat table.

    Its header has a line for each factor of the columns, with the factor's name and its levels,
    and then the names of the factors of the rows. A row leaves out the labels that it shares with
    the row above.
    """
    if len({len(row) for _, row in records}) == 1:
        return None
    for start in range(1, min(_MOST_HEADER_LINES, len(records) - 1)):
        body = records[start:]
        columns = min(len(row) for _, row in body) - 1
        labels = len(body[0][1]) - columns
        if columns < 2 or max(len(row) for _, row in body) > labels + columns:
            continue
        header = _header(records[:start], labels, columns)
        if header and all(map(is_numeric, body[0][1][labels:])):
            return header + [
                (
                    line,
                    [""] * (labels + columns - len(row)) + [*row[:-columns], "", *row[-columns:]],
                )
                for line, row in body
            ]
    return None


def _header(records: list[Record], labels: int, columns: int) -> list[Record] | None:
    *above, (line, last) = records
    names = [cell for cell in last if cell != "|"]
    if len(names) == labels + 1 + columns and (labels > 1 or "|" in last):  # The compact methods.
        above.append((line, names[labels:]))
    elif len(names) != labels or not above or len(above[-1][1]) != columns + 1:
        return None
    header = [(line, names[:labels] + [""] * (columns + 1))]
    for line, (name, *levels) in reversed(above):
        if not levels or columns % len(levels):
            return None
        spread = [level for level in levels for _ in range(columns // len(levels))]
        header.insert(0, (line, [""] * labels + [name, *spread]))
        if len(set(levels)) == len(levels):
            return header
    return None
