"""The report: one page that needs no network and runs no script."""

import base64
import functools
import io
import os
import warnings
from typing import TYPE_CHECKING, Any

import jinja2

from treesampler.core.errors import InputError
from treesampler.data.files import write_output
from treesampler.report import exhibit
from treesampler.report.inspection import Inspected, inspection_map, size_sentence, verdict
from treesampler.results import claims, wording
from treesampler.results.analysis import AnalysisResult, source, title
from treesampler.results.command import to_repeat
from treesampler.results.contents import Contents
from treesampler.results.result import Result, contents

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
    "ran outwards from there: forwards along each arrow, and in reverse against it. "
)
#: The p-value, and why it is valid: with no weights, and with them.
_TREE_RULES = (
    (
        "One test's p-value is (samples as extreme + 1) / (samples + 1).",
        " Under the null, the observed state and the samples on the other marked vertices are "
        "exchangeable, so it is valid however slowly the chain mixes.",
    ),
    (
        "One test's p-value is the weight of the states that are as extreme, over the weight of "
        "them all. Both sums include the observed state.",
        " Under the null, given the states on the marked vertices, each is the observed one with a "
        "chance in proportion to its weight, so it is valid however slowly the chain mixes.",
    ),
)
_PAPER = "Howes (2023). Markov chain Monte Carlo significance tests."
_PATHS_PAPER = (
    "Chikina, Frieze, Mattingly and Pegden (2020). Separating effect from significance in Markov "
    "chain tests."
)
_SOURCES = {
    "sqrt-epsilon": "Chikina, Frieze and Pegden (2017). Assessing significance in a Markov chain "
    "without mixing.",
    "two-paths": _PATHS_PAPER,
    "outlier": _PATHS_PAPER,
}
_TREE_SOURCE = "Besag and Clifford (1989). Generalized Monte Carlo significance tests."
_RHAT_SOURCE = (
    "Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and "
    "localization: an improved R-hat for assessing convergence of MCMC."
)


def write_report(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a self-contained HTML page that states the finding, and how to repeat it.

    Parameters
    ----------
    result
        A `Result`, or a finished `Job`. An `AnalysisResult` gives an exhibit that opens with its
        table of plans against nulls, and an `Inspection` a page of its map and tables.
    path
        The file to write. An existing one is replaced only once the new one is whole.
    """
    page = _inspection_page(result) if isinstance(result, Inspected) else _result_page(result)
    write_output(path, page.encode(errors="backslashreplace"))


def _inspection_page(found: Inspected) -> str:
    figure = inspection_map(found)
    return template("inspection.html").render(
        found=found,
        size=size_sentence(found),
        verdict=verdict(found),
        picture=None if figure is None else image_source(figure),
        wording=wording,
    )


def _result_page(result: Any) -> str:
    if not isinstance(result, Result) and hasattr(result, "status"):
        if (state := result.status().state) in ("running", "waiting"):
            raise InputError(f"The job is still {state}; wait for job.result() first.")
        result = result.result()
    return _analysis_page(result) if isinstance(result, AnalysisResult) else _test_page(result)


def _analysis_page(analysis: AnalysisResult) -> str:
    tests = [contents(result) for result in analysis.results.values()]
    return template("exhibit.html").render(
        analysis=analysis,
        exhibit=exhibit,
        source=source(analysis),
        # It goes in a style sheet, where escaping is no protection.
        short_hash="".join(filter(str.isalnum, analysis.hash[:16])),
        versions=tests[0].versions,
        inputs={name: digest for one in tests for name, digest in one.provenance.inputs.items()},
        references=list(dict.fromkeys(text for one in tests for text in _references(one))),
        parts=[
            _test_page(result, f"Test {number}: {title(test)}")
            for number, (test, result) in enumerate(analysis.results.items(), 1)
        ],
    )


def _test_page(result: Result, part: str = "") -> str:
    """A whole page; or given a heading, a part of an analysis's."""
    from treesampler.report.plots import plot

    held = contents(result)
    return template("report.html").render(
        result=held,
        part=part,
        claims=claims,
        wording=wording,
        images={key: image_source(figure) for key, figure in plot(result).items()},
        command=to_repeat(held),
        how=_METHODS.get(held.design.name, _TREE_METHOD + _tree_rule(held)),
        references=_references(held),
    )


def _references(held: Contents) -> list[str]:
    method = _SOURCES.get(held.design.name, _TREE_SOURCE)
    return list(dict.fromkeys([_PAPER, method, *held.model.references, _RHAT_SOURCE]))


def _tree_rule(result: Contents) -> str:
    rule, guarantee = _TREE_RULES[result.weighting is not None]
    return rule + guarantee * claims.exact(result)


@functools.cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("treesampler.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template(name)


def image_source(figure: "Figure") -> str:
    """A figure as the source of an ``img``, in which nothing can run."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is still whole in the page's own text.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
