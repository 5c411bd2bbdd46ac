"""A user's parametric model."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from treesampler.core import checks
from treesampler.core.kernel import Floats


@dataclass(frozen=True, eq=False)
class ParametricModel:
    """A family of laws f(x; θ) for a data set x, with d parameters that vary over an open set.

    The observations, which lie along the first axis of x, must be independent under the model.
    They need not have the same law. For dependent ones, give `acss` ``redraw=len(data)``.

    Parameters
    ----------
    loss
        ``loss(theta, x)`` is −log f(x; θ), plus any penalty on θ. It is infinite or NaN where θ
        is not allowed.
    gradient, hessian
        Its derivatives in θ, with the same arguments. They are checked by finite differences.
    sample
        ``sample(theta, rng)`` returns a whole data set from f(·; θ).
    start
        Where the search for the estimate begins: d numbers, or a function of x that gives them.
        Numbers must not be taken from the observed data.
    convex
        Whether the loss is strictly convex in θ for every x. Otherwise the estimate is found
        again for each proposal that would be accepted, which is slower and always safe.

    Examples
    --------
    >>> poisson = ParametricModel(  # theta[0] is the log of the mean
    ...     loss=lambda theta, x: len(x) * np.exp(theta[0]) - theta[0] * x.sum(),
    ...     gradient=lambda theta, x: len(x) * np.exp(theta) - x.sum(),
    ...     hessian=lambda theta, x: len(x) * np.exp(theta),
    ...     sample=lambda theta, rng: rng.poisson(np.exp(theta[0]), 40),
    ...     start=[0.0],
    ...     convex=True,
    ... )
    """

    loss: Callable[[Floats, Floats], Any]
    gradient: Callable[[Floats, Floats], npt.ArrayLike]
    hessian: Callable[[Floats, Floats], npt.ArrayLike]
    sample: Callable[[Floats, np.random.Generator], npt.ArrayLike]
    _: KW_ONLY
    start: npt.ArrayLike | Callable[[Floats], npt.ArrayLike]
    convex: bool = False

    def __post_init__(self) -> None:
        for name in "loss", "gradient", "hessian", "sample":
            checks.function(getattr(self, name), name)
        object.__setattr__(self, "convex", checks.flag(self.convex, "convex"))
        if not callable(self.start):
            checks.numbers_in(self.start, "start")
