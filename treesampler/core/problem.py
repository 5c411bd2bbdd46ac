"""A problem: the observed state, the chain of the null, and the statistics."""

import copy
import numbers
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Kernel, Statistic, checked_kernel

ALTERNATIVES = ("greater", "less", "two-sided")


@dataclass(frozen=True)
class Details:
    """What a result must say about its problem, for a reader who has nothing else."""

    subject: str = "state"
    null: str = "the stationary law of the given chain"
    #: Limits of the test that always hold for this model.
    caveats: tuple[str, ...] = ()
    #: What is doubtful about this data in particular.
    warnings: tuple[str, ...] = ()
    #: By statistic: what a large value means, and what a small one does.
    meanings: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    #: By statistic: the textbook's large-sample p-value.
    asymptotic: Mapping[str, float] = field(default_factory=dict)
    #: Whether the field expects a standardised effect size.
    effect_size: bool = False
    #: False where the p-value is valid only in the limit of much data.
    exact: bool = True
    #: By view: what it shows, such as the party whose shares it holds.
    labels: Mapping[str, str] = field(default_factory=dict)
    #: By file name: the SHA-256 of the input.
    inputs: Mapping[str, str] = field(default_factory=dict)
    command: str = ""


class View(NamedTuple):
    """An array to keep of X0 and of at most ``limit`` evenly spaced samples, for the report."""

    function: Callable[[Any], Any]
    limit: int


@dataclass(frozen=True, eq=False)
class Problem:
    """One observed state, to be tested against the stationary law of a chain.

    Parameters
    ----------
    observed
        X0, which is never changed.
    kernel
        A chain whose stationary law is the null.
    statistic
        A function from a state to a number, or a dict of such functions by name. It must depend
        on the state alone, and leave it as it is.
    alternative
        Which values are extreme: ``"greater"``, ``"less"`` or ``"two-sided"``; or a dict that
        gives one of these for each statistic.

    Examples
    --------
    >>> import treesampler as ts
    >>> problem = ts.Problem(5.0, ts.autoregressive(0.5), float)
    >>> ts.run(problem, ts.serial(samples=999, steps=10), seed=1).pvalue
    0.001
    """

    observed: Any
    kernel: Kernel
    statistic: Statistic | Mapping[str, Statistic]
    alternative: str | Mapping[str, str] = "greater"
    _: KW_ONLY
    _details: Details = field(default_factory=Details, repr=False)
    _views: Mapping[str, View] = field(default_factory=dict, repr=False)
    #: Arrays that the report needs beside the views, such as a map's pixels.
    _arrays: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        checked_kernel(self.kernel)
        statistics = named_statistics(self)
        if not statistics:
            raise InputError("statistic is empty; give at least one function.")
        for name, statistic in statistics.items():
            if not isinstance(name, str):
                raise InputError(f"The names of statistics must be text, not {name!r}.")
            checks.function(statistic, f"statistic {name!r}")
        if isinstance(self.alternative, Mapping) and set(self.alternative) != set(statistics):
            raise InputError(f"alternative must have exactly the keys {list(statistics)}.")
        for alternative in alternatives(self):
            checks.choice(alternative, "alternative", ALTERNATIVES)


def with_provenance(problem: Problem, inputs: Mapping[str, str], command: str) -> Problem:
    """The same problem, whose results will say where it came from."""
    return replace(problem, _details=replace(problem._details, inputs=inputs, command=command))


def named_statistics(problem: Problem) -> dict[str, Statistic]:
    """The problem's statistics; a lone function is named ``"statistic"``."""
    given = problem.statistic
    return dict(given) if isinstance(given, Mapping) else {"statistic": given}


def alternatives(problem: Problem) -> list[str]:
    """The alternative of each statistic, in their order."""
    given = problem.alternative
    return [given[n] if isinstance(given, Mapping) else given for n in named_statistics(problem)]


def observe(problem: Problem) -> tuple[Floats, Floats]:
    """Each statistic at X0, and the relative tolerance within which a value ties with it."""
    values, tolerances = [], []
    for name, statistic in named_statistics(problem).items():
        state = copy.deepcopy(problem.observed)
        value = statistic(state)
        if _changed(problem.observed, state):
            # The chain would go on from the changed state, and so leave its law.
            raise InputError(f"The statistic {name!r} changes the state; work on a copy.")
        array = np.asarray(value)
        if array.ndim or not (array.dtype.kind in "biuf" or isinstance(value, numbers.Real)):
            raise InputError(
                f"The statistic {name!r} must return one real number; for the observed state it "
                f"returned {type(value).__name__}. Give several statistics as a dict of functions."
            )
        if np.isnan(float(value)):
            raise InputError(f"The statistic {name!r} is NaN at the observed state.")
        values.append(float(value))
        # SciPy's rule: 100 units in the last place of the type that the statistic returns.
        coarse = array.dtype.kind == "f" and array.dtype.itemsize < 8
        usual = 100 * float(np.finfo(array.dtype if coarse else np.float64).eps)
        tolerances.append(max(usual, getattr(statistic, "_tie_tolerance", 0.0)))
    return np.array(values), np.array(tolerances)


def _changed(old: Any, new: Any, depth: int = 8) -> bool:
    """Whether a copy now differs. Only public arrays and lists count in an object with caches."""
    if isinstance(old, numbers.Number | str):
        return bool(old != new and old == old)
    if hasattr(old, "to_numpy"):
        old, new = old.to_numpy(), new.to_numpy()
    if isinstance(old, np.ndarray | np.void) and not old.dtype.hasobject:
        return not isinstance(new, type(old)) or old.tobytes() != new.tobytes()
    if isinstance(old, np.ndarray):
        old, new = old.tolist(), new.tolist()
    elif isinstance(old, Mapping):
        old, new = list(old.items()), list(new.items())
    elif is_dataclass(old):
        names = [part.name for part in fields(old) if part.compare and part.name[0] != "_"]
        old, new = ([getattr(one, name, None) for name in names] for one in (old, new))
    elif hasattr(old, "__dict__") and not isinstance(old, list | tuple | set):
        public = [name for name in vars(old) if name[0] != "_"]
        names = [name for name in public if isinstance(vars(old)[name], np.ndarray | list)]
        old, new = ([getattr(one, name, None) for name in names] for one in (old, new))
    if isinstance(old, set):
        return len(old) != len(new)
    if not isinstance(old, list | tuple) or not depth:
        return False
    return len(old) != len(new) or any(
        type(a) is not type(b) or _changed(a, b, depth - 1) for a, b in zip(old, new, strict=True)
    )
