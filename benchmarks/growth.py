"""How time and memory grow with the city, what one more tile costs, and the speed on a dense survey.

    python -m benchmarks.growth DATA [--roofer BINARY] [--sections size dense]

Every figure is that of a whole `roofwright run`, with all its processes. The large city needs 10 GB of disk.
"""

from __future__ import annotations

import argparse
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

import laspy
import numpy as np
import pyogrio.raw
import shapely

from benchmarks.city.bench import AMSTERDAM, DELFT, ROOFER_JOBS, Bench, print_table
from benchmarks.city.process import Cost
from roofwright.store.city import City
from roofwright.store.database import open_database
from roofwright.store.records import read_record

COPIES = (1, 10, 122)  # of Amsterdam, with 824 solids each
# A corner, the middle and a side of the first copy, so that the smallest and the largest city get the same tiles.
LATE_TILES = ("unit_25gn1_12_0", "unit_25gn1_7_0", "unit_25gn1_3_0")
COUNTRY_BUILDINGS = 10_000_000
SHARED_STAGES = {
    "Reading points": ("points", "overlaps", "seams", "classes"),
    "Cutting out buildings": ("buildings",),
    "The network": ("height_maps", "wireframes", "completions"),
    "Solids and their areas": ("solids", "areas"),
    "Roofs without a footprint": ("unmapped",),
    "CityJSON": ("exports",),
}
CITY_STAGES = ("footprints", "alignment", "database", "report")
AHN4_SITE, AHN4_TILE, AHN4_COPIES = "nl-amsterdam-50m", "ahn_2496_9727.laz", 60
DELFT_COPIES, DELFT_PASSES, JITTER_M = 4, 7, (0.12, 0.12, 0.02)


def size(bench: Bench, copies: Sequence[int]) -> None:
    built, added = [], []
    for count in copies:
        tiles = _repeated(bench, count, bench.site(AMSTERDAM))
        late = bench.folder("late")
        late.mkdir()
        for name in LATE_TILES if count in (copies[0], copies[-1]) else ():
            (tiles / f"{name}.laz").rename(late / f"{name}.laz")
        city, cost = bench.run(AMSTERDAM, tiles, tiles / "footprints.gpkg")
        built.append((_solid_count(city.export), cost))
        print(f"Built {built[-1][0]:,} solids in {cost.wall_s:.0f} s and {cost.peak_gb:.2f} GB", flush=True)
        if count == copies[-1]:
            _print_sizing(city, *built[-1])
        if costs := list(_arrivals(bench, city, tiles, late)):
            added.append((_solid_count(city.export), costs))
    middle_s = built[len(built) // 2][1].wall_s / built[len(built) // 2][0]
    print_table(
        "A new city",
        ("Solids", "Wall time, s", "A solid, ms", "Against the middle one", "Processor time, s", "Peak memory, GB"),
        [
            (f"{n:,}", f"{c.wall_s:.0f}", f"{1e3 * c.wall_s / n:.1f}", f"{c.wall_s / n / middle_s:.2f}", *_effort(c))
            for n, c in built
        ],
    )
    smallest_s = median(cost.wall_s for cost in added[0][1])
    print_table(
        "One more tile",
        ("Solids", "Wall times, s", "Median, against the smallest", "Processor times, s", "Peak memory, GB"),
        [
            (
                f"{count:,}",
                ", ".join(f"{cost.wall_s:.1f}" for cost in costs),
                f"{median(cost.wall_s for cost in costs) / smallest_s:.2f}",
                ", ".join(f"{cost.processor_s:.1f}" for cost in costs),
                f"{max(cost.peak_gb for cost in costs):.2f}",
            )
            for count, costs in added
        ],
    )


def dense(bench: Bench) -> None:
    """The real survey has few buildings. So Delft's points are also taken several times, each a little displaced."""
    _beside_roofer(bench, f"AHN4 × {AHN4_COPIES}", _repeated(bench, AHN4_COPIES, _ahn4(bench)))
    _beside_roofer(bench, f"Delft made denser × {DELFT_COPIES}", _repeated(bench, DELFT_COPIES, _densified(bench)))


def _beside_roofer(bench: Bench, title: str, tiles: Path) -> None:
    footprints = tiles / "footprints.gpkg"
    city, cost = bench.run(AMSTERDAM, tiles, footprints)  # for its CRS, which is Delft's too
    results = {"Roofwright": (city.export, cost)}
    if bench.roofer:
        results[f"roofer -j {ROOFER_JOBS}"] = bench.run_roofer(tiles, footprints)
    print_table(
        f"{title}, with {_roof_density(tiles, footprints):.0f} points/m² in the median footprint",
        ("Program", "Solids", "Wall time, s", "Processor time, s", "Peak memory, GB"),
        [(name, f"{_solid_count(out):,}", f"{c.wall_s:.1f}", *_effort(c)) for name, (out, c) in results.items()],
    )


def _repeated(bench: Bench, copies: int, site: Path) -> Path:
    folder = bench.folder(f"repeated-{copies}")
    bench.tool("repeat_city", copies, folder, site)
    return folder


def _arrivals(bench: Bench, city: City, tiles: Path, late: Path) -> Iterator[Cost]:
    for path in (late / f"{name}.laz" for name in LATE_TILES):
        if path.exists():
            path.rename(tiles / path.name)
            yield bench.run(AMSTERDAM, tiles, tiles / "footprints.gpkg", city=city)[1]


def _ahn4(bench: Bench) -> Path:
    """The tile has no footprints and roofer needs some, so both programs get the outlines that we trace."""
    (folder := bench.folder("ahn4")).mkdir()
    shutil.copyfile(bench.site(AHN4_SITE) / AHN4_TILE, folder / AHN4_TILE)
    with open_database(bench.run(AMSTERDAM, folder)[0]) as database:
        outlines = database.sql("SELECT ST_AsWKB(geometry) AS geometry FROM buildings").to_arrow_table()
    wkb = np.array(outlines["geometry"].to_pylist(), object)
    pyogrio.raw.write(folder / "footprints.gpkg", wkb, [], [], crs="EPSG:28992", geometry_type="Unknown")
    return folder


def _densified(bench: Bench) -> Path:
    (folder := bench.folder("dense")).mkdir()
    random = np.random.default_rng(0)
    for path in sorted(bench.site(DELFT).glob("*.laz")):
        cloud = laspy.read(path)
        cloud.points = cloud.points[np.tile(np.arange(len(cloud)), DELFT_PASSES)]
        cloud.xyz = cloud.xyz + random.normal(0, JITTER_M, (len(cloud), 3))
        cloud.write(folder / path.name)
    shutil.copyfile(bench.site(DELFT) / "footprints.gpkg", folder / "footprints.gpkg")
    return folder


def _roof_density(tiles: Path, footprints: Path) -> float:
    """Over the parts of the footprints that lie on the first tile."""
    x, y, _ = laspy.read(min(tiles.glob("*.laz"))).xyz.T
    outlines = shapely.from_wkb(pyogrio.raw.read(footprints, force_2d=True)[2])
    outlines = shapely.clip_by_rect(outlines, x.min(), y.min(), x.max(), y.max())
    outlines = outlines[shapely.area(outlines) > 1]
    counts = []
    for outline, (x0, y0, x1, y1) in zip(outlines, shapely.bounds(outlines), strict=True):
        near = (x >= x0) & (x <= x1) & (y >= y0) & (y <= y1)
        counts.append(np.count_nonzero(shapely.contains_xy(outline, x[near], y[near])))
    return float(np.median(counts / shapely.area(outlines)))


def _print_sizing(city: City, count: int, cost: Cost) -> None:
    """The table in docs/operations.md."""

    def seconds(stages: Sequence[str]) -> float:
        paths = (path for stage in stages for path in city.record(stage, "any").parent.glob("*.json"))
        return sum(record.seconds for path in paths if (record := read_record(city, path.parent.name, path.stem)))

    def size_b(*paths: Path) -> int:
        return sum(file.stat().st_size for path in paths for file in (path, *path.rglob("*")) if file.is_file())

    spent_s = {name: seconds(stages) for name, stages in SHARED_STAGES.items()}
    spent_s["Footprints, database and report"] = seconds(CITY_STAGES)
    spent_s["Dagster, Dask and records"] = cost.processor_s - sum(spent_s.values())
    points_b = size_b(*(city.store / table for table in ("points", "classes", "building_points")))
    sizes_b = {
        "Stored points": points_b,
        "The rest of the store, and Dagster's history": size_b(city.store, city.dagster_home) - points_b,
        "Database and exports": size_b(city.database, city.export.parent),
    }
    scale = COUNTRY_BUILDINGS / count
    rows = [(name, f"{1e3 * each / count:.2f} ms", f"{each * scale / 3600:.1f} h") for name, each in spent_s.items()]
    rows += [(name, f"{each / count / 1e3:.1f} kB", f"{each * scale / 1e9:.0f} GB") for name, each in sizes_b.items()]
    print_table(f"Sizing, from {count:,} solids", ("Work", "For one building", "10 million buildings"), rows)


def _effort(cost: Cost) -> tuple[str, str]:
    return f"{cost.processor_s:.1f}", f"{cost.peak_gb:.2f}"


def _solid_count(model: Path) -> int:
    with model.open("rb") as lines:
        return sum(b'"Solid"' in line for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.growth", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, metavar="DATA", help="the folder of real surveys, with `tools` beside it")
    parser.add_argument("--sections", nargs="+", choices=("size", "dense"), default=("size", "dense"))
    parser.add_argument("--roofer", type=Path, metavar="BINARY")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--copies", type=int, nargs="+", default=COPIES, help="of Amsterdam in each city, rising")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(chosen.data.resolve(), Path(scratch), chosen.roofer and chosen.roofer.resolve(), chosen.method)
        if "size" in chosen.sections:
            size(bench, chosen.copies)
        if "dense" in chosen.sections:
            dense(bench)


if __name__ == "__main__":
    main()
