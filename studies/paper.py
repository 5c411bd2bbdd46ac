"""The examples of Howes (2023), each beside its closed form or its precise value."""

import bisect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import treesampler as ts
from studies.common import options

ALPHA = 0.05
#: The percentages rejected with X0 ≤ 50 and with X0 > 50, from 10^6 runs.
PRECISE = {"standard": (0.0, 4.33), "parallel": (2.08, 2.13), "serial": (2.05, 2.16)}


def study(
    draw: Callable[[np.random.Generator], Any],
    kernel: ts.Kernel,
    method: ts.Method,
    runs: int,
    seed: int = 1,
) -> ts.RejectionRate:
    """Tests of T(x) = x, each on an X0 of its own."""
    return ts.rejection_rate(
        lambda rng: ts.Problem(draw(rng), kernel, float), method, runs=runs, seed=seed
    )


def bimodal_table(runs: int) -> dict[str, tuple[float, float]]:
    """As `PRECISE`, with M = 99 and L = 100."""
    chain, pi = ts.bimodal()
    bounds = pi.cumsum().tolist()[:-1]

    def draw(rng: np.random.Generator) -> int:
        return 1 + bisect.bisect(bounds, rng.random())

    samplers = {
        "standard": (ts.independent(draw), ts.serial(99, 1)),
        "parallel": (chain, ts.parallel(99, 100)),
        "serial": (chain, ts.serial(99, 100)),
    }
    table = {}
    for name, (kernel, method) in samplers.items():
        tests = study(draw, kernel, method, runs)
        rejected, low = tests.pvalues <= ALPHA, tests.statistics <= 50
        table[name] = 100 * np.mean(rejected & low), 100 * np.mean(rejected & ~low)
    return table


def pvalues_at(x0: float, rho: float, method: ts.Method, runs: int) -> np.ndarray:
    """The p-values that one X0 gets from many seeds, on the autoregressive chain."""
    return study(lambda rng: x0, ts.autoregressive(rho), method, runs).pvalues


def limit_cdf(p: np.ndarray, x0: float, r: float) -> np.ndarray:
    """The law of the parallel method's p-value as M grows, where r = ρ^L."""
    return stats.norm.cdf((math.sqrt(1 - r * r) * x0 - stats.norm.isf(p)) / r)


def power(rho: float, steps: int, runs: int, mu: float = 2.0) -> ts.RejectionRate:
    """Of the parallel method with M = 499, against X0 ~ N(μ, 1)."""
    kernel, method = ts.autoregressive(rho), ts.parallel(499, steps)
    return study(lambda rng: rng.normal(mu), kernel, method, runs, seed=steps)


def limit_power(r: Any, mu: float = 2.0) -> Any:
    return stats.norm.sf(stats.norm.isf(ALPHA) - np.sqrt(1 - r * r) * mu)


def levels(runs: int) -> dict[str, float]:
    """The share of true nulls rejected, on a chain that hardly moves in M = 99 steps."""
    methods = {
        "parallel": ts.parallel(99, 1),
        "serial": ts.serial(99, 1),
        "split-star": ts.split_star(99, 1, arms=4),
        "sqrt-epsilon": ts.sqrt_epsilon(99),
        "two-paths": ts.two_paths(99),
        "outlier": ts.outlier(99, paths=8, epsilon=0.01, alpha=0.05),
    }
    kernel = ts.autoregressive(0.999)
    tests = {n: study(lambda rng: rng.normal(), kernel, m, runs) for n, m in methods.items()}
    # The √ε test walks one path from X0, so its ε is the naive p-value.
    naive = np.mean(tests["sqrt-epsilon"].pvalues ** 2 / 2 <= ALPHA + 1e-12)
    return {"naive sequential": float(naive)} | {name: test.rate for name, test in tests.items()}


def _plot_limit(axes: Any, runs: int) -> None:
    grid = np.linspace(0.001, 0.999, 400)
    for colour, r in enumerate((0.3, 0.6, 0.9)):
        pvalues = pvalues_at(1.5, r, ts.parallel(9999, 1), runs)
        gap = stats.kstest(pvalues, limit_cdf, (1.5, r)).statistic
        print(f"  ρ^L = {r}: the largest gap to the closed form is {gap:.3f}, in {runs} runs")
        axes.ecdf(pvalues, color=f"C{colour}", label=f"$ρ^L$ = {r}")
        axes.plot(grid, limit_cdf(grid, 1.5, r), "k:", linewidth=1)
    axes.set(title="The parallel p-value's limit", xlabel="p-value", ylabel="share of runs below")


def _plot_power(axes: Any, runs: int) -> None:
    steps, every = np.array([1, 3, 10, 20, 40]), np.linspace(1, 40, 200)
    for colour, rho in enumerate((0.7, 0.9, 0.99)):
        rates = np.array([power(rho, int(each), runs).rate for each in steps])
        gap = abs(rates - limit_power(rho**steps)).max()
        print(f"  ρ = {rho}: the largest gap to the closed form is {gap:.3f}, in {runs} runs")
        axes.plot(steps, rates, f"C{colour}o", label=f"ρ = {rho}")
        axes.plot(every, limit_power(rho**every), "k:", linewidth=1)
    axes.set(title="The parallel method's power", xlabel="L", ylabel="share rejected")


def _plot_convergence(axes: Any, runs: int) -> None:
    sizes, analytic = [10**power - 1 for power in range(2, 6)], stats.norm.sf(1.5)
    for method in (ts.parallel, ts.serial):
        errors = [pvalues_at(1.5, 0.9, method(m, 1), runs) - analytic for m in sizes]
        spread = np.sqrt(np.mean(np.square(errors), axis=1))
        print(f"  {method.__name__:9}", *(f"{value:8.4f}" for value in spread))
        axes.loglog(sizes, spread, "o-", label=method.__name__)
    axes.set(title="Distance from the analytic p-value", xlabel="M", ylabel="root mean square")


def _plot_levels(axes: Any, runs: int) -> None:
    rates = levels(runs)
    for name, rate in rates.items():
        print(f"  {name:18}{100 * rate:5.1f} %")
    axes.barh(list(rates), list(rates.values()), color=["C3", *["C0"] * (len(rates) - 1)])
    axes.axvline(ALPHA, color="k", linestyle=":", label="the level")
    axes.invert_yaxis()
    axes.set(title="True nulls rejected on a slow chain", xlabel="share rejected")


def main() -> None:
    chosen = options(__doc__, runs=2500)
    print("The bimodal table: % rejected with X0 ≤ 50 and X0 > 50 (precise values in brackets)")
    for name, (low, high) in bimodal_table(chosen.runs).items():
        print(f"  {name:9}{low:6.2f} ({PRECISE[name][0]:.2f}){high:6.2f} ({PRECISE[name][1]:.2f})")
    figure = Figure(figsize=(10, 7), layout="constrained")
    panels = [
        ("The parallel p-value at X0 = 1.5, M = 9,999", _plot_limit, chosen.runs // 2),
        ("The parallel method's power at μ = 2, M = 499", _plot_power, chosen.runs),
        ("The error of p at M = 10^2 to 10^5, ρ = 0.9", _plot_convergence, chosen.runs // 25),
        ("Rejections at 5 % with ρ = 0.999, M = 99, L = 1", _plot_levels, 4 * chosen.runs),
    ]
    for axes, (title, plot, runs) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        print(title)
        plot(axes, max(runs, 2))
        axes.legend(frameon=False)
    figure.savefig(chosen.out / "paper.png", dpi=90)


if __name__ == "__main__":
    main()
