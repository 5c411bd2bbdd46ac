"""Which of GerryChain's proposals can give a valid test."""

import functools
import inspect
import sys
import types
from collections.abc import Iterator
from typing import Any

from treesampler.core.errors import InputError
from treesampler.core.fingerprint import names_in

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
    used = {_gerrychain_name(function) for function in _reached(proposal, set())}
    if accept is not None and _gerrychain_name(accept) is None:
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
    plain = accept is None or _gerrychain_name(accept) == "always_accept"
    return plain and _gerrychain_name(proposal) == "reversible_recom"


def _gerrychain_name(function: Any) -> str | None:
    ours = str(getattr(function, "__module__", "")).startswith("gerrychain.")
    return getattr(function, "__name__", None) if ours else None


def _reached(function: Any, seen: set[int]) -> Iterator[Any]:
    """A function, and those that it wraps or names."""
    if not callable(function) or id(function) in seen:
        return
    seen.add(id(function))
    yield function
    inner: list[Any] = []
    if isinstance(function, functools.partial):
        inner = [function.func]
    elif inspect.isfunction(function) and _gerrychain_name(function) is None:
        found = inspect.getclosurevars(function)
        names = names_in(function.__code__)
        inner = [*found.nonlocals.values(), *(function.__globals__.get(name) for name in names)]
        modules = [value.__name__ for value in inner if isinstance(value, types.ModuleType)]
        if any(module.partition(".")[0] == "gerrychain" for module in modules):
            inner += [vars(sys.modules["gerrychain.proposals"]).get(name) for name in names]
    for other in inner:
        yield from _reached(other, seen)
