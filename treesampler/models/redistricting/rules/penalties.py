"""Terms of an energy J. They forbid no plan, but multiply its weight by exp(−J)."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Ints
from treesampler.kernels.intrinsics import seldom
from treesampler.kernels.jit import inlined, subroutine
from treesampler.models.redistricting.rules.columns import AREA, PERIMETER, SPLIT_COUNTIES, Columns
from treesampler.models.redistricting.rules.counties import Counties
from treesampler.models.redistricting.rules.group import add_group
from treesampler.models.redistricting.rules.rule import Options, in_full, percent


class Wording(NamedTuple):
    """``{0}``, ``{1}`` and ``{2}`` are a hinge's group, total and share."""

    words: str
    formula: str


TERMS = {
    "split-counties": Wording("split counties", "(split counties)"),
    "l1": Wording("l1 compactness", "Σ perimeter²/(4π·area)"),
    "polsby-popper": Wording("low Polsby–Popper scores", "Σ (1 − 4π·area/perimeter²)"),
    "hinge": Wording("districts where {0} is under {2} of {1}", "Σ √max(0, {2} − {0}/{1})"),
    "inverse-hinge": Wording("districts where {0} is over {2} of {1}", "Σ √max(0, {0}/{1} − {2})"),
}
_SPLIT_COUNTIES, _L1, _POLSBY_POPPER, _HINGE, _INVERSE_HINGE = range(5)
#: Far above any strength that lets a chain move, and low enough that J stays finite.
MAX_STRENGTH = 1e6
#: ``constant`` is a hinge's share, or what turns perimeter²/area into perimeter²/(4π·area).
_TERM = np.dtype([("kind", "i8"), ("column", "i8"), ("strength", "f8"), ("constant", "f8")])


@inlined
def polsby_popper(totals: Ints, district: int, factor: float) -> float:
    """4π·area/perimeter², with the ``factor`` of `Columns.add_geometry`; 0 with no perimeter."""
    perimeter = float(totals[district, PERIMETER])
    return float(totals[district, AREA] / (factor * perimeter * perimeter)) if perimeter else 0.0


@inlined
def _of_district(term: Any, totals: Ints, district: int) -> float:
    if term.kind == _L1:
        perimeter = float(totals[district, PERIMETER])
        return float(term.constant * perimeter * perimeter / max(totals[district, AREA], 1))
    if term.kind == _POLSBY_POPPER:
        return 1 - polsby_popper(totals, district, term.constant)
    total = totals[district, term.column + 1]
    lacking = term.constant - (totals[district, term.column] / total if total else 0.0)
    return math.sqrt(max(0.0, lacking if term.kind == _HINGE else -lacking))


@subroutine
def pair_energy(terms: Any, totals: Ints, counts: Ints, a: int, b: int) -> float:
    """The part of J that a move between two districts can change.

    It is worked out afresh from integer totals, so it depends on the plan alone.
    """
    seldom()
    energy = 0.0
    for index in range(len(terms)):
        term = terms[index]
        if term.kind == _SPLIT_COUNTIES:
            value = float(counts[SPLIT_COUNTIES])
        else:
            value = _of_district(term, totals, a) + _of_district(term, totals, b)
        energy += term.strength * value
    return energy


class Penalty(NamedTuple):
    term: str
    strength: float
    #: A hinge's group, total and share.
    details: tuple[Any, ...]

    def in_words(self) -> str:
        details = [*self.details[:2], *map(percent, self.details[2:])]
        kind = "penalty on" if self.strength > 0 else "reward for"
        return f"a {kind} {TERMS[self.term].words.format(*details)}"

    def formula(self) -> str:
        """With its sign. A column that is a sum, or has a sign in its name, is bracketed."""
        names = [
            name if re.fullmatch(r"[\w.]+", name) else f"({name})" for name in self.details[:2]
        ]
        term = TERMS[self.term].formula.format(*names, *map(in_full, self.details[2:]))
        return f"{'+' if self.strength > 0 else '−'} {in_full(abs(self.strength))}·{term}"


class Penalties:
    """The terms that the user asked for, but for those of strength 0."""

    def __init__(self, columns: Columns, counties: Counties, options: Options) -> None:
        self._given, rows = [], []
        for penalty in _checked(options.get("penalties") or ()):
            column, constant = 0, 0.0
            if not penalty.strength:
                continue
            if penalty.details:
                column, constant = add_group(columns, *penalty.details)
            elif penalty.term == "split-counties":
                counties.count_splits("A penalty on split counties")
            else:
                constant = columns.add_geometry()
            self._given.append(penalty)
            rows.append((list(TERMS).index(penalty.term), column, penalty.strength, constant))
        self.compiled = np.array(rows, _TERM)
        terms = [(term, strength, *map(float, more[2:])) for term, strength, more in self._given]
        self.identity = ("penalties", terms) if terms else ()

    def in_words(self) -> list[str]:
        return [penalty.in_words() for penalty in self._given]

    def formula(self) -> str:
        """J, or nothing if it is 0."""
        return " ".join(penalty.formula() for penalty in self._given).removeprefix("+ ")


def _checked(given: Any) -> Iterator[Penalty]:
    items = list(given.items()) if isinstance(given, Mapping) else given
    for item in items if isinstance(items, Sequence) else [items]:
        if isinstance(item, str) or not isinstance(item, Sequence) or len(item) < 2:
            raise InputError(
                "penalties must be a list of tuples, such as "
                "[('split-counties', 0.5), ('hinge', 8, 'BVAP', 'VAP', 0.5)]."
            )
        term, strength, *details = item
        hinge = checks.choice(term, "A penalty's term", TERMS).endswith("hinge")
        if len(details) != 3 * hinge:
            needs = ", a group's column, a total's column and a share" if hinge else " alone"
            raise InputError(f"The penalty {term} takes a strength{needs}.")
        # Analysts shape a group's share with hinges of both signs.
        least = -MAX_STRENGTH if hinge else 0
        name = f"The strength of the penalty {term}"
        yield Penalty(
            term, checks.real(strength, name, least, MAX_STRENGTH, ends=True), (*details,)
        )
