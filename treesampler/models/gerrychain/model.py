"""Problems from GerryChain's partitions."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from treesampler.core import checks
from treesampler.core.errors import InputError, import_extra
from treesampler.core.kernel import Statistic
from treesampler.core.problem import Details, Problem
from treesampler.models.gerrychain.constraints import PathCheck, listed, refuse_known
from treesampler.models.gerrychain.kernel import GerryChainKernel, OfPartition, graph_of, state_of
from treesampler.models.gerrychain.proposals import check_proposal
from treesampler.models.redistricting.model import redistricting


def from_partition(partition: Any, **options: Any) -> Problem:
    """Test a GerryChain ``Partition`` on our compiled chains.

    ``options`` are those of `redistricting`, but for ``plan``.
    """
    graph = graph_of(_checked(partition))
    return redistricting(graph, plan=dict(zip(graph, state_of(partition), strict=True)), **options)


def gerrychain_problem(
    partition: Any,
    proposal: Callable[..., Any],
    statistic: Statistic | Mapping[str, Statistic],
    *,
    constraints: Iterable[Callable[[Any], bool]] | Callable[[Any], bool] = (),
    accept: Callable[..., bool] | None = None,
    reversible: bool = False,
    alternative: str | Mapping[str, str] = "greater",
) -> Problem:
    """Test a GerryChain ``Partition`` on its own proposal, constraints and updaters.

    A proposal that is invalid or not accepted counts as a step. A state is a tuple of each node's
    district, and ``problem.kernel.partition(state)`` makes a ``Partition`` of it.

    Parameters
    ----------
    proposal, constraints, accept
        As for GerryChain's ``MarkovChain``. They must take all their randomness from ``rng``, and
        hold no ``Partition``, which cannot be sent to a worker. A constraint must depend on the
        plan alone. GerryChain's own that do not are refused, and so is any that shows a dependence
        on earlier plans along a short throwaway path.
    statistic
        A function of a ``Partition``, or a dict of them.
    reversible
        Your word that the proposal and ``accept`` obey detailed balance for your null. Only
        GerryChain's ``reversible_recom`` needs none, and those of its proposals that are known not
        to be reversible are refused regardless.
    alternative
        As in `Problem`.
    """
    _checked(partition)
    checks.function(proposal, "proposal")
    if accept is not None:
        checks.function(accept, "accept")
    known = check_proposal(proposal, accept)
    if not known and not reversible:
        raise InputError(
            "The test is valid only if the proposal and its acceptance obey detailed balance. "
            "If they do, say so with reversible=True; ts.check_kernel can test it."
        )
    rules = [constraints] if callable(constraints) else list(constraints)
    for rule in rules:
        checks.function(rule, "Each constraint")
    given = statistic if isinstance(statistic, Mapping) else {"statistic": statistic}
    for name, function in given.items():
        checks.function(function, f"statistic {name!r}")
    refuse_known([*rules, proposal, accept])
    kernel, observed = GerryChainKernel(partition, proposal, rules, accept), state_of(partition)
    PathCheck(kernel, proposal, listed(rules), accept, given).run(observed)
    null, caveats = "the stationary law of the given GerryChain proposal and constraints", []
    if known:
        null = "the spanning-tree law on the plans that meet the given GerryChain constraints"
        caveats.append(
            "GerryChain's reversible_recom does not label new districts at random, so the "
            "statistics and constraints must not depend on the districts' labels."
        )
    statistics = {name: OfPartition(kernel, function) for name, function in given.items()}
    details = Details(subject="plan", null=null, caveats=tuple(caveats))
    return Problem(observed, kernel, statistics, alternative, _details=details)


def _checked(partition: Any) -> Any:
    gerrychain = import_extra("gerrychain", "gerrychain", "Testing a Partition")
    if not isinstance(partition, gerrychain.Partition):
        raise InputError(
            f"partition must be a gerrychain.Partition, not {type(partition).__name__}."
        )
    return partition
