"""Total splits: a region that meets n districts is split n − 1 times."""

from typing import Any

from treesampler.models.redistricting.measures.regions import of_regions


def total_splits(meeting: Any, _sizes: Any) -> float:
    total = 0
    for districts in range(2, len(meeting)):
        total += (districts - 1) * meeting[districts]
    return float(total)


MEASURES = (of_regions("total-splits", total_splits, "splits in all of {0}"),)
