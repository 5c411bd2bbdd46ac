"""Mending polygons. It reads their geometry alone, and no unit gains or loses people or votes."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from treesampler.core.errors import InputError, first_few

Shapes = NDArray[Any]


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


def cut_overlaps(name: str, ids: Sequence[Hashable], shapes: Shapes, pairs: Any) -> Any:
    """Cut what each pair has in common out of the larger, in place. Return which units were cut."""
    areas, whole = shapely.area(shapes), shapes.copy()
    smaller, larger = np.where(areas[pairs[0]] <= areas[pairs[1]], pairs, pairs[::-1])
    for small, large in zip(smaller.tolist(), larger.tolist(), strict=True):
        shapes[large] = shapely.difference(shapes[large], whole[small])
    if len(lost := np.flatnonzero(2 * shapely.area(shapes) < areas)):
        raise InputError(
            f"{name}: other units cover more than half of {len(lost):,} unit(s) "
            f"({first_few([ids[unit] for unit in lost.tolist()])}). Remove repeated units, and "
            "cut enclosed ones out of those around them."
        )
    return np.isin(np.arange(len(shapes)), larger)
