"""Figures of a result. Each has a bounded number of marks, whatever M is."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from treesampler.report.canvas import OBSERVED, SAMPLED, literal, new_figure
from treesampler.report.figures import drawn, entries_figure, histogram
from treesampler.report.tree import tree_figure
from treesampler.results.contents import Contents
from treesampler.results.result import Result, contents

_TRACE_POINTS = 1000


def plot(result: Result) -> dict[str, Figure]:
    """Return the report's figures, by name.

    They are ``"histogram: NAME"`` and ``"trace: NAME"`` for each statistic, or ``"entries: NAME"``
    if it returns an array; ``"tail: NAME"`` if the samples have unequal weights; ``"tree"`` unless
    that has over 200 nodes; and the model's own, such as redistricting's ``"shares"``,
    ``"seats-votes"``, ``"leanings"``, ``"observed map"`` and ``"sampled map"``, and for ranked
    shares ``"boxes: NAME"`` and ``"map: NAME"``.

    Examples
    --------
    >>> import treesampler as ts
    >>> result = ts.run(ts.Problem(2.0, ts.autoregressive(0.9), float), ts.serial(99, 5), seed=1)
    >>> list(plot(result))
    ['histogram: statistic', 'trace: statistic', 'tree']
    """
    held, figures = contents(result), {}
    for name, outcome in held.outcomes.items():
        if outcome.entries is None:
            figures[f"histogram: {name}"] = histogram(held.sampled(name), held.observed(name), name)
            figures[f"trace: {name}"] = _trace(held, name)
            if held.weighting and held.weighting.log_weights.any():
                figures[f"tail: {name}"] = _tail(held, name)
        else:
            figures[f"entries: {name}"] = entries_figure(outcome.entries)
    if held.design.nodes:
        figures["tree"] = tree_figure(held.design)
    for data in held.figures:
        figures |= drawn(data, held.entries_in(data))
    return figures


def _tail(result: Contents, name: str) -> Figure:
    """The weighted share of the states that are at least as extreme as each value."""
    assert result.weights is not None
    figure, axes = new_figure()
    side, record = result.side(name), result.outcomes[name].record
    distinct, place = np.unique(-side * record, return_inverse=True)
    values, shares = -side * distinct, np.bincount(place, result.weights).cumsum()
    shares /= shares[-1]
    # Evenly spaced in the logarithm, so that the far tail gets as many points as the bulk.
    heights = np.geomspace(shares[0], 1, _TRACE_POINTS)
    shown = np.unique(np.searchsorted(shares[:-1], heights))
    axes.step(values[shown], shares[shown], where="post", color=SAMPLED)
    own = result.observed(name), shares[place[result.slot]]
    axes.plot(*own, "o", color=OBSERVED, label="observed")
    figure.legend(loc="outside upper right", frameon=False)
    share = f"share of the null at or {'above' if side > 0 else 'below'}"
    axes.set(xlabel=literal(name), ylabel=share, yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    return figure


def _trace(result: Contents, name: str) -> Figure:
    figure, axes = new_figure()
    record = result.outcomes[name].record
    every = -(-len(record) // _TRACE_POINTS)
    slots = np.arange(result.slot % every, len(record), every)
    places = slots * float(result.stride) + result.origin % result.stride
    if result.weighting:
        places = result.weighting.vertices[slots].astype(float)
    axes.plot(places, record[slots], color=SAMPLED, linewidth=0.8)
    axes.axvline(result.origin, color=OBSERVED, linewidth=0.8)
    axes.plot(result.origin, result.observed(name), "o", color=OBSERVED, label="observed")
    figure.legend(loc="outside upper right", frameon=False)
    axes.set(xlabel="place along the tree", ylabel=literal(name))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure
