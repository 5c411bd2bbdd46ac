"""The flip chain on Pennsylvania, on one core, beside GerryChain's and the authors' program."""

import subprocess
from collections.abc import Iterator
from functools import partial

from benchmarks import plans
from benchmarks.common import Figure, Options, UnavailableError, data_file, in_turns, seconds

#: The proposals and the moves that the C++ program makes with ``-n 24``.
CFP_PROPOSALS, CFP_MOVES = 21.2e6, 11.8e6


def run(options: Options) -> Iterator[Figure]:
    walk = plans.BareWalk(plans.pennsylvania(plans.precincts(options)))
    speed = walk.speed(1e8)
    share = walk.moves / walk.steps
    yield Figure("Steps a second", f"{speed / 1e6:.1f} million, of which {100 * share:.0f} % move")
    yield _against_gerrychain(options, walk)
    if options.cfp is None:
        raise UnavailableError("the authors' program; see --cfp")
    file = data_file(options, "pennsylvania/precinctlist.txt")
    line = [options.cfp, "-f", file, "-d", "30", "--variance", "--median_mean"]
    line += ["--L1-compactness", str(plans.L1), "-n"]

    def program(power: int) -> float:
        return seconds(lambda: subprocess.run([*line, str(power)], capture_output=True, check=True))

    ours, start, whole = in_turns(
        partial(walk.speed, 1e8), partial(program, 1), partial(program, 24), rounds=7
    )
    for what, own, theirs in [
        ("Proposals", ours, CFP_PROPOSALS / (whole - start)),
        ("Moves", ours * walk.moves / walk.steps, CFP_MOVES / (whole - start)),
    ]:
        measured = f"{own / theirs:.1f} times ({own / 1e6:.2f} and {theirs / 1e6:.2f} million)"
        yield Figure(f"{what} a second, against the authors' C++ program", measured)


def _against_gerrychain(options: Options, walk: plans.BareWalk) -> Figure:
    partition = plans.gerrychain_partition(plans.precincts(options), geographic=True)
    from gerrychain import MarkovChain, constraints, proposals

    rules = [
        constraints.single_flip_contiguous,
        constraints.within_percent_of_ideal_population(partition, plans.TOLERANCE),
        constraints.UpperBound(constraints.L1_reciprocal_polsby_popper, plans.L1),
    ]
    chain = MarkovChain(
        proposals.propose_random_flip, rules, initial_partition=partition, total_steps=10**9, rng=1
    )
    ours, theirs = in_turns(
        partial(walk.speed, 2e7), partial(plans.gerrychain_speed, iter(chain), 1000), rounds=5
    )
    return Figure(
        "Steps a second, against GerryChain's flip chain",
        f"{ours / theirs:,.0f} times ({ours / 1e6:.1f} million and {theirs:,.0f})",
    )
