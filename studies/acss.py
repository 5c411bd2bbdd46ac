"""The level and power of approximate co-sufficient sampling, in Barber and Janson's settings."""

import functools

import numpy as np
from matplotlib.figure import Figure

import treesampler as ts
from studies.common import options

METHOD = ts.serial(samples=99, steps=500)
EFFECTS = (0.0, 0.25, 0.5, 0.75, 1.0)


def logistic(
    effect: float, rng: np.random.Generator, sigma: float | None = None, offset: float = 0.0
) -> ts.Problem:
    """Five coefficients of 0.2, and an effect of a sixth variable that is tied to the first."""
    z = rng.normal(size=(100, 5))
    extra = rng.normal(z[:, 0])
    outcome = rng.logistic(size=100) < offset + 0.2 * z.sum(axis=1) + effect * extra
    seed = int(rng.integers(2**53))
    return ts.logistic_regression(
        outcome, z, extra=extra, intercept=bool(offset), sigma=sigma, seed=seed
    )


def two_samples(effect: float, rng: np.random.Generator, size: int = 50) -> ts.Problem:
    """Variances of 1 and 2, and means that differ by the effect."""
    first, second = rng.normal(0, 1, size), rng.normal(effect, 2**0.5, size)
    return ts.behrens_fisher(first, second, seed=int(rng.integers(2**53)))


CASES = {
    "logistic, default σ": logistic,
    "logistic, σ² = 10": functools.partial(logistic, sigma=10**0.5),
    "logistic, rare outcome": functools.partial(logistic, offset=-3.0),
    "Behrens–Fisher, 50 + 50": two_samples,
    "Behrens–Fisher, 8 + 8": functools.partial(two_samples, size=8),
}


def main() -> None:
    chosen = options(__doc__, runs=1200)
    print(f"{'case':26}{'effect':>6}{'runs':>7}{'rejected':>10}  95 % interval")
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, make in CASES.items():
        rows = []
        for effect in EFFECTS:
            # The level has to be known more closely than the power.
            runs = max(1, chosen.runs // 6) if effect else chosen.runs
            study = ts.rejection_rate(functools.partial(make, effect), METHOD, runs=runs, seed=1)
            rate, (low, high) = study.rate, study.interval
            print(f"{name:26}{effect:6.2f}{runs:7}{rate:10.3f}  {low:.3f} to {high:.3f}")
            rows.append((rate, rate - low, high - rate))
        rates, *bars = np.transpose(rows)
        axes.errorbar(EFFECTS, rates, bars, marker="o", markersize=4, capsize=2, label=name)
    axes.axhline(0.05, color="grey", linewidth=0.8)
    axes.set(xlabel="effect", ylabel="share rejected at 0.05", ylim=(0, 1))
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(chosen.out / "acss.png", dpi=90)


if __name__ == "__main__":
    main()
