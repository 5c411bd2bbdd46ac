"""A small summary of any state, so that many states can be compared without keeping them."""

import functools
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.kernel import Floats, Statistic, copy_state
from treesampler.core.streams import stream
from treesampler.identity.fingerprint import fingerprint

_FEATURES = 6


class Sketch(NamedTuple):
    #: The same for equal states.
    identity: str
    text: str
    #: The user's statistics, then `_FEATURES` numbers read off the state.
    features: list[float]
    #: How many numbers the state holds.
    size: int


class Sketcher:
    def __init__(self, statistic: Statistic | Mapping[str, Statistic] | None) -> None:
        if not (statistic is None or callable(statistic) or isinstance(statistic, Mapping)):
            checks.unused("statistic is not used: it must be a function, or a dict of functions.")
        lone = {"the statistic": statistic} if callable(statistic) else {}
        self._statistics = dict(statistic) if isinstance(statistic, Mapping) else lone

    def __call__(self, state: Any) -> Sketch:
        numbers = _numbers(state)
        if len(numbers) > _FEATURES:
            read = _projections(len(numbers)) @ numbers
        else:
            read = np.concatenate([numbers, np.zeros(_FEATURES - len(numbers))])
        features = [float(statistic(copy_state(state))) for statistic in self._statistics.values()]
        identity = _identity(state, numbers)
        text = reprlib.repr(state.tolist() if hasattr(state, "tolist") else state)
        return Sketch(identity, text, np.nan_to_num([*features, *read]).tolist(), len(numbers))

    def names(self, example: Sketch) -> list[str]:
        """The names of the features that states like ``example`` have."""
        if example.size > _FEATURES:
            read = [f"random projection {i} of the state" for i in range(_FEATURES)]
        else:
            read = ["x"] if example.size == 1 else [f"x[{i}]" for i in range(example.size)]
        return [*self._statistics, *read]


def identify(state: Any) -> str:
    """Text that is the same for equal states."""
    return _identity(state, _numbers(state))


def _identity(state: Any, numbers: Floats) -> str:
    """By value where it can be, so that a list, a tuple and an array of ints are one state."""
    return fingerprint(numbers + 0.0 if len(numbers) else state)


def _numbers(state: Any) -> Floats:
    """The state as a flat vector; empty if it is not numeric."""
    try:
        ordered = [state[key] for key in sorted(state)] if isinstance(state, Mapping) else state
        array = np.asarray(ordered)
    except (TypeError, ValueError):
        return np.empty(0)
    return array.astype(float).ravel() if array.dtype.kind in "biuf" else np.empty(0)


@functools.lru_cache(maxsize=8)
def _projections(size: int) -> Floats:
    return stream(0, "projections").standard_normal((_FEATURES, size))
