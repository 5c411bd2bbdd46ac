"""Which of GerryChain's proposals can give a valid test."""

import functools
from typing import Any

from treesampler.core.errors import InputError
from treesampler.models.gerrychain.introspection import gerrychain_name, reached

_NO_WAY_BACK = "it gives no account of the chance of the move back"
_NOT_REVERSIBLE = {
    "recom": "ordinary ReCom redraws until it finds a cut, and has no known stationary law",
    "multi_member_recom": "like ordinary ReCom, it has no known stationary law",
    "spectral_recom": "a spectral cut cannot in general be undone by another",
    "propose_random_flip": "it has no Metropolis correction for the changing cut edges",
    "propose_chunk_flip": _NO_WAY_BACK,
    "propose_flip_every_district": _NO_WAY_BACK,
}


def check_proposal(proposal: Any, accept: Any) -> bool:
    """Refuse a proposal that is known not to be reversible; say whether it is known to be."""
    used = {gerrychain_name(function) for function in reached(proposal)}
    if accept is not None and gerrychain_name(accept) is None:
        used.discard("propose_random_flip")  # The user's own acceptance may be that correction.
    for name, reason in _NOT_REVERSIBLE.items():
        if name in used:
            raise InputError(
                f"GerryChain's {name} is not reversible, and gives no valid test: {reason}. "
                "Use from_partition(chain='flip' or 'recom'), or GerryChain's reversible_recom."
            )
    options: dict[str, Any] = {}
    while isinstance(proposal, functools.partial):
        options, proposal = proposal.keywords | options, proposal.func
    if options.get("repeat_until_valid"):
        raise InputError(
            "reversible_recom is not reversible with repeat_until_valid=True: a retry is not "
            "counted as a step, which changes the law."
        )
    plain = accept is None or gerrychain_name(accept) == "always_accept"
    return plain and gerrychain_name(proposal) == "reversible_recom"


def cannot_refill_a_district(proposal: Any) -> bool:
    """Whether it draws from the districts that a partition has, so that an empty one is lost."""
    return "propose_any_node_flip" in map(gerrychain_name, reached(proposal))
