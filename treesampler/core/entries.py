"""A statistic that returns an array: a p-value for each entry, and their adjustments."""

import csv
import functools
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.files import spreadsheet_text, write_output
from treesampler.core.kernel import Floats, Ints

Label: TypeAlias = str | tuple[str, ...]
MAX_ENTRIES = 10**7
COLUMNS = ("observed", "mean", "direction", "pvalue", "holm", "benjamini_yekutieli")


@dataclass(frozen=True, eq=False, repr=False)
class Entries:
    """The tests of an array's entries. They all share one null, which is about the whole state.

    Attributes
    ----------
    labels
        Text for each entry, or a tuple of text such as a pair of species.
    observed, mean
        Its value at X0, and its mean over the samples. The mean is NaN unless the array holds
        integers, since only their sums are the same in any order.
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


class ArrayStatistic:
    """A user's function that returns an array, a dict or a pandas Series, as one of arrays."""

    def __init__(self, name: str, function: Any, observed: Any) -> None:
        self.name, self.function = name, function
        #: The keys of a dict or a Series, by which each sample's values are put in order.
        self._keys = list(observed.keys()) if _is_keyed(observed) else None
        self.observed = self._values(observed).copy()
        if not 0 < self.observed.size <= MAX_ENTRIES:
            raise InputError(
                f"The statistic {name!r} returns {self.observed.size:,} entries; "
                f"it may return 1 to {MAX_ENTRIES:,}."
            )
        given = getattr(function, "labels", None) if self._keys is None else self._keys
        self.labels = [
            _label(one) for one in (range(self.observed.size) if given is None else given)
        ]
        if len(self.labels) != self.observed.size:
            raise InputError(
                f"The statistic {name!r} has {len(self.labels):,} labels for "
                f"{self.observed.size:,} entries."
            )

    def __call__(self, state: Any) -> Any:
        values = self._values(self.function(state))
        if values.shape != self.observed.shape:
            raise InputError(
                f"The statistic {self.name!r} returned {values.size:,} entries at a sample, and "
                f"{self.observed.size:,} at the observed state. They must be the same ones."
            )
        return values

    def _values(self, given: Any) -> Any:
        keys = self._keys
        if keys is not None:
            found = dict(given.items()) if _is_keyed(given) else {}
            if not len(found) == len(keys) == len(set(keys)) or any(k not in found for k in keys):
                raise InputError(
                    f"The statistic {self.name!r} must return the same labels, once each, at every "
                    "state. Give an entry that is absent a value, such as 0."
                )
            given = [found[key] for key in keys]
        values = np.asarray(given)
        if values.ndim != 1 or values.dtype.kind not in "biuf" or np.ma.is_masked(given):
            raise InputError(
                f"The statistic {self.name!r} must return one real number, or a flat array, dict "
                "or Series of them."
            )
        if values.dtype.kind == "f" and np.isnan(values).any():
            place = int(np.isnan(values).argmax())
            raise InputError(
                f"The statistic {self.name!r} is NaN in entry {keys[place] if keys else place!r}. "
                "It must be defined at every state that the chain can reach."
            )
        return values


def is_array(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple) or bool(np.ndim(value))


def _is_keyed(value: Any) -> bool:
    return hasattr(value, "keys") and hasattr(value, "items")


def _label(given: Any) -> Label:
    if not isinstance(given, tuple | list | np.ndarray):
        return str(given)
    plain = type(given) is tuple and all(type(part) is str for part in given)
    return tuple(given) if plain else tuple(map(str, given))
