"""Figures of a result. Each has a bounded number of marks, whatever M is."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from treesampler.core.errors import InputError
from treesampler.core.result import Result
from treesampler.report.canvas import INK, OBSERVED, SAMPLED, literal, new_figure
from treesampler.report.tree import tree_figure

_BINS = 50
_TRACE_POINTS = 1000


def plot(result: Result) -> dict[str, Figure]:
    """Return the report's figures, by name.

    They are ``"histogram: NAME"`` and ``"trace: NAME"`` for each statistic, ``"tree"`` unless it
    has over 200 nodes, and for redistricting ``"shares"``, ``"observed map"`` and ``"sampled map"``
    where there are votes and geometry.

    Examples
    --------
    >>> import treesampler as ts
    >>> result = ts.run(ts.Problem(2.0, ts.autoregressive(0.9), float), ts.serial(99, 5), seed=1)
    >>> list(plot(result))
    ['histogram: statistic', 'trace: statistic', 'tree']
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result, not {type(result).__name__}.")
    figures = {}
    for name in result:
        figures[f"histogram: {name}"] = _histogram(result[name], name)
        figures[f"trace: {name}"] = _trace(result[name], name)
    if result._design.nodes:
        figures["tree"] = tree_figure(result._design)
    arrays = result._arrays
    if "sampled shares" in arrays:
        figures["shares"] = _shares(result)
    if "raster" in arrays:
        figures["observed map"] = _map(arrays["raster"], arrays["observed plan"])
        figures["sampled map"] = _map(arrays["raster"], arrays["sampled plan"][0])
    return figures


def _histogram(result: Result, name: str) -> Figure:
    figure, axes = new_figure()
    values = result.null_distribution
    values = values[np.isfinite(values)]
    if len(values):
        low, high = values.min(), values.max()
        if (values == np.rint(values)).all() and high - low < 2**40 > abs(high):
            width = (high - low) // _BINS + 1  # Whole numbers alias unless each bin has as many.
            edges = np.arange(low - 0.5, high + width, width)
        else:
            margin = max(abs(high) * 1e-9, 1e-300) * (high - low < abs(high) * 1e-9)
            edges = np.linspace(low - margin, high + margin, _BINS + 1)
        axes.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, color=SAMPLED)
    if np.isfinite(result.statistic):
        axes.axvline(result.statistic, color=OBSERVED, label="observed")
        figure.legend(loc="outside upper right", frameon=False)
    axes.set(xlabel=literal(name), ylabel="share of samples")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    return figure


def _trace(result: Result, name: str) -> Figure:
    figure, axes = new_figure()
    record = result._only("a trace").record
    every = -(-len(record) // _TRACE_POINTS)
    slots = np.arange(result._slot % every, len(record), every)
    places = slots * float(result._stride) + result._origin % result._stride
    axes.plot(places, record[slots], color=SAMPLED, linewidth=0.8)
    axes.axvline(result._origin, color=OBSERVED, linewidth=0.8)
    axes.plot(result._origin, result.statistic, "o", color=OBSERVED, label="observed")
    figure.legend(loc="outside upper right", frameon=False)
    axes.set(xlabel="place along the tree", ylabel=literal(name))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _shares(result: Result) -> Figure:
    figure, axes = new_figure(7.0, 3.6)
    sampled = np.sort(result._arrays["sampled shares"], axis=1)
    observed = np.sort(result._arrays["observed shares"])
    ranks = np.arange(1, len(observed) + 1)
    axes.axhline(0.5, color=INK, linewidth=0.6, linestyle=":")
    line = {"color": INK, "linewidth": 0.7}
    axes.boxplot(
        sampled,
        whis=(1, 99),
        showfliers=False,
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": SAMPLED, "linewidth": 0},
        medianprops=line,
        whiskerprops=line,
        capprops=line,
    )
    size = min(5.0, 200 / len(ranks))
    axes.plot(
        ranks, observed, "o", color=OBSERVED, markersize=size, label="observed plan", zorder=3
    )
    axes.legend(loc="upper left", frameon=False)
    party = literal(result._details.labels.get("shares", "first party"))
    axes.set(xlabel="districts, from the least share to the greatest", ylabel=f"{party} share")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _map(raster: Any, plan: Any) -> Figure:
    district = np.append(plan.astype(int), -1)[raster]
    pixels = colormaps["tab20"](district % 20)[..., :3] * 0.8 + 0.2
    pixels[district < 0] = 1.0
    padded = np.pad(district, ((1, 0), (1, 0)), mode="edge")
    pixels[(district != padded[:-1, 1:]) | (district != padded[1:, :-1])] = 0.15
    figure, axes = new_figure(5.0, float(np.clip(5.0 * raster.shape[0] / raster.shape[1], 1, 6)))
    axes.imshow(pixels, interpolation="none")
    axes.set_axis_off()
    return figure
