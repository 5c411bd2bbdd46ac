"""The Pennsylvania command here and in an earlier checkout: the same bits, and how fast."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import plans
from benchmarks.common import ROOT, Figure, Options, UnavailableError

COMMAND = (
    f"--plan CD_2011 --population TOTPOP --votes SEN10D SEN10R --pop-tolerance {plans.TOLERANCE} "
    f"--compactness l1 {plans.L1} --statistic variance --statistic mean-median --steps 1 --seed 1 "
    "--json"
)
#: By chain, the power of 2 that gives a run of some seconds.
POWERS = {"flip": 28, "recom": 18, "cycle-walk": 24}
ROUNDS = 7


def run(options: Options) -> Iterator[Figure]:
    if options.earlier is None or not (options.earlier / "treesampler").is_dir():
        raise UnavailableError("a checkout of an earlier release; see --earlier")
    for chain, power in POWERS.items():
        line = [str(plans.precincts(options)), *COMMAND.split(), "--chain", chain]
        outcomes: list[object] = []
        for checkout in (ROOT, options.earlier):
            _seconds(checkout, [*line, "--samples", "99"], [])  # This may compile.
        line += ["--samples", f"2^{power}"]
        # The machine's speed holds better within a pair than between pairs.
        ratios = [
            _seconds(options.earlier, line, outcomes) / _seconds(ROOT, line, outcomes)
            for _ in range(ROUNDS)
        ]
        case, same = f"{chain}, 2^{power} steps", outcomes.count(outcomes[0]) == len(outcomes)
        yield Figure(
            f"{case}: values, counts and moves, against the earlier release",
            "the same" if same else "DIFFERENT",
        )
        yield Figure(
            f"{case}: speed, against the earlier release",
            f"{statistics.median(ratios):.2f} times (from {min(ratios):.2f} to {max(ratios):.2f})",
        )


def _seconds(checkout: Path, line: list[str], outcomes: list[object]) -> float:
    """Run the command in a checkout, note what its random stream decided, and return its time."""
    done = subprocess.run(
        [sys.executable, "-m", "treesampler", "redistricting", *line],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
        capture_output=True,
        check=True,
    )
    result = json.loads(done.stdout)
    tests = [
        (one["statistic"], one["n_extreme"], one["pvalue"]) for one in result["results"].values()
    ]
    outcomes.append((result["moved"], tests))
    return float(result["seconds"])
