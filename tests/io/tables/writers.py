"""A known table, written in the ways that R, pandas and spreadsheets write one."""

import csv
import io
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd


class Known(NamedTuple):
    values: np.ndarray
    names: list
    #: Words or integers. pandas sorts them, and the others keep their order.
    levels: list

    def cells(self):
        return zip(itertools.product(*self.levels), self.values.ravel().tolist(), strict=True)

    def subjects(self):
        rows = [key for key, count in self.cells() for _ in range(count)]
        order = np.random.default_rng(0).permutation(len(rows))
        return pd.DataFrame([rows[i] for i in order], columns=self.names)

    def with_sums(self, name):
        values = self.values
        for axis in range(values.ndim):
            values = np.concatenate([values, values.sum(axis, keepdims=True)], axis)
        return Known(values, self.names, [[*levels, name] for levels in self.levels])


def _csv(rows, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(rows)
    return text.getvalue()


def _r_csv(rows):
    return _csv(rows, quoting=csv.QUOTE_NONNUMERIC)


def r_long(known):
    """``write.csv(as.data.frame(t))``, in which the first factor runs fastest."""
    flipped = Known(known.values.T, known.names[::-1], known.levels[::-1])
    rows = [[str(n), *map(str, key[::-1]), x] for n, (key, x) in enumerate(flipped.cells(), 1)]
    return _r_csv([["", *known.names, "Freq"], *rows])


def r_table(known):
    """``write.csv(t)``, which is wide for two factors only."""
    if known.values.ndim > 2:
        return r_long(known)
    down, across = ([str(level) for level in levels] for levels in known.levels)
    rows = [[label, *row] for label, row in zip(down, known.values.tolist(), strict=True)]
    return _r_csv([["", *across], *rows])


def _flat(known, split):
    """The cells of ``ftable(t, row.vars = 1:split)``, where a repeated label is left out."""

    def keys(levels):
        full = [[str(level) for level in key] for key in itertools.product(*levels)]
        return [
            [
                cell if not n or key[: d + 1] != full[n - 1][: d + 1] else ""
                for d, cell in enumerate(key)
            ]
            for n, key in enumerate(full)
        ]

    down, across = keys(known.levels[:split]), keys(known.levels[split:])
    lines = zip(known.names[split:], zip(*across, strict=True), strict=True)
    header = [[""] * split + [name, *cells] for name, cells in lines]
    header.append(known.names[:split] + [""] * (len(across) + 1))
    counts = known.values.reshape(len(down), -1).tolist()
    return header + [[*key, "", *row] for key, row in zip(down, counts, strict=True)]


def r_ftable(known, split=None, separator=" "):
    """``write.ftable(ftable(t))``, less the padding."""
    rows = _flat(known, split or known.values.ndim - 1)
    shown = [[f'"{c}"' if c and isinstance(c, str) else f"  {c}" for c in row] for row in rows]
    return "".join(separator.join(row) + "\n" for row in shown)


def _crosstab(known, split=None, **options):
    frame, split = known.subjects(), split or known.values.ndim - 1
    columns = [frame[name] for name in known.names]
    return pd.crosstab(columns[:split], columns[split:], **options).to_csv()


def sheet(known, total=None, title=False, **options):
    """As a person lays a table out: merged cells, and the first factor's name in the corner."""
    if total and known.values.ndim == 2:
        known = known.with_sums(total)
    *header, names = _flat(known, 1)[: known.values.ndim]
    rows = [["", *row[2:]] for row in header]
    rows[-1][0] = names[0]
    rows += [[row[0], *row[2:]] for row in _flat(known, 1)[known.values.ndim :]]
    blank = [""] * (len(rows[0]) - 1)
    return _csv([["Table 2. Results", *blank], ["", *blank]] * title + rows, **options)


def sheet_long(known):
    total = known.values.sum()
    rows = [[*key, x, round(100 * x / total, 1)] for key, x in known.cells()]
    return _csv([[*known.names, "Count", "Percent"], *rows])


WRITERS = {
    "write.csv": r_table,
    "write.csv of a data frame": r_long,
    "write.csv of addmargins": lambda known: r_table(known.with_sums("Sum")),
    "write.ftable": r_ftable,
    "write.ftable, one factor down": lambda known: r_ftable(known, 1),
    "write.ftable with commas": lambda known: r_ftable(known, None, ","),
    "write.ftable of addmargins": lambda known: r_ftable(known.with_sums("Sum")),
    "crosstab": _crosstab,
    "crosstab, one factor down": lambda known: _crosstab(known, 1),
    "crosstab with margins": lambda known: _crosstab(known, margins=True),
    "value_counts": lambda known: known.subjects().value_counts().to_csv(),
    "value_counts, reset": lambda known: known.subjects().value_counts().reset_index().to_csv(),
    "groupby": lambda known: known.subjects().groupby(known.names).size().to_csv(),
    "groupby as columns": lambda known: (
        known.subjects().groupby(known.names, as_index=False).size().to_csv(index=False)
    ),
    "subjects": lambda known: known.subjects().to_csv(index=False),
    "subjects with an index": lambda known: known.subjects().to_csv(),
    "spreadsheet": sheet,
    "spreadsheet with a title and totals": lambda known: sheet(known, "Total", True, delimiter=";"),
    "spreadsheet with n": lambda known: sheet(known, "n"),
    "spreadsheet, long with percentages": sheet_long,
}
