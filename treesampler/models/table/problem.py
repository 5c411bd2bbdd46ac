"""From a table and its family to a `Problem`: the statistics, the kernel, and their description."""

from collections.abc import Mapping
from typing import Any

from scipy.special import chdtrc, ndtr

from treesampler.core.errors import InputError, first_few
from treesampler.core.kernel import Floats
from treesampler.core.model import Model
from treesampler.core.problem import Problem
from treesampler.data.labelled import Counts
from treesampler.kernels.compiled import (
    Builtin,
    Statistics,
    chosen_statistics,
    chosen_tails,
    tail_of,
)
from treesampler.models.table import wording
from treesampler.models.table.association import TIE_TOLERANCE, Association
from treesampler.models.table.cells import CELLS, Cells
from treesampler.models.table.family import Family
from treesampler.models.table.samplers import STREAM_VERSION, Sampler, chosen_sampler
from treesampler.models.table.scores import chosen_scores
from treesampler.models.table.strata import Strata

#: In the order of their codes, each with its default alternative.
TAILS = {
    "chi2": "greater",
    "g2": "greater",
    "probability": "less",
    "cmh": "greater",
    "trend": "two-sided",
    "odds-ratio": "two-sided",
    "heterozygotes": "two-sided",
    CELLS: "two-sided",
}
#: Those that return one number.
STATISTICS = tuple(TAILS)[:-1]
_OF_TWO_FACTORS = ("cmh", "trend", "odds-ratio")


def table_problem(
    table: Counts,
    family: Family,
    null: str,
    sampler: str | None,
    moves: Any,
    statistic: Statistics,
    scores: Mapping[int, Any],
    alternative: str | Mapping[str, str] | None,
    caveats: tuple[str, ...] = (),
) -> Problem:
    chosen = chosen_statistics(statistic, TAILS)
    ours = {name: item for name, item in chosen.items() if isinstance(item, str)}
    tails = chosen_tails(chosen, TAILS, alternative)
    wanted = set(ours.values())
    strata = _checked_strata(table, family, wanted)
    if scores and "trend" not in wanted:
        raise InputError("Scores are for the statistic trend.")
    association, values, table = _association(table, family, strata, wanted, scores)
    drawn = chosen_sampler(table.values, family, association, sampler, moves)

    functions: dict[str, Any] = dict(chosen)
    asymptotic, turned = {}, []
    for name, item in ours.items():
        tail = tail_of(tails, name)
        if item == CELLS:
            functions[name] = Cells.of(
                table, family, drawn.kernel.expected.cells, tail != "two-sided"
            )
            continue
        tolerance = TIE_TOLERANCE if item in ("cmh", "trend") else 0.0
        function = functions[name] = Builtin(drawn.kernel, STATISTICS.index(item), tolerance, item)
        if (pvalue := _asymptotic(item, function(table.values), tail, drawn)) is not None:
            asymptotic[name] = pvalue
        if TAILS[item] not in (tail, "two-sided"):
            turned.append(wording.turned(item, tail, TAILS[item], family))
    model = Model(
        null,
        subject="table",
        caveats=(*caveats, *drawn.caveats),
        warnings=(*table.warnings, *drawn.warnings, *turned),
        meanings={name: wording.meaning(item, table, strata) for name, item in ours.items()},
        asymptotic=asymptotic,
        constant=_constant(ours, drawn, family.symmetric),
        advice=wording.advice(drawn),
        read=wording.read(table, family),
        facts=wording.facts(table, drawn),
        references=wording.references(drawn, family, wanted),
        steps=drawn.kernel.default_steps,
        identity=("table", STREAM_VERSION, drawn.identity, _identity(family), values),
    )
    return Problem(table.values, drawn.kernel, functions, tails, model=model)


def _association(
    table: Counts, family: Family, strata: Strata | None, wanted: set[str], given: Mapping[int, Any]
) -> tuple[Association, list[Floats], Counts]:
    """What the statistics with a direction need; the scores; and the table with a note of them."""
    scores: list[Floats] = []
    if family.genotypes:
        return Association.of_genotypes(family.shape[0]), scores, table
    if family.symmetric and "trend" in wanted:
        if len(given) > 1:
            raise InputError("The two factors of a paired table have the same scores. Give one's.")
        scores, table = chosen_scores(table, tuple(given) or (0,), given)
        expected = (table.values + table.values.T) / 2
        return Association.of_pairs(expected, scores[0]), scores, table
    if strata is None:
        return Association.none(), scores, table
    if "trend" in wanted:
        scores, table = chosen_scores(table, strata.axes, given)
    codes = [code for code, name in enumerate(STATISTICS) if name in wanted]
    return Association.of(strata, codes, scores), scores, table


def _checked_strata(table: Counts, family: Family, wanted: set[str]) -> Strata | None:
    """The strata, if a statistic needs them. Refuse a statistic that the model does not have."""
    if "heterozygotes" in wanted and not family.genotypes:
        raise InputError("The statistic heterozygotes is for the model hardy-weinberg.")
    needing = [name for name in _OF_TWO_FACTORS if name in wanted]
    if not needing or (family.symmetric and needing == ["trend"]):
        return None
    if (strata := Strata.of(family)) is None:
        raise InputError(
            f"The statistic {needing[0]} is for the independence of two factors, with no "
            "structural zeros. If there are more, name them as strata (--given, or given=)."
        )
    _, height, width = strata.cells.shape
    if "odds-ratio" in wanted and (height, width) != (2, 2):
        levels = " by ".join(first_few(table.levels[axis]) for axis in strata.axes)
        raise InputError(
            f"odds-ratio needs two factors of two levels, not {height} × {width} ({levels}). For "
            "ordered levels, use trend."
        )
    return strata


def _asymptotic(statistic: str, value: float, tail: str, drawn: Sampler) -> float | None:
    association = drawn.kernel.association
    if statistic == "trend" and association.spread:
        tails = {"greater": ndtr(-value), "less": ndtr(value), "two-sided": 2 * ndtr(-abs(value))}
        return float(tails[tail]) if tail in tails else None
    freedom = dict.fromkeys(("chi2", "g2"), drawn.degrees_of_freedom)
    degrees = {**freedom, "cmh": len(association.whitening)}.get(statistic)
    # The chi-square approximation is of the upper tail only.
    return float(chdtrc(degrees, value)) if degrees and tail == "greater" else None


def _constant(ours: Mapping[str, str], drawn: Sampler, symmetric: bool) -> dict[str, str]:
    if drawn.degrees_of_freedom == 0:
        return dict.fromkeys(ours, "no other table has these sufficient statistics")
    flat = not drawn.kernel.association.spread
    cause = "all the subjects of each stratum have the same score on one of the two factors"
    if symmetric:
        cause = "no pair has two different scores"
    return {name: cause for name, item in ours.items() if item == "trend" and flat}


def _identity(family: Family) -> tuple[Any, ...]:
    """A log-linear model is known by its margins, and any other family by its matrix."""
    if family.symmetric:
        return "symmetry", family.statistics, family.log_base
    margins = [sorted(margin) for margin in family.margins]
    matrix = None if margins or family.genotypes else family.matrix.toarray()
    return family.shape, margins, family.genotypes, matrix, family.statistics, family.log_base
