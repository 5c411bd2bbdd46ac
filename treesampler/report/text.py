"""A result for a terminal, or for another program."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from treesampler.core.result import Result
from treesampler.report import words

_WIDTH = 100


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first and last columns are words, and whose others are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, middle, widths[1:]), last]).rstrip()
        for first, *middle, last in rows
    )


def as_text(result: Result, explained: bool = True) -> str:
    """The table and the run; and if ``explained``, the null and how to read the p-value."""
    lines = [words.jointly(result), f"Method: {words.method(result)}; {words.run_facts(result)}."]
    if explained:
        notes = [f"Note: {caveat}" for caveat in result._details.caveats]
        lines += [f"Null: {result.null}.", *notes, "", words.reading(result)]
    prose = [
        textwrap.fill(line, _WIDTH, break_on_hyphens=False) for line in lines if line is not None
    ]
    return "\n".join([aligned(words.table(result)), "", *prose])


def as_json(result: Result) -> dict[str, Any]:
    """Plain data that strict JSON can hold."""
    joint = len(result) > 1 and result._design.exchangeable
    return {
        "method": result.method,
        "seed": result.seed,
        "n_samples": result.n_samples,
        "steps": result.steps,
        "seconds": result.seconds,
        "results": {name: _one(result[name]) for name in result},
        "joint_pvalue": result.joint_pvalue if joint else None,
        "parameters": dict(result._design.parameters),
        "moved": result.moved,
        "null": result.null,
        "caveats": list(result.caveats),
    }


def _one(result: Result) -> dict[str, Any]:
    statistic, size = result.statistic, result.effect_size
    return {
        "statistic": statistic if math.isfinite(statistic) else str(statistic),
        "pvalue": result.pvalue,
        "n_extreme": result.n_extreme,
        "alternative": result.alternative,
        "asymptotic_pvalue": result.asymptotic_pvalue,
        "effect_size": size if math.isfinite(size) else None,
    }
