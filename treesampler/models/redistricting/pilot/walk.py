"""The pilot's own chain, in which every limit is a slope that a random plan can climb."""

import numpy as np

from treesampler.core.kernel import Floats, Ints
from treesampler.core.streams import stream
from treesampler.models.redistricting.chains.cycle_walk.kernel import CycleWalkKernel
from treesampler.models.redistricting.graph.units import pieces
from treesampler.models.redistricting.null import Null
from treesampler.models.redistricting.pilot.random_plan import RandomPlan
from treesampler.models.redistricting.rules.columns import POPULATION
from treesampler.models.redistricting.rules.compactness import compactness_limits
from treesampler.models.redistricting.rules.partition import term_rows

#: A round has this share of a default run's steps, and this many samples.
_ROUND, _SAMPLES = 1 / 2000, 250


class PilotWalk:
    """Change ``rows``, ``weights`` and ``tilt`` between its rounds."""

    def __init__(self, null: Null, weights: dict[str, float]) -> None:
        self._null, self._rng = null, stream(0, "pilot")
        self.terms, self.weights, self.tilt = (
            [*null.others, *null.compact],
            weights,
            np.zeros((2, 0)),
        )
        self.rows = rows = term_rows([null.row(term) for term in self.terms])
        for limit, counted, side in (("least", "low", -np.inf), ("most", "high", np.inf)):
            rows[counted], rows[limit] = (
                np.where(rows[limit] == side, rows[counted], rows[limit]),
                side,
            )
        plan, self.deviation = self._random_plan()
        rules = null.space.rules._replace(
            compactness=compactness_limits(null.columns, []),
            no_holes=False,
            terms=rows,
            penalised=True,
        )
        if self.deviation > null.tolerance:
            passive = rows["passive"] > 0  # A matched deviation, which no sample would have.
            rows["low"][passive], rows["high"][passive] = -np.inf, np.inf
            rules = rules._replace(**null.people_within(self.deviation * (1 + 1e-9)))
        chain = null.chain._replace(weights=weights)
        self._kernel = kernel = chain.kernel(null.space._replace(rules=rules), null.layers)
        self._cursor = kernel.begin(kernel.draw_auxiliary(plan, self._rng), self._rng)
        sizes = self._kernel.default_sizes()
        self.usual_samples: int = sizes["samples"]
        self.usual_steps: int = (sizes["samples"] + 1) * sizes["steps"](sizes["samples"])
        self.every = max(1, round(self.usual_steps * _ROUND / _SAMPLES))
        self.steps = 0

    def run(self, codes: list[int], rounds: float = 1, every: int | None = None) -> Floats:
        """By code, the values at evenly spaced samples."""
        every = self.every if every is None else every
        out = np.empty((len(codes), round(rounds * _SAMPLES)))
        self._kernel.rules = self._kernel.rules._replace(tilt=self.tilt)
        if self.weights and isinstance(self._kernel, CycleWalkKernel):
            self._kernel.edges.resistances[:] = [1 / weight for weight in self.weights.values()]
        self._kernel.run(self._cursor, every, np.array(codes, np.int64), out)
        self.steps += every * out.shape[1]
        return out

    def _random_plan(self) -> tuple[Ints, float]:
        """It keeps the frozen districts, and the number of districts in each piece of the rest."""
        null, units = self._null, self._null.units
        frozen, k = null.structure.frozen, len(units.districts)
        people = null.columns.amounts[POPULATION].astype(float) * k / float(null.columns.all_people)
        drawn, free = (
            RandomPlan(units.edges, people, null.tolerance, self._rng),
            ~frozen[units.plan],
        )
        piece = pieces(len(free), units.edges[free[units.edges].all(axis=1)])
        labels = iter(np.flatnonzero(~frozen).tolist())
        drawn.plan[~free] = units.plan[~free]
        for each in np.unique(piece[free]):
            held = len(np.unique(units.plan[piece == each]))
            drawn.divide(np.flatnonzero(piece == each), [next(labels) for _ in range(held)])
        deviation = drawn.balance(free)
        return drawn.plan, deviation


def rounded(number: float, digits: int = 3) -> float:
    """What the pilot chooses is rounded, so that a result can state it whole."""
    return float(f"{number:.{digits}g}")
