"""The test that X and Y are independent given Z, when the law of X given Z is known."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy import special

from treesampler.core import checks
from treesampler.core.checks import column, columns
from treesampler.core.errors import InputError
from treesampler.core.kernel import Floats
from treesampler.core.problem import Details, Problem
from treesampler.kernels.compiled import Builtin, Statistics, chosen_statistics, chosen_tails
from treesampler.models.cpt.columns import per_row
from treesampler.models.cpt.kernel import Densities, PermutationKernel, RandomisationKernel
from treesampler.models.cpt.laws import ConditionalLaw, GaussianLaw, law_for_rows, log_densities
from treesampler.models.cpt.statistics import STATISTICS, Contrasts, contrasts_of

__all__ = ["STATISTICS", "TESTS", "conditional_independence", "default_steps"]

#: Each test's null law.
TESTS = {
    "permutation": "the law of X given Z and X's sorted values, with X independent of Y given Z",
    "randomisation": "the law of X given Z, with X independent of Y given Z",
}
CAVEAT = (
    "The p-value is exact only if the given law of X given Z is the true one, and the rows are "
    "independent. An error in that law can make X and Y look dependent."
)
#: 200 MB of log densities, which every worker holds.
MAX_TABLE = 25_000_000


def conditional_independence(
    x: npt.ArrayLike,
    y: npt.ArrayLike,
    law: Any,
    *,
    z: npt.ArrayLike | None = None,
    test: str = "permutation",
    statistic: Statistics = "residual-correlation",
    alternative: str | Mapping[str, str] | None = None,
) -> Problem:
    """Test whether X and Y are independent given Z. Nothing is assumed about Y.

    Parameters
    ----------
    x, y
        One number for each row. Rows are matched by position, also in pandas objects.
    law
        The law of X given Z in each row: a `GaussianLaw`, a `ConditionalLaw`, or a frozen SciPy
        distribution.
    z
        The covariates. The null needs only ``law``; ``residual-correlation`` also uses these.
    test
        ``"permutation"`` rearranges the observed values of x. ``"randomisation"`` draws new ones,
        and so leans harder on the law.
    statistic
        ``"residual-correlation"`` is the absolute correlation of x less the law's mean with what a
        linear regression on that mean and ``z`` leaves of y; ``z`` has a ridge penalty, chosen from
        y and ``z`` alone. ``"correlation"`` is |cor(x, y)|. Or a function of the vector x; or a
        list or dict of these.
    alternative
        By default large values are extreme.

    Examples
    --------
    >>> import treesampler as ts
    >>> rng = np.random.default_rng(1)
    >>> z = rng.normal(size=100)
    >>> x = z + rng.normal(size=100)
    >>> y = z + x + rng.normal(size=100)
    >>> problem = ts.conditional_independence(x, y, ts.GaussianLaw(mean=z, sd=1), z=z)
    >>> ts.run(problem, ts.parallel(samples=99, steps=50), seed=1).pvalue
    0.01
    """
    checks.choice(test, "test", TESTS)
    chosen = chosen_statistics(statistic, STATISTICS)
    x = column(x, "x")
    y = column(y, "y", len(x))
    law = law_for_rows(law, len(x))
    mean = None if law.mean is None else per_row(law.mean, "mean", len(x))
    contrasts = contrasts_of(y, None if z is None else columns(z, "z", len(x)), mean)
    kernel = _kernel(test, law, x, contrasts)
    ours = {name: item for name, item in chosen.items() if isinstance(item, str)}
    codes = {name: list(STATISTICS).index(item) for name, item in ours.items()}
    flat = [name for name, code in codes.items() if not contrasts.responses[code].any()]
    return Problem(
        x,
        kernel,
        {n: item if callable(item) else Builtin(kernel, codes[n]) for n, item in chosen.items()},
        chosen_tails(chosen, {}, alternative),
        _details=Details(
            subject="data set",
            null=TESTS[test],
            caveats=(CAVEAT,),
            warnings=tuple(_doubts(x, law, kernel, flat)),
            meanings={name: STATISTICS[item] for name, item in ours.items()},
        ),
    )


def default_steps(problem: Problem) -> int:
    """L: the authors' 50 for permutations, where a step visits every row, and 1 for fresh draws.

    Examples
    --------
    >>> default_steps(conditional_independence([1, 2, 3], [2, 1, 4], GaussianLaw(0, 1)))
    50
    """
    return 1 if isinstance(problem.kernel, RandomisationKernel) else 50


def _kernel(
    test: str, law: GaussianLaw | ConditionalLaw, x: Floats, contrasts: Contrasts
) -> PermutationKernel | RandomisationKernel:
    if isinstance(law, GaussianLaw):
        if test == "randomisation":
            return RandomisationKernel(law._sample, contrasts)
        normal = np.column_stack([law.mean, 1 / law.sd])
        return PermutationKernel(Densities(normal, np.empty(0), np.empty((0, 0))), contrasts)
    for row in np.flatnonzero(np.isinf(log_densities(law, x)))[:1]:
        raise InputError(f"x is {x[row]:g} at position {row}, which is impossible under the law.")
    if test == "permutation":
        return PermutationKernel(_tabulated(law, x), contrasts)
    if law.sample is None:
        raise InputError("The randomisation test needs the law's sample function.")
    return RandomisationKernel(law.sample, contrasts)


def _tabulated(law: ConditionalLaw, x: Floats) -> Densities:
    values = np.unique(x)
    if len(x) * len(values) > MAX_TABLE:
        raise InputError(
            f"The permutation test tabulates this law, and {len(x):,} rows times {len(values):,} "
            f"distinct values of x is above the limit of {MAX_TABLE:,}. A GaussianLaw and the "
            "randomisation test have no limit."
        )
    table = np.empty((len(x), len(values)))
    for level, value in enumerate(values):
        table[:, level] = log_densities(law, np.full(len(x), value))
    return Densities(np.empty((0, 2)), values, table)


def _doubts(
    x: Floats,
    law: GaussianLaw | ConditionalLaw,
    kernel: PermutationKernel | RandomisationKernel,
    flat: list[str],
) -> Iterator[str]:
    if isinstance(kernel, PermutationKernel):
        if x.min() == x.max():
            yield "x is constant, so no permutation changes it, and p = 1."
            return
        if len(kernel.densities.table) and not _can_swap(kernel.densities, x):
            yield "The law allows no two rows to swap their values of x, so p = 1."
    for name in flat:
        yield f"y is constant, or a linear function of the covariates, so {name} is 0 and p = 1."
    if isinstance(law, GaussianLaw):
        size = float(np.mean(((x - law.mean) / law.sd) ** 2))
        tail = special.chdtr(len(x), len(x) * size)
        # Both tests must fail: with many rows, a harmless gap is significant too.
        if min(tail, 1 - tail) < 1e-6 and not 0.8 < size < 1.25:
            yield (
                f"x does not fit its law: (x − mean) / sd has a root mean square of "
                f"{size**0.5:.3g}, where 1 is expected. The p-value may be wrong."
            )


def _can_swap(densities: Densities, x: Floats) -> bool:
    order = np.argsort(x)
    firsts = np.searchsorted(x[order], densities.values)
    # takes[a, b]: whether some row that holds value a could hold value b.
    takes = np.logical_or.reduceat(np.isfinite(densities.table)[order], firsts)
    np.fill_diagonal(takes, False)
    return bool((takes & takes.T).any())
