"""A test on census blocks, from the files to the first sample, with precincts' votes shared out."""

import contextlib
import importlib.util
import io
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Figure, Options, UnavailableError, in_new_process
from treesampler.cli.main import main

#: Blocks along a side. The first only compiles the chain.
SIDES = (36, 144, 708)
DISTRICTS, COLUMNS, BLOCKS_ACROSS_PRECINCT = 12, 26, 7.3
_CORNER, _DEGREES = np.array([-80.0, 38.0]), 4.0


def run(options: Options, sides: tuple[int, ...] = SIDES) -> Iterator[Figure]:
    if not all(map(importlib.util.find_spec, ("geopandas", "gerrychain", "maup"))):
        raise UnavailableError("it needs the geo, gerrychain and benchmarks extras")
    for side in sides:
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(write_files, folder, side)
            (taken, variance), megabytes = in_new_process(ours, folder)
            if side == sides[0]:
                continue
            measured = f"{taken:.0f} s ({1e6 * taken / side**2:.0f} µs each), {megabytes:,.0f} MB"
            yield Figure(f"{side**2:,} blocks", measured)
            if side == sides[1]:
                (taken, theirs), megabytes = in_new_process(peer, folder)
                assert np.isclose(variance, theirs, rtol=1e-3), (variance, theirs)
                yield Figure(
                    "The same by maup and GerryChain", f"{taken:.0f} s, {megabytes:,.0f} MB"
                )


def _cells(side: int, corners: int, shake: float) -> Any:
    """A grid of polygons in degrees, whose sides have ``corners`` crooked pieces each."""
    import shapely

    size, steps = side * corners + 1, np.arange(corners)
    points = np.stack(np.meshgrid(np.arange(size), np.arange(size), indexing="ij"), axis=-1) * 1.0
    points[1:-1, 1:-1] += np.random.default_rng(1).uniform(-shake, shake, (size - 2, size - 2, 2))
    low, high = 0 * steps, 0 * steps + corners
    across, up = np.r_[steps, high, corners - steps, low], np.r_[low, steps, high, corners - steps]
    x, y = corners * np.stack(np.divmod(np.arange(side**2), side))
    rings = points[x[:, None] + across, y[:, None] + up]
    return shapely.polygons(_CORNER + rings * _DEGREES / (size - 1))


def write_files(folder: str, side: int) -> None:
    """Blocks of 16 corners and 28 columns, as in a city; and precincts that cut across them."""
    import geopandas

    rng, count = np.random.default_rng(1), side**2
    ids = [f"{block:015}" for block in range(count)]
    columns = {f"group{n}": rng.integers(400, size=count) for n in range(COLUMNS)}
    columns |= {"GEOID": ids, "POP": rng.integers(20, 60, size=count)}
    blocks = geopandas.GeoDataFrame(columns, geometry=_cells(side, 4, 0.3), crs=4269)
    blocks.to_file(Path(folder, "blocks.shp"))
    shapes = _cells(round(side / BLOCKS_ACROSS_PRECINCT), 30, 0.3)
    votes = {party: rng.integers(900, size=len(shapes)) for party in "DR"}
    geopandas.GeoDataFrame(votes, geometry=shapes, crs=4269).to_file(Path(folder, "precincts.shp"))
    rows = (f"{unit},{1 + DISTRICTS * place // count}\n" for place, unit in enumerate(ids))
    Path(folder, "plan.csv").write_text("GEOID,District\n" + "".join(rows))


def ours(folder: str) -> tuple[float, float]:
    command = (
        "redistricting blocks.shp --id GEOID --plan plan.csv --population POP --votes D R --share "
        "precincts.shp --pop-tolerance 0.1 --statistic variance --method serial --samples 1 "
        "--steps 1000 --seed 1 --json"
    )
    started = time.perf_counter()
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(command.split()) == 0
    taken = time.perf_counter() - started
    return taken, json.loads(printed.getvalue())["results"]["variance"]["statistic"]


def peer(folder: str) -> tuple[float, float]:
    """As far as the graph and the districts' votes."""
    started = time.perf_counter()
    import geopandas
    import gerrychain
    import maup
    import pandas

    blocks, precincts = (
        geopandas.read_file(Path(folder, f"{name}.shp")).to_crs(5070)
        for name in ("blocks", "precincts")
    )
    holder = maup.assign(blocks, precincts)
    weights = blocks["POP"] / holder.map(blocks["POP"].groupby(holder).sum())
    blocks[["D", "R"]] = maup.prorate(holder, precincts[["D", "R"]], weights)
    gerrychain.Graph.from_geodataframe(blocks)
    votes = blocks[["D", "R"]].groupby(pandas.read_csv(Path(folder, "plan.csv"))["District"]).sum()
    return time.perf_counter() - started, float(np.var(votes["D"] / votes.sum(axis=1)))
