"""Pictures of marked trees."""

import itertools
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

from treesampler.core.errors import InputError
from treesampler.core.method import Design, Method, design_of
from treesampler.core.tree import MAX_DRAWN_NODES
from treesampler.report.canvas import INK, SAMPLED, new_figure

#: Of a leaf's copies, and of the edges in a row, at most this many are drawn.
_SHOWN = 4


def draw_tree(method: Method) -> Figure:
    """Return a Matplotlib figure of a method's tree, of at most 200 nodes in its compact form.

    Marked vertices are filled, and arrows show the way that K runs. Long rows and many copies
    are shortened, and labelled with their true number.

    Examples
    --------
    >>> import treesampler as ts
    >>> type(draw_tree(ts.split_star(999, 100, arms=8))).__name__
    'Figure'
    """
    if not isinstance(method, Method):
        raise InputError("draw_tree needs a method, such as ts.MarkedTree(graph).")
    if not design_of(method).nodes:
        raise InputError(f"A tree of more than {MAX_DRAWN_NODES} nodes is too large to draw.")
    return tree_figure(design_of(method))


def tree_figure(design: Design) -> Figure:
    graph = _shortened(design)
    root = next((node, 0) for node, (_, copies) in enumerate(design.nodes) if copies == 1)
    places = _places(graph, root)
    columns, rows = np.max(list(places.values()), axis=0)
    figure, axes = new_figure(6.0, float(np.clip(0.42 * rows + 0.9, 1.2, 9)))
    size = float(np.clip(min(110 / (columns + 1), 330 / (rows + 1)), 2, 11))
    for tail, head, skips in graph.edges(data="skips"):
        arrow = {"arrowstyle": "-|>", "color": INK, "linestyle": ":" if skips else "-", "lw": 0.9}
        arrow |= {"shrinkA": size / 2 + 1, "shrinkB": size / 2 + 1}
        axes.annotate("", places[head], places[tail], arrowprops=arrow)
    for node, data in graph.nodes(data=True):
        fill = SAMPLED if data["marked"] else "white"
        axes.plot(*places[node], "o", color=INK, markerfacecolor=fill, markersize=size)
        if data.get("label"):
            axes.annotate(
                data["label"], places[node], xytext=(10, 0), textcoords="offset points",
                va="center", fontsize=8, color=INK,
            )  # fmt: skip
    for tail, head, label in graph.edges(data="label"):
        middle = np.mean([places[tail], places[head]], axis=0)
        if label:
            axes.annotate(
                label, middle, xytext=(0, 8), textcoords="offset points", ha="center", fontsize=8,
                color=INK,
            )  # fmt: skip
    if design.steps is not None:
        axes.set_title(f"each arrow: {design.steps:,} × K", fontsize=9, color=INK, loc="left")
    axes.set(xlim=(-0.3, columns + 0.3), ylim=(rows + 0.5, -0.7))
    axes.set_axis_off()
    return figure


def _shortened(design: Design) -> Any:
    """The tree written out, as far as it is shown."""
    graph = nx.DiGraph()
    for node, (marked, copies) in enumerate(design.nodes):
        graph.add_nodes_from([(node, copy) for copy in range(min(copies, _SHOWN))], marked=marked)
        if copies > _SHOWN:
            graph.nodes[node, _SHOWN - 1]["label"] = f"{copies:,} like these"
    for tail, head, steps, length in design.edges:
        ends = [range(min(design.nodes[node][1], _SHOWN)) for node in (tail, head)]
        for a, b in itertools.product(*ends):
            inner = [(tail, head, a + b, i) for i in range(min(length, _SHOWN) - 1)]
            graph.add_nodes_from(inner, marked=True)
            path = list(itertools.pairwise([(tail, a), *inner, (head, b)]))
            graph.add_edges_from(path)
            labels = [f"{length:,} edges in all"] if length > _SHOWN else []
            labels += [f"{steps:,} × K"] if design.steps is None else []
            graph.edges[path[len(path) // 2]].update(
                skips=length > _SHOWN, label=", ".join(labels) if a + b == 0 else ""
            )
    return graph


def _places(graph: Any, root: Any) -> dict[Any, tuple[float, float]]:
    """Depth runs to the right; each leaf has a row, and a parent stands amid its children."""
    tree = nx.dfs_tree(graph.to_undirected(), root)
    depth, leaves = nx.shortest_path_length(tree, root), itertools.count()
    places: dict[Any, tuple[float, float]] = {}
    for node in nx.dfs_postorder_nodes(tree, root):
        rows = [places[child][1] for child in tree[node]] or [next(leaves)]
        places[node] = depth[node], (min(rows) + max(rows)) / 2
    return places
