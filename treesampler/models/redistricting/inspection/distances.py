"""How far apart units are, and the shortest edges that join pieces of a map."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from treesampler.core.kernel import Floats, Ints
from treesampler.data.columns import as_floats
from treesampler.models.redistricting.graph.units import Units

#: Columns of coordinates: ours, MGGG's, the Census Bureau's, Dave's Redistricting's, and the usual.
#: The second is the first with x as y or longitude as latitude. The flag says "in degrees".
_COORDINATES = (
    ("centre_x", "centre_y", False),
    ("c_x", "c_y", None),
    (r"intptlon\d*", r"intptlat\d*", True),
    ("labelx", "labely", True),
    ("lon|lng|longitude", "lat|latitude", True),
    ("x", "y", False),
)

#: From sources and targets to some pairs of them, among which is each source's nearest target.
Nearest = Callable[[Ints, Ints], tuple[Ints, Ints, Floats]]


@dataclass(frozen=True)
class Distance:
    #: To follow "measured".
    in_words: str
    nearest: Nearest


def by_geometry(units: Units) -> Distance | None:
    """The distance between polygons, or else between points, if the graph has either."""
    if (shapes := units.polygons()) is not None:
        return Distance("between polygons", partial(_nearest_polygons, shapes))
    for *patterns, degrees in _COORDINATES:
        found = [
            next((name for name in units.attributes.paths if re.fullmatch(p, name, re.I)), "")
            for p in map(str, patterns)
        ]
        if not all(found):
            continue
        points = np.column_stack([as_floats(units.attributes.values(name)) for name in found])
        if np.isfinite(points).all():
            if degrees is not False and (np.abs(points) <= (360, 90)).all():
                points = _on_sphere(*np.radians(points).T)
            words = "between the points in {!r} and {!r}".format(*found)
            return Distance(words, partial(_nearest_points, points))
    return None


def by_steps(units: Units) -> Distance:
    """The number of edges between units, for a graph that has no coordinates."""
    n = len(units.ids)
    links = coo_array((np.ones(len(units.edges)), units.edges.T), shape=(n, n)).tocsr()

    def nearest(sources: Ints, targets: Ints) -> tuple[Ints, Ints, Floats]:
        steps, _, origin = dijkstra(
            links, directed=False, indices=targets, min_only=True, return_predecessors=True
        )
        sources = sources[np.isfinite(steps[sources])]
        return sources, origin[sources].astype(np.int64), steps[sources]

    return Distance("in steps along the graph, which has no coordinates", nearest)


def _on_sphere(longitude: Floats, latitude: Floats) -> Floats:
    across = np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )


def _nearest_points(points: Floats, sources: Ints, targets: Ints) -> tuple[Ints, Ints, Floats]:
    distances, found = KDTree(points[targets]).query(points[sources])
    return sources, targets[found], np.asarray(distances, float)


def _nearest_polygons(shapes: Any, sources: Ints, targets: Ints) -> tuple[Ints, Ints, Floats]:
    import shapely

    tree = shapely.STRtree(shapes[targets])
    (source, target), distances = tree.query_nearest(shapes[sources], return_distance=True)
    return sources[source], targets[target], distances


def shortest_edges(distance: Distance, members: Ints, piece: Ints) -> Ints:
    """Edges of least total length that join ``members``, each of which is in a ``piece``.

    This is Borůvka's method: every piece but the largest takes its shortest edge to another, until
    one is left. Two pieces' numbers differ in some bit, so a search from each side of each bit
    finds those edges. Ties go to the units that come first.
    """
    piece_of = np.zeros(members.max() + 1, np.int64)
    edges: list[tuple[int, int]] = []
    while (piece := np.unique(piece, return_inverse=True)[1]).any():
        piece_of[members], count = piece, int(piece.max()) + 1
        small = piece != np.bincount(piece).argmax()
        sides = [(piece >> bit) & 1 == v for bit in range((count - 1).bit_length()) for v in (0, 1)]
        found = [
            distance.nearest(members[side & small], members[~side])
            for side in sides
            if (side & small).any()
        ]
        source, target, length = map(np.concatenate, zip(*found, strict=True))
        if not len(source):
            break
        order = np.lexsort((np.maximum(source, target), np.minimum(source, target), length))
        best = order[np.sort(np.unique(piece_of[source[order]], return_index=True)[1])]
        merged = DisjointSet(range(count))
        for u, v in zip(source[best].tolist(), target[best].tolist(), strict=True):
            if merged.merge(int(piece_of[u]), int(piece_of[v])):
                edges.append((u, v))
        piece = np.array([merged[number] for number in range(count)])[piece]
    return np.array(edges, np.int64).reshape(-1, 2)
