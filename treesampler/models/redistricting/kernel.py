"""What the two chains on plans share. A state is each unit's district, numbered from 0."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Statistic
from treesampler.kernels.compiled import CompiledKernel
from treesampler.kernels.jit import Bits, loop, new_bits
from treesampler.models.redistricting.atlas import Atlas
from treesampler.models.redistricting.contiguity import Search, is_whole, new_search
from treesampler.models.redistricting.ledger import Ledger, Rules, new_ledger, recount, totals_hold
from treesampler.models.redistricting.statistics import Scores, new_scores


class Books(NamedTuple):
    """All that follows from a plan, for either chain."""

    ledger: Ledger
    scores: Scores
    search: Search


class PlanCursor:
    """A plan in mid-walk. Only what cannot be worked out again is copied or pickled."""

    def __init__(self, plan: Any, bits: Bits, memory: Any = None) -> None:
        self.plan = plan
        self.bits = bits
        #: What else the chain's future depends on: the order of flip's list of cut edges.
        self.memory = memory
        self.books: Books | None = None
        self.own_books: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return PlanCursor, (self.plan, self.bits, self.memory)


class PlanKernel(CompiledKernel):
    def __init__(
        self,
        atlas: Atlas,
        rules: Rules,
        elections: int,
        columns: Mapping[str, tuple[int, float]],
        names: tuple[Sequence[Hashable], Sequence[str]],
    ) -> None:
        """``columns`` has each name's column and quantum; ``names``, the units and districts."""
        self._atlas, self._rules, self._elections = atlas, rules, elections
        self._columns = columns
        self._units, self._districts = names

    @abstractmethod
    def _open_own_books(self, cursor: PlanCursor) -> Any:
        """Work out what this chain alone keeps about the cursor's plan."""

    def assignment(self, state: Any) -> dict[Hashable, str]:
        """A state as a dict from each unit to the label of its district."""
        return {u: self._districts[d] for u, d in zip(self._units, state.tolist(), strict=True)}

    def begin(self, state: Any, rng: np.random.Generator) -> PlanCursor:
        plan, k = np.asarray(state), self._rules.districts
        fits = plan.shape == (len(self._units),) and plan.dtype.kind in "iu"
        if not fits or plan.min() != 0 or plan.max() != k - 1:
            raise InputError(
                f"A plan must give each of {len(self._units)} units one of 0 to {k - 1}."
            )
        # The flip chain draws its words three steps early.
        return PlanCursor(plan.astype(np.uint16), new_bits(rng, spare=3))

    def current(self, cursor: PlanCursor) -> Any:
        return cursor.plan.copy()

    def _books(self, cursor: PlanCursor) -> Books:
        if cursor.books is None:
            books, valid = self._audit(cursor.plan)
            if not valid:
                raise InputError("The chain cannot start from a plan that breaks its rules.")
            cursor.books, cursor.own_books = books, self._open_own_books(cursor)
        return cursor.books

    def _audit(self, plan: Any) -> tuple[Books, bool]:
        """A plan's books, counted afresh, and whether it is valid."""
        books = Books(
            new_ledger(self._rules, plan),
            new_scores(self._elections, self._rules.districts),
            new_search(self._atlas),
        )
        return books, _fill(self._atlas, self._rules, books.ledger, books.search)

    def _totals(self, ledger: Ledger) -> dict[str, Any]:
        return {name: ledger.totals[:, at] * size for name, (at, size) in self._columns.items()}

    def _evaluate(self, statistic: Statistic, cursor: PlanCursor) -> Any:
        if isinstance(statistic, OfTotals) and statistic.kernel is self:
            return statistic.function(self._totals(self._books(cursor).ledger))
        return super()._evaluate(statistic, cursor)


@dataclass(frozen=True, eq=False)
class OfTotals:
    """A user's function of the districts' totals, which a walk has to hand without a recount."""

    kernel: PlanKernel
    function: Statistic

    def __call__(self, state: Any) -> Any:
        return self.kernel._evaluate(self, self.kernel.begin(state, np.random.default_rng(0)))


@loop
def _fill(atlas: Atlas, rules: Rules, ledger: Ledger, search: Search) -> bool:
    recount(atlas, rules, ledger)
    for district in range(rules.districts):
        if not is_whole(atlas, ledger.plan, search, district, True):
            return False
        if rules.no_holes and not is_whole(atlas, ledger.plan, search, district, False):
            return False
    return totals_hold(rules, ledger)
