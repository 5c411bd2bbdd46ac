"""Districts that stay as the observed plan has them. No chain proposes to change one."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from treesampler.core.errors import InputError, first_few
from treesampler.models.redistricting.graph.units import Units, label
from treesampler.models.redistricting.rules.rule import Options, Rule


class Frozen(Rule):
    def __init__(self, units: Units, options: Options) -> None:
        given = options.get("frozen", ())
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError("frozen must be a list of districts.")
        self._districts = units.districts
        #: By district.
        self.compiled = np.zeros(len(units.districts), bool)
        self.compiled[[self._place(name) for name in given]] = True
        if self.compiled.any():
            self.read_off_the_plan = "frozen districts"
            self.identity = ("frozen", self.compiled)

    def in_words(self) -> Iterator[str]:
        if frozen := [self._districts[i] for i in np.flatnonzero(self.compiled)]:
            yield f"the district(s) {first_few(frozen, 50)} as observed"

    def _place(self, name: Any) -> int:
        text = label(name)
        for place, district in enumerate(self._districts):
            if text == district or (text.isdecimal() and text.lstrip("0") == district.lstrip("0")):
                return place
        raise InputError(
            f"Cannot freeze district {text!r}; the plan has {first_few(self._districts, 20)}."
        )
