"""The test of any smooth parametric model, by sampling data that gives the same noisy estimate."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats, Statistic
from treesampler.core.model import Model
from treesampler.core.problem import Problem
from treesampler.core.streams import chosen_seed, stream
from treesampler.kernels.compiled import Statistics, chosen_statistics, chosen_tails
from treesampler.models.acss import estimator
from treesampler.models.acss.kernel import GeneralKernel, RedrawKernel
from treesampler.models.acss.parametric import ParametricModel
from treesampler.models.acss.tuning import tune

__all__ = ["ParametricModel", "acss", "assemble", "checked_settings"]

REFERENCE = (
    "Barber and Janson (2022). Testing goodness-of-fit and conditional independence with "
    "approximate co-sufficient sampling."
)


def acss(
    data: npt.ArrayLike,
    model: ParametricModel,
    *,
    statistic: Statistics,
    sigma: float,
    seed: int | None = None,
    redraw: int | None = None,
    alternative: str | Mapping[str, str] | None = None,
) -> Problem:
    """Test the fit of a parametric model by approximate co-sufficient sampling.

    The p-value is valid only in the limit of many observations. ``problem.kernel.suggested_steps``
    is an L that suits the chain, and `run` uses it if it is given no method.

    Parameters
    ----------
    data
        An array with the observations along its first axis.
    model
        The null hypothesis.
    statistic
        A function of such an array, or a list or dict of them.
    sigma
        The size of the perturbation σW that is added to the gradient, W ~ N(0, I/d). A smaller one
        holds the level better and moves more slowly. Keep σ²/d below a tenth of the Hessian's
        least eigenvalue, as you expect it before seeing the data.
    seed
        The seed of W and of the tuning. If none is given, one is drawn, and the result's caveats
        state it. A simulation needs a new one for each data set.
    redraw
        How many observations one proposal redraws. By default it is tuned on simulated data.
    alternative
        By default large values are extreme.

    Examples
    --------
    >>> import treesampler as ts
    >>> normal = ts.ParametricModel(  # Any mean, and variance 1.
    ...     loss=lambda theta, x: np.sum((x - theta) ** 2) / 2,
    ...     gradient=lambda theta, x: np.sum(theta - x),
    ...     hessian=lambda theta, x: len(x),
    ...     sample=lambda theta, rng: rng.normal(theta, size=40),
    ...     start=[0.0],
    ...     convex=True,
    ... )
    >>> data = np.random.default_rng(1).normal(5, 3, size=40)
    >>> problem = ts.acss(data, normal, statistic=np.var, sigma=1, seed=1)
    >>> ts.run(problem, ts.parallel(samples=19, steps=100), seed=1).pvalue
    0.05
    """
    if not isinstance(model, ParametricModel):
        raise InputError(f"model must be a ParametricModel, not {type(model).__name__}.")
    x = checks.numbers_in(data, "data")
    if not x.ndim or not x.size:
        raise InputError("data must be an array with at least one observation.")
    try:
        chosen = chosen_statistics(statistic, ())
    except InputError as error:
        raise InputError("statistic must be a function, or a dict of functions by name.") from error
    settings = checked_settings(len(x), sigma, seed, redraw)
    d = estimator.check_shapes(model, x)
    theta = estimator.estimate(model, x, estimator.drawn_tilt(settings.seed, settings.sigma, d))
    point = estimator.starting_point(model, x) if theta is None else theta
    estimator.check_derivatives(model, point, x)
    return assemble(
        x,
        GeneralKernel(model, point, settings.sigma, x.shape),
        settings,
        hessian=None if theta is None else estimator.derivatives(model, theta, x)[1],
        chosen=chosen,
        tails=chosen_tails(chosen, {}, alternative),
        meanings={},
        family="the given parametric model",
        hint="Try another start, a penalty, or a smaller sigma.",
        read=f"{len(x):,} observations, for a model with {d} parameter{'s' * (d > 1)}.",
    )


class Settings(NamedTuple):
    """The arguments that every model takes."""

    sigma: float
    seed: int
    redraw: int | None


def checked_settings(n: int, sigma: float, seed: int | None, redraw: int | None) -> Settings:
    """Check them, and draw the seed if there is none."""
    size = None if redraw is None else checks.count(redraw, "redraw", maximum=n)
    return Settings(checks.real(sigma, "sigma", low=0), chosen_seed(seed), size)


def assemble(
    x: Floats,
    kernel: RedrawKernel,
    settings: Settings,
    *,
    hessian: Floats | None,
    chosen: Mapping[str, str | Statistic],
    tails: str | Mapping[str, str],
    meanings: Mapping[str, tuple[str, str]],
    family: str,
    hint: str,
    read: str,
    warnings: tuple[str, ...] = (),
) -> Problem:
    """Tune the chain, or leave it standing if there is no θ̂, and so no ``hessian`` there."""
    if hessian is not None and kernel.log_weight(x) > -math.inf:
        tune(kernel, settings.redraw, stream(settings.seed, "acss tuning"))
        # The perturbation's variance over the gradient's own, in the worst direction.
        noise = settings.sigma**2 / len(hessian) / np.linalg.eigvalsh(hessian)[0]
        if noise > 0.25:
            warnings += (
                f"The data says little about some parameter: the perturbation adds {noise:.0%} to "
                "the variance of its estimate, so the p-value may be too small. It needs more "
                "observations, or a smaller sigma.",
            )
    else:
        warnings = (
            "The perturbed estimate is not a strict second-order stationary point of the loss, "
            f"so the data admits no move, and p = 1. {hint}",
        )
    codes = list(meanings)
    statistics = {
        name: item if callable(item) else kernel.statistic(codes.index(item), name=item)
        for name, item in chosen.items()
    }
    model = Model(
        f"the law of the data under {family}, given a perturbed estimate",
        subject="data set",
        inexact="Approximate co-sufficient sampling is valid only asymptotically: with few "
        "observations for each parameter, or a large sigma, the p-value can be too small.",
        caveats=(
            f"The estimate was perturbed with sigma={settings.sigma:.6g} and "
            f"seed={settings.seed}. To repeat the test, give the model this seed.",
        ),
        warnings=warnings,
        meanings={name: meanings[s] for name, s in chosen.items() if isinstance(s, str)},
        advice="A larger sigma moves faster, but holds the level less well.",
        read=(read,),
        facts={"observations": len(x), **settings._replace(redraw=kernel.redraw)._asdict()},
        references=(REFERENCE,),
        samples=999,
        steps=kernel.suggested_steps,
        identity=kernel.identity,
    )
    return Problem(x, kernel, statistics, tails, model=model)
