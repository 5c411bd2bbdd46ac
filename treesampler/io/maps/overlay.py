"""Polygons of districts to a plan: each unit goes to the district that holds most of its area."""

from collections.abc import Hashable, Sequence
from typing import Any

import geopandas
import networkx as nx
import numpy as np
import shapely
from scipy.sparse import coo_array

from treesampler.core.errors import InputError, first_few
from treesampler.io.maps.geometry import looks_like_degrees
from treesampler.io.maps.layers import Layer
from treesampler.io.maps.repair import Shapes, repair_sentence, valid_polygons
from treesampler.io.text import warn

#: Two drawings of one line differ by slivers, so less of a unit than this counts for nothing.
SLIVER = 0.01


def assign(
    name: str, layer: Layer, labels: Sequence[str], graph: nx.Graph
) -> tuple[dict[Hashable, str], dict[Hashable, float], list[str]]:
    """Return the plan, the share of each split unit that lies in other districts, and sentences.

    A polygon whose label is empty is no district.
    """
    nodes, units = list(graph), _unit_shapes(name, graph)
    used = np.flatnonzero([bool(label) for label in labels])
    names, district = np.unique(np.array(labels, object)[used], return_inverse=True)
    ids = names[district].tolist()
    doubts: list[str] = []
    shapes = placed(name, ids, layer.shapes[used], layer.crs, graph.graph.get("crs"), doubts)
    polygon, unit, share = shares(shapes, units)
    best, most, covered = largest(unit, district[polygon], share, len(units))
    inside = covered >= SLIVER

    def listed(which: Any) -> str:
        return first_few([nodes[unit] for unit in np.flatnonzero(which)])

    if not inside.any():
        raise InputError(
            f"{name}: its districts cover none of the units. Check that both files show the same "
            "place, and that each names its coordinate system."
        )
    if (twice := covered > 1.5).any():
        raise InputError(
            f"{name}: its polygons overlap, and cover {twice.sum():,} unit(s) twice "
            f"({listed(twice)}). Give one layer of districts that do not overlap."
        )
    elsewhere = 1 - most / np.maximum(covered, SLIVER)
    split = inside & (covered - most >= SLIVER)
    said = [
        f"Each unit was put in the district of {name} that holds most of its area. "
        + (
            f"{split.sum():,} of {len(units):,} units are split ({listed(split)}), so the plan "
            "tested only approximates those districts."
            if split.any()
            else f"No unit has {100 * SLIVER:g} % of its area in another district."
        )
    ]
    if (barely := inside & (covered < 0.5)).any():
        doubts.append(
            f"{barely.sum():,} unit(s) lie mostly outside every district of {name}: "
            f"{listed(barely)}."
        )
    if lost := sorted(set(names) - set(names[best[inside]])):
        doubts.append(
            f"{len(lost):,} district(s) of {name} hold most of no unit, and are not in the plan "
            f"tested: {first_few(lost)}."
        )
    for doubt in doubts:
        warn(doubt)
    plan = {nodes[u]: names[best[u]] for u in np.flatnonzero(inside).tolist()}
    return plan, {nodes[u]: float(elsewhere[u]) for u in np.flatnonzero(split)}, said + doubts


def largest(unit: Any, holder: Any, share: Any, units: int) -> tuple[Any, Any, Any]:
    """Return for each unit the holder of most of it, how much that holds, and how much all do."""
    held = coo_array((share, (unit, holder)), shape=(units, holder.max(initial=0) + 1)).tocsr()
    # Sorted by unit and then by share, each unit's last entry is its largest.
    entries = held.tocoo()
    order = np.lexsort((-entries.col, entries.data, entries.row))
    best, most = np.zeros(units, np.int64), np.zeros(units)
    last = order[np.flatnonzero(np.diff(entries.row[order], append=-1))]
    best[entries.row[last]], most[entries.row[last]] = entries.col[last], entries.data[last]
    return best, most, held.sum(axis=1)


def _unit_shapes(name: str, graph: nx.Graph) -> Shapes:
    known = graph.graph.get("shapes")
    shapes = np.array([known.get(node) for node in graph] if isinstance(known, dict) else [None])
    # Renamed nodes would otherwise be given one another's polygons.
    areas = [area for _, area in graph.nodes(data="area")]
    if shapely.area(shapes).tolist() != areas:
        raise InputError(
            f"{name} holds polygons, so the units need their polygons too, which a graph lacks. "
            "Read the units from their shapefile or the like, or give the plan as a table."
        )
    return shapes


def placed(
    name: str, ids: Sequence[Hashable], shapes: Shapes, crs: Any, target: Any, doubts: list[str]
) -> Shapes:
    """Return another file's polygons, valid and in the units' coordinate system ``target``."""
    shapes = valid_polygons(name, ids, shapes, lambda *w: doubts.append(repair_sentence(name, *w)))
    if target is None:
        return shapes
    if crs is None:
        degrees = looks_like_degrees(shapes)
        taken = "longitude and latitude" if degrees else "those in which the units are measured"
        doubts.append(
            f"{name} names no coordinate system, so its coordinates are taken as {taken}."
        )
        if not degrees:
            return shapes
    # Only corners are projected, and a long straight side would leave its course.
    west, south, east, north = shapely.total_bounds(shapes)
    series = geopandas.GeoSeries(shapes, crs=crs or "OGC:CRS84")
    if not series.crs.equals(target):
        try:
            series = series.segmentize(max(east - west, north - south) / 500).to_crs(target)
        except Exception as error:  # PROJ has classes of its own.
            raise InputError(
                f"{name} cannot be put in the units' coordinate system ({error}). Set the right "
                "system in the file."
            ) from error
    moved = np.array(series.array, object)
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise InputError(
            f"{name} has coordinates that do not fit its coordinate system, or lie far from the "
            "units. Set the right system in the file."
        )
    return np.asarray(shapely.make_valid(moved))


def shares(districts: Shapes, units: Shapes) -> tuple[Any, Any, Any]:
    """Return the pairs of a polygon and a unit that meet, and the share of the unit in each."""
    shapely.prepare(districts)
    polygon, unit = shapely.STRtree(units).query(districts, predicate="intersects")
    share = np.ones(len(unit))
    edge = np.flatnonzero(~shapely.contains_properly(districts[polygon], units[unit]))
    shapely.destroy_prepared(districts)
    share[edge] = _common_areas(districts, polygon[edge], units[unit[edge]])
    share[edge] /= shapely.area(units[unit[edge]])
    return polygon, unit, share


def _common_areas(districts: Shapes, polygon: Any, units: Shapes) -> Any:
    """Return the area that each unit shares with its polygon.

    An intersection takes time in proportion to the corners of both shapes. So a district is cut
    in halves, with the units along its edge, until few are left of one or the other.
    """
    areas, bounds = np.zeros(len(units)), shapely.bounds(units)
    order = np.argsort(polygon, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(polygon[order])) + 1) if len(order) else []
    waiting = [(districts[polygon[group[0]]], group) for group in groups]
    while waiting:
        shape, group = waiting.pop()
        if len(group) <= 8 or shapely.get_num_coordinates(shape) <= 64:
            areas[group] = shapely.area(shapely.intersection(shape, units[group]))
            continue
        corners = bounds[group, :2]
        along = np.argsort(corners[:, np.ptp(corners, axis=0).argmax()])
        for half in np.array_split(group[along], 2):
            box = shapely.box(*bounds[half, :2].min(axis=0), *bounds[half, 2:].max(axis=0))
            parts = shapely.get_parts(shapely.get_parts(shapely.intersection(shape, box)))
            waiting.append((shapely.multipolygons(parts[shapely.area(parts) > 0]), half))
    return areas
