"""Berrett, Wang, Barber and Samworth's simulation of level, power and robustness."""

import functools
import itertools

import numpy as np
from matplotlib.figure import Figure

import treesampler as ts
from studies.common import options
from treesampler.models.cpt.model import STATISTICS

ROWS, COVARIATES, SAMPLES = 50, 20, 500
#: Each test's L.
TESTS = {"permutation": 50, "randomisation": 1}
#: By panel: its axis, and the pairs (c, t).
PANELS = {
    "Level and power": ("c, the effect of X on Y", [(c, 0.0) for c in (0.0, 0.25, 0.5, 0.75)]),
    "Level under a wrong law": ("t, the error in X's mean", [(0.0, t) for t in (0, 0.05, 0.15)]),
}


def problem(c: float, t: float, test: str, statistic: str, rng: np.random.Generator) -> ts.Problem:
    """The test is told that X's mean is u = Zb. In truth it is u + t·u²."""
    z = rng.normal(size=(ROWS, COVARIATES))
    u = z @ rng.normal(size=COVARIATES)
    x = rng.normal(u + t * u**2)
    y = rng.normal(z @ rng.normal(size=COVARIATES) / COVARIATES + c * x)
    law = ts.GaussianLaw(mean=u, sd=1)
    return ts.conditional_independence(x, y, law, z=z, test=test, statistic=statistic)


@functools.cache
def rejections(c: float, t: float, test: str, statistic: str, runs: int) -> ts.RejectionRate:
    make = functools.partial(problem, c, t, test, statistic)
    study = ts.rejection_rate(make, ts.parallel(SAMPLES, TESTS[test]), runs=runs, seed=1)
    low, high = study.interval
    print(f"{statistic:22}{test:15}{c:5.2f}{t:6.2f}{study.rate:10.3f}  {low:.3f} to {high:.3f}")
    return study


def main() -> None:
    chosen = options(__doc__, runs=300)
    print(f"{'statistic':22}{'test':15}{'c':>5}{'t':>6}{'rejected':>10}  95 % interval")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (title, (label, points)) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        sizes = [c + t for c, t in points]
        for (colour, statistic), test in itertools.product(enumerate(STATISTICS), TESTS):
            studies = [rejections(c, t, test, statistic, chosen.runs) for c, t in points]
            style = f"C{colour}" + ("o-" if test == "permutation" else "s--")
            axes.plot(sizes, [s.rate for s in studies], style, label=f"{statistic}, {test}")
            low, high = zip(*(s.interval for s in studies), strict=True)
            axes.fill_between(sizes, low, high, color=f"C{colour}", alpha=0.12, linewidth=0)
        axes.axhline(0.05, color="grey", linewidth=0.8)
        axes.set(title=title, xlabel=label, ylabel="share rejected at 0.05", ylim=(0, None))
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(chosen.out / "cpt.png", dpi=90)


if __name__ == "__main__":
    main()
