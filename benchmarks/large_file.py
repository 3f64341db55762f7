"""Peak memory of a run on one large LAZ file: a made-up town of gabled houses, flown in strips."""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
from pathlib import Path

import duckdb
import laspy
import numpy as np
import pyproj

from benchmarks.city.process import measure

ORIGIN = np.array([85_000, 447_000, 0])
PLOT_M = 40.0  # each has one house
HOUSE_M = (10, 10, 30, 20)  # within its plot
RIDGE_M = 10.0
NOISE_M = 0.02


def write_town(path: Path, point_count: int, density: float, is_classified: bool) -> int:
    """One plot is scanned, and repeated column by column over a square. Returns the number of houses."""
    random, spacing_m = np.random.default_rng(0), density**-0.5
    xy = np.mgrid[spacing_m / 2 : PLOT_M : spacing_m, spacing_m / 2 : PLOT_M : spacing_m].reshape(2, -1).T
    xy += random.uniform(-0.4, 0.4, xy.shape) * spacing_m
    on_roof = ((xy > HOUSE_M[:2]) & (xy < HOUSE_M[2:])).all(axis=1)
    z = np.where(on_roof, RIDGE_M - 0.8 * np.abs(xy[:, 1] - (HOUSE_M[1] + HOUSE_M[3]) / 2), 0)
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = [0.001] * 3, ORIGIN
    header.add_crs(pyproj.CRS("EPSG:7415"))
    plot = laspy.ScaleAwarePointRecord.zeros(len(xy), header=header)
    plot.x, plot.y, plot.z = (np.column_stack([xy, z + random.normal(0, NOISE_M, len(z))]) + ORIGIN).T
    plot.classification = np.where(on_roof, 6, 2) * is_classified
    plot.return_number = plot.number_of_returns = np.ones(len(xy), np.uint8)
    first_x, first_y, count = plot.X.copy(), plot.Y.copy(), math.ceil(point_count / len(xy))
    with laspy.open(path, "w", header=header, laz_backend=laspy.LazBackend.Lazrs) as writer:
        for index in range(count):
            column, row = divmod(index, math.isqrt(count))
            plot.X, plot.Y = first_x + int(column * PLOT_M * 1000), first_y + int(row * PLOT_M * 1000)
            writer.write_points(plot)
    return count


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large_file", description=__doc__)
    parser.add_argument("--points", type=float, default=100e6)
    parser.add_argument("--density", type=float, default=25, help="points a square metre")
    parser.add_argument("--classified", action="store_true", help="by default ground and buildings must be found")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        path, city = Path(scratch, "town.laz"), Path(scratch, "city")
        house_count = write_town(path, int(arguments.points), arguments.density, arguments.classified)
        options = ["--out", city, "--workers", arguments.workers, "--method", arguments.method]
        cost = measure([sys.executable, "-m", "roofwright", "run", path, *options])
        with duckdb.connect(city / "city.duckdb", read_only=True) as database:
            totals = "count(*), sum(point_count), max(point_count), sum(ok_count), sum(building_count)"
            cells, points, largest, ok, found = database.sql(f"SELECT {totals} FROM tiles").fetchall()[0]
            seconds = database.sql("SELECT round(sum(COLUMNS('.*_s$')), 1) FROM tiles").to_arrow_table().to_pylist()[0]
    print("| Points | Cells | Largest cell | Houses | Found | ok | Peak memory, GB | Processor time, s |")
    print("|---|---|---|---|---|---|---|---|")
    print(
        f"| {points:,} | {cells} | {largest:,} | {house_count:,} | {found:,} | {ok:,} "
        f"| {cost.peak_gb:.2f} | {cost.processor_s:.0f} |"
    )
    print("\nProcessor seconds by stage:", ", ".join(f"{name[:-2]} {s}" for name, s in seconds.items() if s))


if __name__ == "__main__":
    main()
