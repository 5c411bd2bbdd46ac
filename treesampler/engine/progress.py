"""The progress bar."""

import sys
from typing import Any

from tqdm import tqdm

from treesampler.core import checks

_QUIET_SECONDS = 2.0


def progress_bar(total: int, unit: str, shown: bool, done: int = 0) -> Any:
    """A bar on standard error that appears only once a run has gone on for a while."""
    return tqdm(
        total=total,
        initial=done,
        disable=not checks.flag(shown, "progress"),
        delay=_QUIET_SECONDS,
        mininterval=0.2 if sys.stderr.isatty() else 5.0,
        miniters=0,
        smoothing=0.0,
        unit=f" {unit}",
        unit_scale=True,
        leave=False,
        bar_format="{desc}{percentage:3.0f}% |{bar:20}| {rate_fmt}, {remaining} left",
    )
