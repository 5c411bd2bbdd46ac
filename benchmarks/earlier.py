"""Tests of Pennsylvania here and in an earlier checkout: the same bits, and how fast."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks import plans
from benchmarks.common import ROOT, Figure, Options, UnavailableError

OPTIONS = {
    "plan": "CD_2011",
    "population": "TOTPOP",
    "votes": ("SEN10D", "SEN10R"),
    "pop_tolerance": plans.TOLERANCE,
    "compactness": {"l1": plans.L1},
    "statistic": ["variance", "mean-median"],
}
#: By name, further options, and the power of 2 that gives a run of some seconds.
CASES = {
    "flip": ({"chain": "flip"}, 26),
    "flip with a group floor": ({"chain": "flip", "group_floor": ("SEN10D", "TOTPOP", 0.1, 1)}, 26),
    "recom": ({"chain": "recom"}, 17),
    "cycle-walk": ({"chain": "cycle-walk"}, 22),
}
#: The machine's speed holds for only seconds, so the pairs are many and short.
ROUNDS = 11
#: It runs the test once for each line that it is sent.
_SCRIPT = """
import json, sys, treesampler as ts
path, options, samples = json.loads(sys.argv[1])
problem = ts.redistricting(ts.read_units(path), **options)
for _ in sys.stdin:
    result = ts.run(problem, ts.split_star(samples, 1), seed=1, progress=False)
    tests = [(result[name].statistic, result[name].n_extreme) for name in options["statistic"]]
    print(json.dumps([result.seconds, result.moved, tests]), flush=True)
"""


def run(options: Options) -> Iterator[Figure]:
    if options.earlier is None or not (options.earlier / "treesampler").is_dir():
        raise UnavailableError("a checkout of an earlier release; see --earlier")
    for name, (more, power) in CASES.items():
        test = json.dumps([str(plans.precincts(options)), OPTIONS | more, 2**power])
        with _started(options.earlier, test) as theirs, _started(ROOT, test) as ours:
            # The first round may compile.
            pairs = [(_once(theirs), _once(ours)) for _ in range(ROUNDS + 1)][1:]
        case, same = f"{name}, 2^{power} steps", all(then[1:] == now[1:] for then, now in pairs)
        yield Figure(
            f"{case}: values, counts and moves, against the earlier release",
            "the same" if same else "DIFFERENT",
        )
        low, median, high = statistics.quantiles([then[0] / now[0] for then, now in pairs])
        yield Figure(
            f"{case}: speed, against the earlier release",
            f"{median:.2f} times (quartiles {low:.2f} and {high:.2f})",
        )


def _started(checkout: Path, test: str) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore", "-c", _SCRIPT, test],
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _once(process: Any) -> list[Any]:
    """A run's seconds, and then what its random stream decided."""
    print(file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())
