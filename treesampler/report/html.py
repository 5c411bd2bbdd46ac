"""The report: one page that needs no network and runs no script."""

import base64
import functools
import io
import os
import warnings
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

from treesampler.core.errors import InputError
from treesampler.core.files import write_output
from treesampler.core.result import Result
from treesampler.report import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = {
    "sqrt-epsilon": "One path of a reversible chain starts at the observed state. If that state "
    "is among the most extreme fraction ε of the path, then p = √(2ε).",
    "two-paths": "Two independent paths of a reversible chain start at the observed state. The "
    "p-value is twice the share of all their states, the observed one included, that are as "
    "extreme as it.",
    "outlier": "Independent paths of a reversible chain start at the observed state. The p-value "
    "is the chance that a binomial count with success probability √(2ε/α) reaches the number of "
    "paths on which the observed state is among the most extreme fraction ε.",
}
_TREE_METHOD = (
    "The observed state was put on a marked vertex of the tree, drawn at random. The chain then "
    "ran outwards from there: forwards along each arrow, and in reverse against it. Under the "
    "null, the observed state and the samples on the other marked vertices are exchangeable, so "
    "p = (samples as extreme + 1) / (samples + 1) is valid whether or not the chain has mixed."
)


def write_report(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a self-contained HTML page that states the finding, and how to repeat it.

    Parameters
    ----------
    result
        A `Result`, or a finished `Job`.
    path
        The file to write. An existing one is replaced only once the new one is whole.
    """
    from treesampler.report.plots import plot

    if not isinstance(result, Result) and hasattr(result, "status"):
        if (state := result.status().state) in ("running", "waiting"):
            raise InputError(f"The job is still {state}; wait for job.result() first.")
        result = result.result()
    images = {name: _image(figure) for name, figure in plot(result).items()}
    command = result._details.command
    if command and "--seed" not in command:
        command += f" --seed {result.seed}"
    page = _template("report.html").render(
        result=result,
        words=words,
        images=images,
        details=result._details,
        versions=result._versions,
        command=command,
        how=_METHODS.get(result.method, _TREE_METHOD),
        boxed=len(result._arrays.get("sampled shares", ())),
    )
    write_output(path, page.encode(errors="backslashreplace"))


def notebook_html(result: Result) -> str:
    return _template("notebook.html").render(result=result, words=words)


@functools.cache
def _template(name: str) -> jinja2.Template:
    folder = resources.files("treesampler.report") / "templates"
    loader = jinja2.FunctionLoader(lambda file: (folder / file).read_text(encoding="utf-8"))
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return environment.get_template(name)


def _image(figure: "Figure") -> str:
    """A figure as the source of an ``img``, in which nothing can run."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is still whole in the page's own text.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
