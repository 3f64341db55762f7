"""Time and memory of the whole process, each time into a new folder, with the compiled code cached."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

import laspy
import numpy as np

from benchmarks.city.bench import AMSTERDAM, ROOFER_JOBS, Bench, print_table
from benchmarks.city.process import Cost
from roofwright.reconstruct.settings import PLANES
from roofwright.store.city import City
from roofwright.store.records import read_record

COPIES = 10
EMPTY_TILES = 90
REPEATS = 3  # of the short runs, where one hiccup of the machine is a fifth of the time
COST_COLUMNS = ("Solids", "Wall time, s", "Solids a second", "Processor time, s", "Peak memory, GB")


def speed(bench: Bench) -> None:
    small, large = _repeated(bench, 1), _repeated(bench, COPIES)
    small_city, small_cost = bench.run(AMSTERDAM, small, small / "footprints.gpkg")
    city, cost = bench.run(AMSTERDAM, large, large / "footprints.gpkg")
    runs = {bench.method: (city.export, cost)}
    if bench.method != PLANES:
        plain, plain_cost = replace(bench, method=PLANES).run(AMSTERDAM, large, large / "footprints.gpkg")
        runs[PLANES] = plain.export, plain_cost
    if bench.roofer:
        runs[f"roofer -j {ROOFER_JOBS}"] = bench.run_roofer(large, large / "footprints.gpkg")
    rates = [_solid_count(model) / each.wall_s for model, each in runs.values()]
    rows = [(name, *_cost_row(*runs[name]), f"{rate / rates[-1]:.2f}") for name, rate in zip(runs, rates, strict=True)]
    print_table(f"Throughput on {AMSTERDAM} × {COPIES}", ("Program", *COST_COLUMNS, "Against the last"), rows)
    growth = ("Ratio", "", f"{cost.wall_s / small_cost.wall_s:.2f}", "", "", f"{cost.peak_gb / small_cost.peak_gb:.2f}")
    rows = [("1", *_cost_row(small_city.export, small_cost)), (str(COPIES), *_cost_row(city.export, cost)), growth]
    print_table("Scaling", ("Copies", *COST_COLUMNS), rows)
    _print_stages(city, cost)
    _print_disk(city)
    again = [bench.run(AMSTERDAM, large, large / "footprints.gpkg", city=city)[1] for _ in range(REPEATS)]
    rows = [(str(number), f"{cost.wall_s:.1f}", f"{cost.processor_s:.1f}") for number, cost in enumerate(again, 1)]
    print_table("The unchanged city again", ("Run", "Wall time, s", "Processor time, s"), rows)


def overhead(bench: Bench) -> None:
    """Tiles of four points go through every stage, so nearly all their time is start-up and orchestration."""
    folders = [_empty_tiles(bench, count) for count in (1, EMPTY_TILES)]
    one, many = (median(bench.run(AMSTERDAM, tiles)[1].wall_s for _ in range(REPEATS)) for tiles in folders)
    a_tile = (many - one) / (EMPTY_TILES - 1)
    columns = ("1 tile, s", f"{EMPTY_TILES} tiles, s", "A run, s", "A tile, s")
    print_table("Start-up and orchestration", columns, [(f"{one:.1f}", f"{many:.1f}", f"{one - a_tile:.1f}", a_tile)])


def _repeated(bench: Bench, copies: int) -> Path:
    folder = bench.folder(f"repeated-{copies}")
    bench.tool("repeat_city", copies, folder, bench.site(AMSTERDAM))
    return folder


def _empty_tiles(bench: Bench, count: int) -> Path:
    folder = bench.folder(f"empty-{count}")
    folder.mkdir()
    for index in range(count):
        cloud = laspy.create()
        cloud.xyz = np.array([(0, 0, 0), (99, 0, 0), (0, 99, 0), (99, 99, 5.0)]) + np.array([100 * index, 0, 0])
        cloud.classification = [2, 2, 2, 6]
        cloud.write(folder / f"{index}.laz")
    return folder


def _solid_count(model: Path) -> int:
    with model.open("rb") as lines:
        return sum(b'"Solid"' in line for line in lines)


def _cost_row(model: Path, cost: Cost) -> Sequence[str]:
    count = _solid_count(model)
    return (
        f"{count:,}",
        f"{cost.wall_s:.1f}",
        f"{count / cost.wall_s:.0f}",
        f"{cost.processor_s:.1f}",
        f"{cost.peak_gb:.2f}",
    )


def _print_stages(city: City, cost: Cost) -> None:
    seconds = {}
    for stage in sorted(folder.name for folder in city.store.glob("records/*")):
        records = [read_record(city, stage, path.stem) for path in city.record(stage, "any").parent.glob("*.json")]
        seconds[stage] = sum(record.seconds for record in records if record)
    seconds["imports, Dagster and Dask"] = cost.processor_s - sum(seconds.values())
    rows = [(stage, f"{each:.1f}", f"{each / cost.processor_s:.0%}") for stage, each in seconds.items()]
    print_table("Processor time by stage, over all processes", ("Stage", "Seconds", "Share"), rows)


def _print_disk(city: City) -> None:
    points = [path for table in ("points", "classes", "building_points") for path in city.store.glob(f"{table}/*")]
    parts = {
        "points": points,
        "the rest of the store": set(city.store.rglob("*")) - set(points),
        "database": [city.database],
        "exports": city.export.parent.iterdir(),
        "Dagster's history": city.dagster_home.rglob("*"),
    }
    sizes = {name: sum(path.stat().st_size for path in paths if path.is_file()) for name, paths in parts.items()}
    print_table("Disk", ("Part", "MB"), [(name, f"{size / 1e6:.0f}") for name, size in sizes.items()])
