"""What it costs to add one tile to a small city and to a large one, beyond the work on that tile itself.

Every tile is a copy of the buildings of CITY, which was built with footprints in metres. Cutting and reconstruction are
replaced by copying, so that a large city takes minutes to make. All that follows them is real.
"""

from __future__ import annotations

import argparse
import io
import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import laspy
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyogrio
import pyproj
import shapely
from PIL import Image

from roofwright import cli
from roofwright.geometry.cloud import BuildingCloud
from roofwright.stages import buildings, reuse, solids
from roofwright.store import results
from roofwright.store.building_points import Building
from roofwright.store.city import City
from roofwright.store.columns import arrays_of, list_column, read_table

COLUMNS = 25
CRS = pyproj.CRS("EPSG:28992")


class Template:
    """The buildings of one city, to be moved to any tile by its number."""

    def __init__(self, city: City) -> None:
        tiles = sorted(city.read_manifest().tiles)
        self.tables = {
            name: pa.concat_tables(read_table(city.table(name, tile)).replace_schema_metadata() for tile in tiles)
            for name in results.TABLES
        }
        self.count = len(self.tables["buildings"])
        self.box = shapely.total_bounds(shapely.from_wkb(self.tables["buildings"]["geometry"].to_pylist()))

    def shift(self, number: int) -> np.ndarray:
        return np.append(np.ceil(self.box[2:] - self.box[:2]) * divmod(number, COLUMNS), 0)

    def table(self, name: str, number: int) -> pa.Table:
        table, shift = self.tables[name], self.shift(number)
        columns = dict(zip(table.column_names, table.columns, strict=True))
        columns["building_id"] = pc.binary_join_element_wise(str(number), table["building_id"], "-")
        if name == "buildings":
            outlines = shapely.transform(shapely.from_wkb(table["geometry"].to_pylist()), lambda xy: xy + shift[:2])
            columns |= {"tile": [f"t{number}"] * len(table), "geometry": shapely.to_wkb(outlines)}
        if name == "solids":
            moved = [each.reshape(-1, 3) + shift for each in arrays_of(table["vertices"], np.float64)]
            columns["vertices"] = list_column(moved, np.float64)
        return pa.table(columns, table.schema)

    def write_tile(self, folder: Path, number: int) -> None:
        header = laspy.LasHeader(version="1.2", point_format=0)
        header.add_crs(CRS)
        cloud, (x0, y0, x1, y1) = laspy.LasData(header), self.box
        cloud.xyz = np.array([(x0, y0, 0), (x1, y0, 0), (x0, y1, 0), (x1, y1, 5)]) + self.shift(number)
        cloud.classification = [2, 2, 6, 6]
        folder.mkdir(parents=True, exist_ok=True)
        cloud.write(folder / f"t{number}.las")

    def write_footprints(self, path: Path, tile_count: int) -> None:
        tables = [self.table("buildings", number).select(["building_id", "geometry"]) for number in range(tile_count)]
        table = pa.concat_tables(tables).rename_columns(["id", "geometry"])
        pyogrio.write_arrow(table, path, geometry_name="geometry", geometry_type="Unknown", crs=CRS.to_wkt())

    @contextmanager
    def copying(self) -> Iterator[None]:
        def cut(_: object, outlines: dict[str, shapely.Geometry], __: bool) -> tuple[list[Building], list[float]]:
            found = [Building(name, BuildingCloud(np.empty((0, 3)), each, 0.0)) for name, each in outlines.items()]
            return found, shapely.total_bounds(list(outlines.values())).tolist()

        def built(_: City, __: int, given: solids.TileSettings, ___: str) -> dict[str, pa.Table]:
            tables = {name: self.table(name, int(given.tile[1:])) for name in results.TABLES}
            return tables | {reuse.SOLID_KEYS: reuse.keys_table({})}

        with (
            patch.object(buildings, "_from_footprints", cut),
            patch.object(solids, "reconstruct_batch", built),
            patch.object(solids, "plan_picture", lambda _: Image.new("RGB", (1, 1))),
        ):
            yield


def run(folder: Path) -> float:
    """The processor time of `roofwright run`, without the loading of its libraries."""
    inputs = [folder / "tiles", "--footprints", folder / "footprints.gpkg", "--out", folder / "city"]
    started = time.process_time()
    with redirect_stdout(None), redirect_stderr(io.StringIO()) as errors:
        code = cli.main(["run", *map(str, inputs), "--method", "planes", "--workers", "1"])
    assert not code, errors.getvalue()
    return time.process_time() - started


def lay_out(template: Template, folder: Path, tile_count: int) -> None:
    """All tiles but the first."""
    for number in range(1, tile_count):
        template.write_tile(folder / "tiles", number)
    template.write_footprints(folder / "footprints.gpkg", tile_count)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.growth", description=__doc__)
    parser.add_argument("city", type=Path, metavar="CITY")
    parser.add_argument("--buildings", type=int, nargs="+", default=[1_000, 100_000])
    arguments = parser.parse_args()
    template = Template(City(arguments.city))
    print("| Buildings | Tiles | One more tile, s |\n|---|---|---|", flush=True)
    for count in arguments.buildings:
        tile_count = math.ceil(count / template.count) + 1
        with tempfile.TemporaryDirectory() as scratch, template.copying():
            lay_out(template, Path(scratch), tile_count)
            run(Path(scratch))
            template.write_tile(Path(scratch, "tiles"), 0)
            print(f"| {tile_count * template.count:,} | {tile_count:,} | {run(Path(scratch)):.1f} |", flush=True)


if __name__ == "__main__":
    main()
