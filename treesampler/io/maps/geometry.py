"""Polygons to adjacency, areas and border lengths.

Contacts are found in the file's own coordinates and only then projected and measured, because
projecting moves a corner off the straight side of the neighbour that it lies on.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from treesampler.core.errors import InputError, first_few
from treesampler.io.graphs.parts import GraphParts, positions
from treesampler.io.graphs.raster import draw_raster
from treesampler.io.maps.layers import Layer
from treesampler.io.text import warn

Shapes = NDArray[Any]
Floats = NDArray[np.float64]
Pairs = NDArray[np.intp]

# Points closer than this share of the map's extent coincide: 5 cm in 500 km.
_TOLERANCE = 1e-7
# Gaps up to this many tolerances wide are too wide to close, but suspiciously narrow.
_NARROW = 100
_MEASURED = ("area", "boundary_perim", "boundary_node")


@dataclass(frozen=True)
class _Units:
    name: str
    ids: Sequence[Hashable]
    shapes: Shapes
    #: Warns of a decision, and records it for the result.
    decided: Callable[[str], None]

    def listed(self, pairs: Pairs) -> str:
        shown = first_few([f"{self.ids[a]} with {self.ids[b]}" for a, b in pairs.T.tolist()])
        return f"{self.name}: {pairs.shape[1]:,} pair(s) of units ({shown})"


def _polygons_only(shape: Any) -> Any:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.multipolygons(parts[shapely.get_dimensions(parts) == 2])


def valid_polygons(
    name: str, ids: Sequence[Hashable], shapes: Shapes, repaired: Callable[[int, str], None]
) -> Shapes:
    """Return valid plane polygons with area. ``repaired`` is told how many were not, and which."""
    shapes = shapely.force_2d(shapes)
    polygonal = shapely.get_dimensions(shapes) == 2
    invalid = np.flatnonzero(polygonal & ~shapely.is_valid(shapes)).tolist()
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{name} has coordinates that are not finite. Export it again.")
    if len(invalid):
        reasons = shapely.is_valid_reason(shapes[invalid])
        shown = first_few([f"{ids[k]}: {why}" for k, why in zip(invalid, reasons, strict=True)])
        repaired(len(invalid), shown)
        shapes[invalid] = shapely.make_valid(shapes[invalid])
    for unit in np.flatnonzero(
        shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    ):
        shapes[unit] = _polygons_only(shapes[unit])
    if flat := np.flatnonzero(~(shapely.area(shapes) > 0)).tolist():
        kinds = [
            f"{ids[k]}: {'no shape' if shapes[k] is None else shapes[k].geom_type}" for k in flat
        ]
        raise InputError(
            f"{name}: {len(flat):,} unit(s) have no area ({first_few(kinds)}). "
            "Every unit must be a polygon; remove these, or use another layer."
        )
    return shapes


def repair_sentence(name: str, count: int, shown: str) -> str:
    return f"{name}: repaired {count:,} invalid polygon(s) ({shown})."


def looks_like_degrees(shapes: Shapes) -> bool:
    points = shapely.get_coordinates(shapes)
    # Whole-number corners are a drawn grid, not a survey.
    return bool((np.abs(points) <= (360, 90)).all() and (points % 1).any())


def _projection(units: _Units, crs: Any) -> tuple[Callable[[Shapes], Shapes], Any]:
    """Return the map to the coordinates in which lengths are measured, and their system."""
    name, shapes = units.name, units.shapes
    if crs is None or not (crs.is_geographic or crs.is_projected):
        degrees = looks_like_degrees(shapes)
        units.decided(
            f"{name} names no coordinate system, so its coordinates are taken as "
            f"{'longitude and latitude' if degrees else 'planar'}. If they are not, areas and "
            "perimeters are distorted: set the system in the file (a shapefile's .prj)."
        )
        if not degrees:
            return (lambda shapes: shapes), None
        crs = pyproj.CRS("OGC:CRS84")
    elif crs.is_projected:
        # Mercator's scale changes so fast with latitude that it is no system to measure in.
        method = getattr(crs.to_2d().coordinate_operation, "method_name", "")
        if not method.startswith(("Mercator", "Popular Visualisation")):
            return (lambda shapes: shapes), crs
    elif not (np.abs(shapely.get_coordinates(shapes)) <= (360, 90)).all():
        raise InputError(
            f"{name} claims to be in degrees ({crs.name}), but its coordinates are not "
            "longitudes and latitudes. Set the right coordinate system in the file."
        )
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    longitudes, latitudes = to_degrees.transform(*shapely.bounds(shapes).reshape(-1, 2).T)
    # A mean of directions stays right for a state that crosses the 180th meridian.
    middle = np.angle(np.exp(1j * np.radians(longitudes)).mean(), deg=True)
    centred = pyproj.crs.coordinate_operation.LambertAzimuthalEqualAreaConversion(
        float(latitudes.min() + latitudes.max()) / 2, float(middle)
    )
    local = pyproj.crs.ProjectedCRS(centred, geodetic_crs=crs.geodetic_crs)
    forward = pyproj.Transformer.from_crs(crs, local, always_xy=True).transform

    def project(shapes: Shapes) -> Any:
        return shapely.transform(shapes, lambda xy: np.column_stack(forward(*xy.T)))

    return project, local


def _border_lengths(contacts: Shapes) -> Floats:
    """Measure contacts; a thin overlap stands for a border half as long as its outline."""
    lengths: Floats = shapely.length(contacts)
    overlaps = np.flatnonzero(shapely.get_dimensions(contacts) == 2)
    parts, owners = shapely.get_parts(contacts[overlaps], return_index=True)
    outlines = shapely.length(parts) * (shapely.get_dimensions(parts) == 2)
    np.subtract.at(lengths, overlaps[owners], outlines / 2)
    return lengths


def _unshared(shapes: Shapes, pairs: Pairs, lengths: Floats) -> Floats:
    shared = np.bincount(pairs.ravel(), np.tile(lengths, 2), len(shapes))
    return np.asarray(shapely.length(shapes) - shared)


def _near_pairs(shapes: Shapes, distance: float) -> Pairs:
    tree = shapely.STRtree(shapes)
    pairs: Pairs = tree.query(shapes, predicate="dwithin", distance=distance)
    return pairs[:, pairs[0] < pairs[1]]


def _check_overlaps(units: _Units, pairs: Pairs, contacts: Shapes, tolerance: float) -> Any:
    """Return which contacts are overlaps wider than rounding explains."""
    areas = shapely.area(contacts)
    if (stacked := 2 * areas > shapely.area(units.shapes)[pairs].min(axis=0)).any():
        raise InputError(
            f"{units.listed(pairs[:, stacked])} overlap by more than half of the smaller. "
            "Remove repeated units, and cut enclosed ones out of those around them."
        )
    if (wide := areas > tolerance * shapely.length(contacts)).any():
        units.decided(
            f"{units.listed(pairs[:, wide])} overlap. They count as neighbours, and their "
            "shared borders are approximate. Clean the polygons to be sure of both."
        )
    return wide


def _contacts(units: _Units, tolerance: float) -> tuple[Pairs, Shapes]:
    """Return the pairs that meet, and what each has in common."""
    shapes = units.shapes
    pairs = _near_pairs(shapes, tolerance)
    contacts = shapely.intersection(*shapes[pairs])
    overlapping = _check_overlaps(units, pairs, contacts, tolerance)
    lengths = _border_lengths(contacts)
    # Where a corner misses a neighbour's side by a rounding error, both are left with
    # unshared outline. Snapping is slow, so it is tried on those pairs only.
    exposed = _unshared(shapes, pairs, lengths) > tolerance
    retry = np.flatnonzero(exposed[pairs].all(axis=0) & ~overlapping)
    first, second = shapely.boundary(shapes[pairs[:, retry]])
    first = shapely.snap(first, second, tolerance)
    snapped = shapely.intersection(first, shapely.snap(second, first, tolerance))
    better = shapely.length(snapped) > lengths[retry] + 10 * tolerance
    contacts[retry[better]] = snapped[better]
    if len(joined := retry[better & (lengths[retry] == 0)]):
        units.decided(
            f"{units.listed(pairs[:, joined])} are apart by no more than a rounding error "
            "along a border, and count as neighbours."
        )
    return pairs, contacts


def _warn_of_gaps(units: _Units, exposed: Pairs, neighbours: Pairs, gap: float) -> None:
    size = len(units.shapes)
    pairs = exposed[_near_pairs(units.shapes[exposed], gap)]
    pairs = pairs[:, ~np.isin(pairs[0] * size + pairs[1], neighbours[0] * size + neighbours[1])]
    first, second = units.shapes[pairs]
    alongside = shapely.intersection(
        shapely.boundary(first), shapely.buffer(second, gap, quad_segs=2)
    )
    if (long := shapely.length(alongside) > 50 * gap).any():
        warn(
            f"{units.listed(pairs[:, long])} run side by side across a narrow gap, and do not "
            "share a border. Close the gaps, or join the units with --extra-edges."
        )


def from_layer(
    name: str, layer: Layer, ids: list[Hashable], *, queen: bool, repair: bool, faults: list[str]
) -> GraphParts:
    """Measure the polygons of a layer, and join those that share a border (or a point).

    Invalid polygons are repaired, but without ``repair`` they add to ``faults``.
    """

    def repaired(count: int, shown: str) -> None:
        if repair:
            decided(repair_sentence(name, count, shown))
        else:
            faults.append(
                f"{name}: {count:,} polygon(s) are invalid ({shown}). "
                "Correct them, or pass --repair."
            )

    positions(name, ids)
    parts = GraphParts(ids, layer.attributes, {})
    decided = partial(parts.changed, doubtful=True)
    shapes = valid_polygons(name, ids, layer.shapes, repaired)
    units = _Units(name, ids, shapes, decided)
    project, crs = _projection(units, layer.crs)
    west, south, east, north = shapely.total_bounds(shapes)
    typical = np.sqrt(np.median(shapely.area(shapes)))
    # The second bound protects small units on a map that is wide because its parts are far apart.
    tolerance = float(min(_TOLERANCE * max(east - west, north - south), 1e-4 * typical))

    pairs, contacts = _contacts(units, tolerance)
    lengths = _border_lengths(contacts)
    outer = _unshared(shapes, pairs, lengths) > 10 * tolerance
    # Rounding can turn a shared corner into a speck of overlap, which is still a corner.
    rook = lengths > np.where(shapely.get_dimensions(contacts) == 2, 10 * tolerance, 0)
    _warn_of_gaps(units, np.flatnonzero(outer), pairs[:, rook], _NARROW * tolerance)

    planar = project(shapes)
    shared = np.where(rook, _border_lengths(project(contacts)), 0.0)
    borders = np.where(outer, np.maximum(_unshared(planar, pairs, shared), 0), 0.0)
    if not np.isfinite(shapely.area(planar)).all():
        raise InputError(f"{name} cannot be projected. Save it in a projected coordinate system.")

    columns = {key for unit in layer.attributes for key in unit}
    for column in sorted(columns.intersection(_MEASURED)):
        kept = f"{column}_in_file"
        while kept in columns:
            kept += "_"
        for unit in layer.attributes:
            unit[kept] = unit.pop(column, None)
        decided(
            f"{name}: {column!r} is measured from the polygons; the file's column is now {kept!r}."
        )
    measures = zip(shapely.area(planar).tolist(), borders.tolist(), outer.tolist(), strict=True)
    for unit, values in zip(layer.attributes, measures, strict=True):
        unit.update(zip(_MEASURED, values, strict=True))
    keep = rook | queen
    for (a, b), length in zip(pairs.T[keep].tolist(), shared[keep].tolist(), strict=True):
        parts.edges[a, b] = {"shared_perim": length}
    parts.about.update(raster=draw_raster(planar), shapes=dict(zip(ids, planar, strict=True)))
    if crs is not None:
        parts.about["crs"] = crs.to_wkt()
    return parts
