"""Views: what figures, kept states and a model's review see of the samples, and at which."""

import heapq
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from treesampler.core import weights
from treesampler.core.kernel import Floats, copy_state
from treesampler.core.tally import Tally

#: The names of the engine's own views, which no figure's can be. The second has the values of the
#: statistics, and the log weight, at the vertices of the others.
KEPT, VALUES, REVIEW = "\0states", "\0values", "\0review"


#: A weighted test looks at this many states for each that a figure wants, or ``keep`` does.
_FIGURE_LOOKS, _KEPT_LOOKS, _FEWEST_LOOKS = 20, 256, 4096


class Strided(NamedTuple):
    """Every so many vertices, counted back from the last sample's."""

    every: int
    last: int

    @classmethod
    def of(cls, limit: int, samples: int, origin: int) -> "Strided":
        return cls(-(-(samples + 1) // limit), samples - (origin == samples))

    def gap(self, vertex: int, direction: int) -> int:
        """How many vertices lie before the next one that is wanted, from ``vertex`` on."""
        return (self.last - vertex) * direction % self.every


class Spread(NamedTuple):
    """Exactly ``wanted`` of the samples, as evenly spaced as they can be."""

    wanted: int
    samples: int
    origin: int

    def gap(self, vertex: int, direction: int) -> int:
        # No path crosses X0's vertex, so it can be left out of the numbering.
        place = vertex - (vertex > self.origin)
        nth = (place + (direction < 0)) * self.wanted // self.samples + (direction > 0)
        return (-(-nth * self.samples // self.wanted) - 1 - place) * direction


class View(NamedTuple):
    """Keeps ``function`` of some samples; if None, the state itself, or a review's values."""

    function: Callable[[Any], Any] | None
    spacing: Strided | Spread
    #: If not 0, it keeps at most this many of those samples, drawn by their weights. All such
    #: views of a test have one spacing.
    drawn: int = 0


def weighted_views(
    views: Mapping[str, Any], limits: Mapping[str, int], samples: int, origin: int
) -> dict[str, View]:
    """Views of these functions that draw states by their weights, so as to show the null."""
    looks = [(_KEPT_LOOKS if name == KEPT else _FIGURE_LOOKS) * n for name, n in limits.items()]
    spacing = Spread(min(samples, max([_FEWEST_LOOKS, *looks])), samples, origin)
    return {name: View(function, spacing, limits[name]) for name, function in views.items()}


class Viewer:
    """Adds to a tally what its views see on one walk."""

    def __init__(self, views: Mapping[str, View], tally: Tally, samples: int) -> None:
        self._tally = tally
        self._even = {name: view for name, view in views.items() if not view.drawn}
        self._drawn = {name: view for name, view in views.items() if view.drawn}
        self._spacings = {view.spacing for view in views.values()}
        self._quota = weights.block_quota(max((one.drawn for one in views.values()), default=0))
        self._length, self._block = weights.block_length(samples), 0
        #: The present block's states of the highest priority. No function has seen them yet.
        self._best: list[tuple[float, int, Any, Floats]] = []

    def gap(self, vertex: int, direction: int) -> int:
        return min(one.gap(vertex, direction) for one in self._spacings)

    def look(
        self, vertex: int, values: Floats, state: Callable[[], Any], review: Callable[[], Floats]
    ) -> None:
        """Keep the views that are due. ``state`` gives each a copy of its own."""
        due = [name for name, view in self._even.items() if not view.spacing.gap(vertex, 1)]
        for name in due:
            self._keep(name, self._even[name], vertex, review() if name == REVIEW else state())
        if KEPT in due or REVIEW in due:
            self._tally.views.setdefault(VALUES, []).append((vertex, values.copy()))
        if not self._drawn or values[-1] == -np.inf:
            return
        if next(iter(self._drawn.values())).spacing.gap(vertex, 1):
            return
        if vertex // self._length != self._block:
            self.finish()
            self._block = vertex // self._length
        rank = weights.priority(vertex, float(values[-1])), vertex
        if len(self._best) < self._quota:
            heapq.heappush(self._best, (*rank, state(), values.copy()))
        elif rank > self._best[0][:2]:
            heapq.heapreplace(self._best, (*rank, state(), values.copy()))

    def finish(self) -> None:
        for place, (_, vertex, state, values) in enumerate(sorted(self._best, reverse=True)):
            self._tally.views.setdefault(VALUES, []).append((vertex, values))
            for name, view in self._drawn.items():
                if place < weights.block_quota(view.drawn):
                    self._keep(name, view, vertex, copy_state(state))
        self._best = []

    def _keep(self, name: str, view: View, vertex: int, state: Any) -> None:
        seen = state if view.function is None else np.array(view.function(state))
        self._tally.views.setdefault(name, []).append((vertex, seen))


def seen_by(name: str, view: View, tally: Tally) -> dict[int, Any]:
    """What a view saw in the whole tree, by rising vertex."""
    seen = dict(tally.views.get(name, []))
    if not view.drawn:
        return dict(sorted(seen.items()))
    values = dict(tally.views.get(VALUES, []))
    offered = {vertex: float(values[vertex][-1]) for vertex in seen}
    return {vertex: seen[vertex] for vertex in weights.chosen(offered, view.drawn, tally.samples)}
