"""Shapefiles, GeoPackages, GeoJSON and GeoParquet to shapes, columns and a coordinate system.

GDAL follows URLs and virtual paths, both in a file's name and in some formats' content. So it
only ever sees a private copy, under a fixed name, of a shapefile or a GeoPackage.
"""

import io
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treesampler.core.errors import InputError, first_few, import_extra
from treesampler.io.graphs.parts import MAX_GRAPH_BYTES, Attributes
from treesampler.io.maps.archives import beside
from treesampler.io.maps.unit_tables import PARQUET_MAGIC, damaged_parquet, open_parquet

SHAPEFILE_MAGIC = b"\x00\x00\x27\x0a"
GEOPACKAGE_MAGIC = b"SQLite format 3\x00"

GIS_MAGIC = (SHAPEFILE_MAGIC, GEOPACKAGE_MAGIC, PARQUET_MAGIC)
#: What to look for in an archive, best first.
LAYER_KINDS = ((".shp",), (".gpkg", ".geojson", ".geoparquet"))

_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


@dataclass(frozen=True)
class Layer:
    """Shapes in file order; ``crs`` is a pyproj system, or None if the file names none."""

    shapes: NDArray[Any]
    attributes: list[Attributes]
    crs: Any


def _geo(module: str, name: str) -> Any:
    return import_extra(module, "geo", f"Reading the polygons in {name}")


def from_geojson(name: str, document: dict[str, Any]) -> Layer:
    """Read a FeatureCollection, whose properties keep the types that they have in the file."""
    shapely, pyproj = _geo("shapely", name), _geo("pyproj", name)
    place, shapes, attributes = "'crs' or 'features'", [], []
    try:
        stated = document.get("crs")
        crs = pyproj.CRS(stated["properties"]["name"] if stated else "OGC:CRS84")
        for number, feature in enumerate(document["features"], 1):
            place = f"feature number {number}"
            geometry = feature["geometry"]
            shapes.append(shapely.geometry.shape(geometry) if geometry else None)
            own_id = {"id": feature["id"]} if "id" in feature else {}
            attributes.append(own_id | (feature.get("properties") or {}))
    except Exception as error:  # shapely and pyproj raise half a dozen unrelated classes.
        raise InputError(
            f"{name}: {place} is not valid GeoJSON ({error!r}). Export the file again."
        ) from error
    array = np.array(shapes, object)
    # Many programs write projected coordinates although the standard demands degrees.
    if not stated and (np.abs(shapely.get_coordinates(array)) > (360, 90)).any():
        crs = None
    return Layer(array, attributes, crs)


def _check_shapefile(name: str, parts: dict[str, bytes]) -> None:
    """Refuse what GDAL would read in part, without complaint."""
    if absent := [suffix for suffix in _PARTS[:3] if suffix not in parts]:
        raise InputError(
            f"{name} comes without its {' and '.join(absent)} file. "
            "Keep the .shp, .shx, .dbf and .prj files together, under one name."
        )
    shp, shx, dbf = (parts[suffix] for suffix in _PARTS[:3])
    rows, start, size = (int.from_bytes(dbf[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12)))
    whole = shp.startswith(SHAPEFILE_MAGIC) and len(shp) >= 2 * int.from_bytes(shp[24:28], "big")
    if not whole or len(dbf) < start + rows * size or len(shx) != 100 + 8 * rows:
        raise InputError(
            f"{name}: the .shp, .shx and .dbf files are truncated, or do not belong together. "
            "Copy or export the shapefile again."
        )


def _read_layer(name: str, path: Path) -> Any:
    geopandas = _geo("geopandas", name)
    try:
        with warnings.catch_warnings():
            # GDAL's remarks name the private copy; the shapes are checked afterwards.
            warnings.simplefilter("ignore", RuntimeWarning)
            layers = geopandas.list_layers(path).dropna()
            polygons = layers[~layers["geometry_type"].str.contains("Point|Line")]
            names = list((polygons if len(polygons) else layers)["name"])
            if len(names) == 1:
                return geopandas.read_file(path, layer=names[0], on_invalid="ignore")
    except Exception as error:  # GDAL, GEOS, PROJ and the codecs each have their own classes.
        cause = str(error).replace(str(path), name)
        raise InputError(f"{name} cannot be read ({cause}). Copy or export it again.") from error
    raise InputError(
        f"{name} has {len(names)} layers of shapes ({first_few(names)}), but one is needed. "
        "Export the layer of units to a file of its own."
    )


def _builtin(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _builtin(inner) for key, inner in value.items()}
    return value if value is None or isinstance(value, str | int | float) else str(value)


def is_geoparquet(name: str, data: bytes) -> bool:
    """Whether a Parquet file has shapes."""
    return b"geo" in (open_parquet(name, data).metadata.metadata or {})


def _read_geoparquet(name: str, data: bytes) -> Any:
    if not is_geoparquet(name, data):
        raise InputError(
            f"{name} is a Parquet table with no shapes. Give the units' polygons or graph as the "
            "file, and this one with --join."
        )
    geopandas = _geo("geopandas", name)
    try:
        frame = geopandas.read_parquet(io.BytesIO(data))
    except Exception as error:  # Arrow, GEOS and PROJ each have their own classes.
        raise damaged_parquet(name, error) from error
    # pandas turns the column that was the index, often the id, into the index again.
    return frame.reset_index(drop=not any(frame.index.names))


def _read_with_gdal(name: str, data: bytes, parts: dict[str, bytes] | None) -> Any:
    if data.startswith(GEOPACKAGE_MAGIC):
        main, parts = ".gpkg", {".gpkg": data}
    else:
        found = parts or {".shp": data} | beside(name, _PARTS[1:], MAX_GRAPH_BYTES)
        main, parts = ".shp", {suffix: found[suffix] for suffix in _PARTS if suffix in found}
        _check_shapefile(name, parts)
    with tempfile.TemporaryDirectory() as folder:
        for suffix, content in parts.items():
            Path(folder, f"units{suffix}").write_bytes(content)
        return _read_layer(name, Path(folder, f"units{main}"))


def from_gis_file(name: str, data: bytes, parts: dict[str, bytes] | None = None) -> Layer:
    """Read a shapefile, GeoPackage or GeoParquet; ``parts`` were in an archive with it."""
    parquet = data.startswith(PARQUET_MAGIC)
    frame = _read_geoparquet(name, data) if parquet else _read_with_gdal(name, data, parts)
    attributes: list[Attributes] = [{} for _ in range(len(frame))]
    for column in frame.columns.drop(frame.geometry.name):
        values = zip(frame[column].tolist(), frame[column].isna().tolist(), strict=True)
        for unit, (value, missing) in zip(attributes, values, strict=True):
            unit[column] = None if missing and not isinstance(value, float) else _builtin(value)
    return Layer(np.array(frame.geometry.array, object), attributes, frame.crs)
