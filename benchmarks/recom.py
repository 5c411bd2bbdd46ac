"""Reversible ReCom on Pennsylvania, on one core, beside GerryChain's at the same bound."""

from collections.abc import Iterator
from functools import partial

from benchmarks import plans
from benchmarks.common import Figure, Options, in_turns

#: GerryChain stops at a tree with more balanced cuts than the bound, so it needs a high one.
BOUND = 60


def run(options: Options) -> Iterator[Figure]:
    path = plans.precincts(options)
    partition = plans.gerrychain_partition(path, geographic=False)
    from gerrychain import MarkovChain, proposals

    proposal = partial(
        proposals.reversible_recom,
        pop_col="TOTPOP",
        pop_target=sum(partition["population"].values()) / len(partition),
        epsilon=plans.TOLERANCE,
        max_balanced_edge_cuts=BOUND,
    )
    chain = MarkovChain(proposal, initial_partition=partition, total_steps=10**9, rng=1)
    walk = plans.BareWalk(plans.pennsylvania(path, chain="recom", bound=BOUND, compactness=None))
    ours, theirs = in_turns(
        partial(walk.speed, 1e5), partial(plans.gerrychain_speed, iter(chain), 200), rounds=5
    )
    yield Figure(
        f"Steps a second at B = {BOUND}, against GerryChain's `reversible_recom`",
        f"{ours / theirs:,.0f} times ({ours:,.0f} and {theirs:.1f})",
    )
