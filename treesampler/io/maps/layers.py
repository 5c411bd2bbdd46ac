"""Shapefiles, GeoPackages and GeoJSON to shapes, their columns and their coordinate system.

GDAL follows URLs and virtual paths, both in a file's name and in some formats' content. So it
only ever sees a private copy, under a fixed name, of a shapefile or a GeoPackage.
"""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treesampler.core.errors import InputError, first_few, import_extra
from treesampler.io.graphs.parts import MAX_GRAPH_BYTES, Attributes
from treesampler.io.text import ZIP_MAGIC, check_size, opened, opened_zip

SHAPEFILE_MAGIC = b"\x00\x00\x27\x0a"
GEOPACKAGE_MAGIC = b"SQLite format 3\x00"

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


def _zipped_parts(name: str, data: bytes) -> dict[str, bytes]:
    with opened_zip(name, data, MAX_GRAPH_BYTES) as archive:
        members = [m for m in archive.namelist() if not PurePosixPath(m).name.startswith("._")]
        mains = [member for member in members if member.lower().endswith(".shp")]
        if len(mains) != 1:
            raise InputError(
                f"{name} holds {len(mains)} shapefiles ({first_few(mains or members)}), but one is "
                "needed. Unpack it, and give the path of the file of units."
            )
        return {
            member[-4:].lower(): archive.read(member)
            for member in members
            if member[:-4] == mains[0][:-4] and member[-4:].lower() in _PARTS
        }


def _adjacent_parts(name: str, data: bytes) -> dict[str, bytes]:
    parts = {".shp": data}
    for suffix in _PARTS[1:]:
        for path in (Path(name).with_suffix(case) for case in (suffix.upper(), suffix)):
            if path.is_file():
                check_size(str(path), path.stat().st_size, MAX_GRAPH_BYTES)
                with opened(str(path)) as file:
                    parts[suffix] = file.read()
    return parts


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
    return value if value is None or isinstance(value, str | int | float) else str(value)


def from_gis_file(name: str, data: bytes) -> Layer:
    """Read a shapefile, a zipped shapefile or a GeoPackage."""
    if data.startswith(GEOPACKAGE_MAGIC):
        main, parts = ".gpkg", {".gpkg": data}
    else:
        find = _zipped_parts if data.startswith(ZIP_MAGIC) else _adjacent_parts
        main, parts = ".shp", find(name, data)
        _check_shapefile(name, parts)
    with tempfile.TemporaryDirectory() as folder:
        for suffix, content in parts.items():
            Path(folder, f"units{suffix}").write_bytes(content)
        frame = _read_layer(name, Path(folder, f"units{main}"))
    attributes: list[Attributes] = [{} for _ in range(len(frame))]
    for column in frame.columns.drop(frame.geometry.name):
        values = zip(frame[column].tolist(), frame[column].isna().tolist(), strict=True)
        for unit, (value, missing) in zip(attributes, values, strict=True):
            unit[column] = None if missing and not isinstance(value, float) else _builtin(value)
    return Layer(np.array(frame.geometry.array, object), attributes, frame.crs)
