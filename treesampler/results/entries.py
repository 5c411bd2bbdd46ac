"""A statistic that returns an array: a p-value for each entry, and their adjustments."""

import csv
import functools
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from treesampler.core.array_statistic import Label
from treesampler.core.kernel import Floats, Ints
from treesampler.data.files import spreadsheet_text, write_output

COLUMNS = (
    "observed",
    "mean",
    "direction",
    "pvalue",
    "holm",
    "benjamini_yekutieli",
    "sd",
    "z",
    "ratio",
)


@dataclass(frozen=True, eq=False, repr=False)
class Entries:
    """The tests of an array's entries. They all share one null, which is about the whole state.

    Attributes
    ----------
    labels
        Text for each entry, or a tuple of text such as a pair of species.
    observed, mean, sd
        Its value at X0, and its mean and standard deviation under the null; NaN where there is
        none, or an earlier release did not keep it. Past 2^25 values in all, ``sd``, and the mean
        of floats, are of at least 1,000 evenly spaced samples.
    direction
        1 where fewer samples are above the observed value than below it, -1 for the opposite,
        and else 0.
    pvalue
        Its own p-value, which takes no account of the other entries.
    """

    labels: Sequence[Label]
    observed: Floats
    mean: Floats
    direction: Ints
    pvalue: Floats
    sd: Floats = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.sd is None:
            object.__setattr__(self, "sd", np.full(len(self.labels), np.nan))

    @functools.cached_property
    def z(self) -> Floats:
        """(observed − mean) / sd; NaN where that is 0. The p-values do not rest on it."""
        with np.errstate(invalid="ignore"):
            return (self.observed - self.mean) / np.where(self.sd > 0, self.sd, np.nan)

    @functools.cached_property
    def ratio(self) -> Floats:
        """observed / mean, such as the normalised rich-club coefficient; NaN where that is 0."""
        with np.errstate(invalid="ignore"):
            return self.observed / np.where(self.mean != 0, self.mean, np.nan)

    @functools.cached_property
    def holm(self) -> Floats:
        """Holm's adjusted p-values, which bound the chance of any false rejection."""
        n = len(self)
        return self._unsorted(np.maximum.accumulate(np.sort(self.pvalue) * np.arange(n, 0, -1)))

    @functools.cached_property
    def benjamini_yekutieli(self) -> Floats:
        """Adjusted p-values that bound the false discovery rate, under any dependence."""
        ranks = np.arange(1, len(self) + 1)
        scaled = np.sort(self.pvalue) * len(self) * (1 / ranks).sum() / ranks
        return self._unsorted(np.minimum.accumulate(scaled[::-1])[::-1])

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each entry, the most extreme first, with its labels as text."""
        write_csv({"": self}, path)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<Entries: {len(self):,}>"

    def _unsorted(self, adjusted: Any) -> Floats:
        values = np.empty(len(self))
        values[np.argsort(self.pvalue, kind="stable")] = np.minimum(adjusted, 1.0)
        return values


def by_extremity(entries: Entries) -> Ints:
    """The entries' places, by rising p-value, and then by falling distance from the mean."""
    distance = np.nan_to_num(abs(entries.observed - entries.mean))
    return np.lexsort((-distance, entries.pvalue))


def parts(label: Label) -> tuple[str, ...]:
    return (label,) if isinstance(label, str) else label


def write_csv(statistics: Mapping[str, Entries], path: str | os.PathLike[str]) -> None:
    """Write the entries of several statistics. The name of a lone one is left out."""
    several = len(statistics) > 1
    width = max(len(parts(label)) for one in statistics.values() for label in one.labels)
    headings = ["label"] if width == 1 else [f"label_{i + 1}" for i in range(width)]
    text, as_text = io.StringIO(), functools.cache(spreadsheet_text)
    writer = csv.writer(text)
    writer.writerow(["statistic"] * several + headings + list(COLUMNS))
    for name, entries in statistics.items():
        order = by_extremity(entries)
        for block in np.array_split(order, 1 + len(order) // 10_000):
            columns = [getattr(entries, column)[block].tolist() for column in COLUMNS]
            for place, *values in zip(block.tolist(), *columns, strict=True):
                label = (*parts(entries.labels[place]), *[""] * width)[:width]
                numbers = [value if value == value else "" for value in values]
                writer.writerow([*map(as_text, [name] * several + list(label)), *numbers])
    # Without the mark, Excel reads the file in the system's code page.
    write_output(path, text.getvalue().encode("utf-8-sig", "backslashreplace"))
