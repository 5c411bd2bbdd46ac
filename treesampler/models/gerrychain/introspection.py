"""Finding GerryChain's own functions inside a user's."""

import functools
import inspect
import sys
import types
from collections.abc import Iterator
from typing import Any

from treesampler.identity.fingerprint import names_in

_SEARCHED = ("gerrychain.proposals", "gerrychain.constraints")
#: Longer lists hold data, not functions.
_LONGEST_LIST = 1000


def gerrychain_name(function: Any) -> str | None:
    """The name of a function or class of GerryChain's, or of an instance's nearest such class."""
    named = inspect.isroutine(function) or inspect.isclass(function)
    for one in [function] if named else type(function).__mro__:
        if str(getattr(one, "__module__", "")).startswith("gerrychain."):
            return getattr(one, "__name__", None)
    return None


def reached(function: Any) -> Iterator[Any]:
    """A function, and those that it wraps, holds or names."""
    seen: dict[int, Any] = {}
    waiting = [function]
    while waiting:
        one = waiting.pop()
        if id(one) in seen:
            continue
        seen[id(one)] = one
        if callable(one):
            yield one
            waiting += _inside(one)
        elif isinstance(one, list | tuple) and len(one) <= _LONGEST_LIST:
            waiting += one


def _inside(function: Any) -> list[Any]:
    if isinstance(function, functools.partial):
        return [function.func, *function.args, *function.keywords.values()]
    if inspect.ismethod(function):
        return [function.__func__, *getattr(function.__self__, "__dict__", {}).values()]
    if inspect.isclass(function):
        return []
    if not inspect.isfunction(function):
        call = type(function).__call__
        return [*getattr(function, "__dict__", {}).values(), *[call] * inspect.isfunction(call)]
    if gerrychain_name(function) is not None:
        return []
    names = names_in(function.__code__)
    inner = [
        *inspect.getclosurevars(function).nonlocals.values(),
        *(function.__defaults__ or ()),
        *(function.__globals__.get(name) for name in names),
    ]
    modules = [value.__name__ for value in inner if isinstance(value, types.ModuleType)]
    if any(module.partition(".")[0] == "gerrychain" for module in modules):
        inner += [vars(sys.modules[module]).get(name) for module in _SEARCHED for name in names]
    return inner
