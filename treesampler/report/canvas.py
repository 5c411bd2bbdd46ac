"""The look that all figures share. They avoid pyplot, so they need no window or backend."""

from typing import Any

from matplotlib.figure import Figure

INK, SAMPLED, OBSERVED = "#30343b", "#7d9cba", "#c8102e"


def new_figure(width: float = 5.0, height: float = 3.0) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str, longest: int = 48) -> str:
    """A user's text, which Matplotlib must not read as mathematics, cut to fit a label."""
    shown = "".join(c if c.isprintable() else " " for c in text)
    return (shown if len(shown) <= longest else shown[: longest - 1] + "…").replace("$", r"\$")
