"""Measures of how districts cut counties, towns and other regions."""

import functools
from typing import Any

from treesampler.models.redistricting.measures.measure import REGIONS, Measure


def splits(meeting: Any, sizes: Any) -> float:
    return float(len(sizes) - meeting[1])


of_regions = functools.partial(Measure, scope=REGIONS, arguments=("REGIONS",))
SPLITS = of_regions("splits", splits, "split regions of {0}")
MEASURES = (of_regions("split-counties", splits, "split counties"), SPLITS)
