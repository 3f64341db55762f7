"""Repeat a city's database side by side, to time the viewer on a city that would take hours to build.

python -m benchmarks.large_city CITY OUT [--buildings 100000]

Only the first copy has its points.
"""

from __future__ import annotations

import argparse
import math
import shutil
from pathlib import Path

import duckdb
import numpy as np
import shapely

from roofwright.store.city import MANIFEST_NAME, City
from roofwright.store.database import OFFLINE

NAMES = ("building_id", "roof_id", "tile")
SHIFTS = dict.fromkeys(("min_x", "max_x", "x1", "x2"), "east") | dict.fromkeys(("min_y", "max_y", "y1", "y2"), "north")
MOVED = {
    "geometry": "ST_GeomFromWKB(moved(ST_AsWKB(geometry), east, north))",
    "vertices": "list_transform(vertices, lambda value, place: value + [east, north, 0][(place - 1) % 3 + 1])",
    **{name: f"{name} + {shift}" for name, shift in SHIFTS.items()},
    **{name: f"{name} || suffix" for name in NAMES},
}


def moved(wkb: bytes, east: float, north: float) -> bytes:
    return shapely.transform(shapely.from_wkb(wkb), lambda xy: xy + np.array([east, north])).wkb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("city", type=Path, help="a city in metres")
    parser.add_argument("out", type=Path)
    parser.add_argument("--buildings", type=int, default=100_000, help="with a solid, at least")
    chosen = parser.parse_args()
    city, out = City(chosen.city), City(chosen.out)
    shutil.copytree(city.store, out.store)
    for path in (city.database, city.root / MANIFEST_NAME):
        shutil.copy(path, out.root)
    with duckdb.connect(out.database, config=OFFLINE | {"threads": 1}) as connection:
        connection.create_function("moved", moved)
        ((count,),) = connection.sql("SELECT count(lod) FROM buildings").fetchall()
        ((width, depth),) = connection.sql(
            "SELECT max(max_x) - min(min_x), max(max_y) - min(min_y) FROM tiles"
        ).fetchall()
        copies = math.ceil(chosen.buildings / count)
        side = math.ceil(math.sqrt(copies))
        tables = connection.sql("SELECT table_name FROM duckdb_tables() WHERE table_name <> 'reference'").fetchall()
        for (table,) in tables:
            connection.execute(f"CREATE OR REPLACE TEMP TABLE first AS FROM store.{table}")
            # Moving the roof faces would take minutes, and the viewer reads only their slopes.
            names = [name for name in connection.table("first").columns if name in MOVED]
            replaced = [f"{MOVED[name]} AS {name}" for name in names if (table, name) != ("roof_faces", "geometry")]
            for copy in range(1, copies):
                shift = f"SELECT {copy % side * width} AS east, {copy // side * depth} AS north, '+{copy}' AS suffix"
                connection.execute(
                    f"INSERT INTO store.{table} SELECT first.* REPLACE ({', '.join(replaced)}) FROM first, ({shift})"
                )
    print(f"{out.root} has {copies * count:,} solids, in a database of {out.database.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
