"""A country's worth of tiles, each of four points, so that nearly all the time goes into keeping track of them.

By default it registers all tiles, and materialises `points` for the first and the last batch, as a backfill would.
With --whole it is `roofwright run`, which takes every tile through every asset.
"""

from __future__ import annotations

import argparse
import io
import math
import os
import struct
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import dagster as dg
import laspy
import numpy as np
import pyproj

from assets.partitions import ranges, register_tiles, stretch_tags
from assets.states import unreported
from pipelines.city import definitions
from pipelines.instance import SILENT, open_instance
from roofwright import cli
from roofwright.engine.build import open_build
from roofwright.orchestration import CITY_VARIABLE, WORKERS_VARIABLE
from roofwright.store.city import City
from roofwright.store.manifest import Recipe
from roofwright.survey.inputs import plan_city

TILE_M = 1000
SIDE_M = 99.0
OFFSETS_AT = 155  # in a LAS header: the offsets of x, y and z, then the highest and lowest x and y


def write_tiles(folder: Path, count: int) -> None:
    """One file is written, and its copies are moved by their headers alone."""
    folder.mkdir()
    header = laspy.LasHeader(version="1.2", point_format=0)
    header.add_crs(pyproj.CRS("EPSG:28992"))
    cloud = laspy.LasData(header)
    cloud.xyz = np.array([(0, 0, 0), (SIDE_M, 0, 0), (0, SIDE_M, 0), (SIDE_M, SIDE_M, 5)])
    cloud.classification = [2, 2, 2, 6]
    cloud.write(written := io.BytesIO())
    content = bytearray(written.getvalue())
    for index in range(count):
        column, row = divmod(index, math.isqrt(count))
        x, y = 20_000 + column * TILE_M, 350_000 + row * TILE_M
        struct.pack_into("<7d", content, OFFSETS_AT, x, y, 0, x + SIDE_M, x, y + SIDE_M, y)
        (folder / f"{column:03}_{row:03}.las").write_bytes(content)


@contextmanager
def timed(step: str) -> Iterator[None]:
    started = time.process_time()
    yield
    print(f"| {step} | {time.process_time() - started:.1f} |", flush=True)


def backfill_points(city: City, tiles: Path) -> None:
    with timed("Read the headers"), open_build(city, plan_city(Recipe((str(tiles),), method="planes")), 1) as build:
        names = build.tiles
    with open_instance(city) as instance:
        with timed(f"Register {len(names):,} partitions"):
            order = register_tiles(instance, names)
        with timed("Find the missing partitions of all assets"):
            batches = ranges(order, unreported(instance, order))
        job = definitions.resolve_job_def("build_city")
        for number in sorted({1, len(batches)}):
            batch = batches[number - 1]
            with timed(f"Materialise `points` for batch {number} of {len(batches)}, {len(batch)} tiles"):
                selection = [dg.AssetKey("points")]
                job.execute_in_process(SILENT, instance, tags=stretch_tags(batch), asset_selection=selection)
        shown = instance.get_materialized_partitions(dg.AssetKey("points"))
    assert shown == {*batches[0], *batches[-1]}


def run_whole(city: City, tiles: Path, count: int) -> None:
    with timed(f"`roofwright run` on {count:,} tiles"), redirect_stdout(None):
        code = cli.main(["run", str(tiles), "--out", str(city.root), "--method", "planes", "--workers", "1"])
    with open_instance(city) as instance:
        assert not code
        assert not unreported(instance, list(city.read_manifest().tiles))
        print(f"\nIt took {len(instance.get_run_records())} runs, and every partition is materialised.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.many_tiles", description=__doc__)
    parser.add_argument("--tiles", type=int, default=41_000)
    parser.add_argument("--whole", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        city, tiles = City(Path(scratch, "city").resolve()), Path(scratch, "tiles")
        os.environ.update({CITY_VARIABLE: str(city.root), WORKERS_VARIABLE: "1", "DAGSTER_HOME": ""})
        write_tiles(tiles, arguments.tiles)
        print("| Step | Processor time, s |\n|---|---|", flush=True)
        if arguments.whole:
            run_whole(city, tiles, arguments.tiles)
        else:
            backfill_points(city, tiles)


if __name__ == "__main__":
    main()
