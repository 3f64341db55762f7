"""Plant changes in nl-amsterdam, compare it with nl-amsterdam-ahn2, and count what is found.

python -m benchmarks.change DATA WORK [--seed N] [--case footprints|traced|sparse|holes] [--png FILE]

`traced` builds both cities without footprints. In the new survey, `sparse` keeps one point in four, and `holes` drops
every point over 50 other buildings. The cities are kept in the folder WORK, and are built only if they are missing.
"""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import roofwright
from benchmarks.change.pictures import draw
from benchmarks.change.planting import DATUM_M, Planted, Planter
from benchmarks.outcomes import share

ID_COLUMN, COUNT, HOLE_COUNT, SPARSE_SHARE = "identificatie", 100, 50, 0.25
NO_CHANGE = ("unchanged", "unknown", "no row")
OVERLAP_M2 = 5.0  # of a traced outline with a planted change, for the change to be that building's

Row = dict[str, Any]


def build(city: Path, tiles: Path, footprints: Path | None) -> Path:
    options = ["--crs", "EPSG:7415", "--method", "planes", "--workers", "1"]
    options += ["--footprints", str(footprints), "--id-column", ID_COLUMN] if footprints else []
    if not (city / "city.duckdb").exists():
        command = [sys.executable, "-m", "roofwright", "run", str(tiles), "--out", str(city), *options]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return city


def planted_in(folder: Path, tiles: Path, seed: int, case: str) -> list[Planted]:
    if not (path := folder / "planted.json").exists():
        planter = Planter(tiles, ID_COLUMN, seed)
        planter.plant(COUNT)
        if case == "sparse":
            planter.thin(SPARSE_SHARE)
        if case == "holes":
            planter.cut_holes(HOLE_COUNT)
        planter.write(folder)
        path.write_text(json.dumps([vars(each) for each in planter.planted]), encoding="utf-8")
    return [Planted(**each) for each in json.loads(path.read_text(encoding="utf-8"))]


def rows_of(planted: Planted, rows: list[Row], outlines: np.ndarray, is_traced: bool) -> list[Row]:
    """By id, or without one by place: all that overlap it, the one that does so most first."""
    if planted.building_id and not is_traced:
        return [row for row in rows if row["building_id"] == planted.building_id]
    shared_m2 = np.nan_to_num(shapely.area(shapely.intersection(outlines, shapely.from_wkt(planted.wkt))))
    return [rows[index] for index in np.argsort(-shared_m2)[: np.count_nonzero(shared_m2 >= OVERLAP_M2)]]


def report(planted: list[Planted], rows: list[Row], is_traced: bool) -> list[tuple[str, shapely.Geometry]]:
    """Returns what to look at: the misses, and the other buildings that were called changed."""
    outlines = shapely.from_wkb([row["geometry"] for row in rows])
    own_rows = [rows_of(each, rows, outlines, is_traced) for each in planted]
    found = [(each, own[0] if own else {"change": "no row"}) for each, own in zip(planted, own_rows, strict=True)]
    changes = [(each, row) for each, row in found if each.change != "unknown"]
    right = [(each, row) for each, row in changes if row["change"] == each.change]
    print("Planted, and called changed:", share(sum(row["change"] not in NO_CHANGE for _, row in changes), COUNT))
    print("Planted, and named rightly:", share(len(right), COUNT))
    for change in dict.fromkeys(each.change for each in planted):
        names = Counter(row["change"] for each, row in found if each.change == change)
        errors_m = [abs(row["height_change_m"] - each.height_m) for each, row in right if each.change == change]
        print(f"  {change}: {dict(names)}", _errors(errors_m) if errors_m else "")
    taken = {id(row) for own in own_rows for row in (own if is_traced else own[:1])}
    others = [row for row in rows if id(row) not in taken]
    known = [row for row in others if row["change"] != "unknown"]
    changed = [row for row in known if row["change"] != "unchanged"]
    print("Others that are not unknown, and called changed:", share(len(changed), len(known)))
    print(" ", dict(Counter(row["change"] for row in changed)))
    print("Unknown:", dict(Counter(row["reason"] for row in rows if row["reason"])))
    misses = [
        (f"{each.change} as {row['change']}", shapely.from_wkt(each.wkt))
        for each, row in found
        if row["change"] != each.change and (row["change"] in NO_CHANGE or not is_traced)
    ]
    return misses + [
        (f"{row['building_id'][-6:]} {row['change']} {row['height_change_m']} m", shapely.from_wkb(row["geometry"]))
        for row in changed
    ]


def _errors(errors_m: list[float]) -> str:
    return f"with errors in height of {np.median(errors_m):.2f} m in the median, and {max(errors_m):.2f} m at most"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("--seed", type=int, default=7, help="the thresholds were set on seed 1")
    parser.add_argument("--case", choices=("footprints", "traced", "sparse", "holes"), default="footprints")
    parser.add_argument("--png", type=Path, help="draw the misses, and the others that are called changed")
    chosen = parser.parse_args()
    tiles, folder = chosen.data / "tiles" / "nl-amsterdam", chosen.work / f"{chosen.case}-{chosen.seed}"
    planted, earlier = planted_in(folder, tiles, chosen.seed, chosen.case), tiles.with_name("nl-amsterdam-ahn2")
    if is_traced := chosen.case == "traced":
        old, new = build(chosen.work / "old-traced", earlier, None), build(folder / "city", folder / "tiles", None)
    else:
        old = build(chosen.work / "old", earlier, tiles / "footprints.gpkg")
        new = build(folder / "city", folder / "tiles", folder / "footprints.gpkg")
    started = time.process_time()
    comparison = roofwright.compare_cities(old, new)
    seconds, peak_mb = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(comparison.changes):,} rows in {seconds:.1f} s of processor time and {peak_mb:.0f} MB")
    print(f"Offset: {comparison.height_offset_m} m, of which {DATUM_M} m was planted")
    doubtful = report(planted, comparison.changes.to_pylist(), is_traced)
    if chosen.png and doubtful:
        draw(old, new, doubtful, comparison.height_offset_m or 0, chosen.png)


if __name__ == "__main__":
    main()
