"""The scores of the levels, for the test of a trend."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError, find_name, first_few
from treesampler.core.kernel import Floats
from treesampler.data.labelled import Counts, as_numbers, sorted_levels


def chosen_scores(
    counts: Counts, axes: tuple[int, ...], given: Mapping[int, Any]
) -> tuple[list[Floats], Counts]:
    """The scores on some axes, and the counts with a note of them.

    Without the user's, they are the labels if those are numbers, and else 1, 2, 3, ...
    """
    for axis in set(given) - set(axes):
        raise InputError(f"The strata of {counts.names[axis]!r} take no scores.")
    found = []
    for axis in axes:
        name, levels = counts.names[axis], counts.levels[axis]
        numbers = as_numbers(levels)
        if axis in given:
            found.append(_checked(given[axis], name, levels))
            doubted = not hasattr(given[axis], "items") and levels != sorted_levels(levels)
        else:
            found.append(np.array(numbers or range(1, len(levels) + 1), float))
            doubted = not numbers and len(levels) > 2
        if doubted and axis in counts.unordered:
            counts = counts.doubting(
                f"trend takes the levels of {name} in the order {first_few(levels, 12)}. If that "
                "is not their own order, or comes from sorting by the counts, the p-value is "
                "wrong. State it with --order, or order=."
            )
        pairs = [f"{level} = {score:g}" for level, score in zip(levels, found[-1], strict=True)]
        counts = counts.noting(f"The scores of {name} are {first_few(pairs, 12)}.")
    return found, counts


def _checked(given: Any, name: str, levels: list[str]) -> Floats:
    if hasattr(given, "items"):
        by_level = {
            find_name(str(level), levels, f"{name} has no level"): score
            for level, score in given.items()
        }
        if lacking := [level for level in levels if level not in by_level]:
            raise InputError(f"The scores of {name} lack the level(s) {first_few(lacking)}.")
        given = [by_level[level] for level in levels]
    scores = checks.numbers_in(given, f"The scores of {name}")
    if scores.shape != (len(levels),) or abs(scores).max() > 1e50:
        raise InputError(
            f"{name} needs {len(levels)} scores of ordinary size, one for each of "
            f"{first_few(levels, 12)}."
        )
    return scores
