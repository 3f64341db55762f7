"""How many buildings of simulated towns with troubles are right, wrong or flagged.

python -m benchmarks.troubled_towns FOLDER [--first-seed 0] [--buildings 1000] [--real] [--worst 20]

Towns are kept in the folder, and drawn only if they are not there. Seeds under 1000 are for tuning.
"""

from __future__ import annotations

import argparse
import pickle
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import laspy
import numpy as np
import pyogrio.raw
import shapely

from benchmarks.city.bench import print_table
from benchmarks.outcomes import HEIGHT_M, VOLUME_SHARE, Outcome, read_outcomes, share
from roofwright.geometry.cloud import BRIGHTNESS_STEPS, BUILDING, NOISE_CLASSES, Cloud
from roofwright.geometry.render import contact_sheet, picture
from roofwright.geometry.wireframe import EAVE, Wireframe
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.segment.footprints import cut_buildings
from roofwright.segment.isolated_points import without_isolated_points
from roofwright.simulate.town.troubles.plot import Truth
from roofwright.simulate.town.troubles.town import TroubledTown, survey_troubled_town
from roofwright.store.city import City

CRS, ORIGIN = "EPSG:25832", np.array([500_000.0, 5_700_000.0, 0.0])
TOWN_PACE_M, TOWNS_A_ROW = 400, 8  # far enough apart that none is another's neighbour
UNTROUBLED = "none"
PICTURE_PX, AROUND_M = 260, 3.0


@dataclass(frozen=True)
class Case:
    """`name` is the town's seed and the footprint's number."""

    name: str
    town: TroubledTown
    truth: Truth
    outcome: Outcome

    @property
    def error(self) -> float:
        """In tolerances, so over 1 is wrong. To build where nothing stands is wrong, and so is the reverse."""
        if not self.truth.solids:
            return self.outcome.height_m / HEIGHT_M + 1 if self.outcome.solids else 0.0
        volume = abs(self.outcome.volume_m3 / self.truth.volume_m3 - 1) / VOLUME_SHARE
        return max(volume, abs(self.outcome.height_m - self.truth.height_m) / HEIGHT_M)


def draw_towns(folder: Path, first_seed: int, buildings: int) -> dict[int, TroubledTown]:
    towns: dict[int, TroubledTown] = {}
    folder.mkdir(parents=True, exist_ok=True)
    for seed in count(first_seed):
        if sum(len(town.truths) for town in towns.values()) >= buildings:
            break
        path = folder / f"{seed}.pickle"
        if not path.exists():
            path.write_bytes(pickle.dumps(survey_troubled_town(np.random.default_rng(seed))))
        towns[seed] = pickle.loads(path.read_bytes())
    return towns


def build_here(towns: dict[int, TroubledTown], only: Sequence[str]) -> Iterator[Case]:
    """By planes, in this process. Each town is one tile, so nothing is known of a step in the datum."""
    for seed, town in towns.items():
        cloud = without_isolated_points(town.cloud[~np.isin(town.cloud.classes, NOISE_CLASSES)])
        buildings = cut_buildings(cloud, [truth.outline for truth in town.truths])
        for index, (truth, building) in enumerate(zip(town.truths, buildings, strict=True)):
            if _is_chosen(f"{seed}-{index}", truth, only):
                yield Case(f"{seed}-{index}", town, truth, Outcome.of(reconstruct(building, Settings(), "planes")))


def build_by_command(towns: dict[int, TroubledTown], scratch: Path, options: Sequence[str]) -> Iterator[Case]:
    """As one survey of LAZ tiles, two to a town, with one file of footprints."""
    tiles, footprints, city = scratch / "tiles", scratch / "footprints.gpkg", City(scratch / "city")
    tiles.mkdir(parents=True, exist_ok=True)
    shifts = {seed: ORIGIN + TOWN_PACE_M * np.array([*divmod(slot, TOWNS_A_ROW), 0]) for slot, seed in enumerate(towns)}
    truths = {f"{seed}-{index}": (seed, truth) for seed in towns for index, truth in enumerate(towns[seed].truths)}
    for seed, town in towns.items():
        is_east = town.cloud.xyz[:, 0] >= town.border_m
        _write_tile(tiles / f"{seed}-west.laz", town.cloud[~is_east], shifts[seed])
        _write_tile(tiles / f"{seed}-east.laz", town.cloud[is_east], shifts[seed])
    outlines = [shapely.transform(truth.outline, shifts[seed][:2].__add__) for seed, truth in truths.values()]
    names = [np.array(list(truths), object)]
    pyogrio.raw.write(footprints, shapely.to_wkb(outlines), names, ["id"], geometry_type="Polygon", crs=CRS)
    command = [sys.executable, "-m", "roofwright", "run", tiles, "--footprints", footprints, "--crs", CRS]
    subprocess.run([*map(str, command), "--out", str(city.root), *options], check=True)
    outcomes = read_outcomes(city)
    for name, (seed, truth) in truths.items():
        solids = tuple(replace(solid, vertices=solid.vertices - shifts[seed]) for solid in outcomes[name].solids)
        yield Case(name, towns[seed], truth, replace(outcomes[name], solids=solids))


def report(cases: Sequence[Case]) -> None:
    """A building with several troubles counts in the row of each."""
    troubles = sorted({trouble for case in cases for trouble in case.truth.troubles})
    groups = {name: [case for case in cases if name in case.truth.troubles] for name in troubles}
    groups |= {"several": [case for case in cases if len(case.truth.troubles) > 1]}
    groups |= {UNTROUBLED: [case for case in cases if not case.truth.troubles], "all": list(cases)}
    columns = ("Trouble", "Buildings", "Right", "Wrong", "Flagged", "Not ok", "Wrong, ok and unflagged")
    print_table("By trouble", columns, [(name, *_counts(group)) for name, group in groups.items()])
    trusted, untroubled = [case for case in cases if case.outcome.is_trusted], groups[UNTROUBLED]
    print("\nWrong among the unflagged ok:", share(sum(case.error > 1 for case in trusted), len(trusted)))
    print("Flagged among the untroubled:", share(sum(bool(case.outcome.flags) for case in untroubled), len(untroubled)))
    print("Their flags:", dict(Counter(flag for case in untroubled for flag in case.outcome.flags).most_common()))


def show(cases: Sequence[Case], path: Path | None) -> None:
    """List them, and draw each one's points, with those outside the building class in red, its result and its truth."""
    pictures, labels = [], []
    for case in cases:
        truth, cloud = case.truth, case.town.cloud
        about = f"{case.name} {'+'.join(truth.troubles) or UNTROUBLED} {case.town.density:.0f}/m2"
        labels += [about, str(case.outcome), f"truth {truth.volume_m3:.0f} m3 {truth.height_m:.1f} m"]
        print(f"{about}, footprint {truth.outline.area:.0f} m2: {labels[-2]}; {labels[-1]}")
        if path:
            near = cloud[shapely.contains_xy(truth.outline.buffer(AROUND_M), cloud.xyz[:, :2])]
            near = near[~np.isin(near.classes, NOISE_CLASSES)]
            floor_z = truth.floor_z if truth.solids or not len(near) else near.xyz[:, 2].min()
            outline, is_building = [_ring(truth.outline, floor_z)], near.classes == BUILDING
            others = near.xyz[~is_building][:: 1 + len(near) // 4000]
            pictures.append(picture([], outline, near.xyz[is_building], PICTURE_PX, marked=others))
            pictures += [picture(solids, outline, size_px=PICTURE_PX) for solids in (case.outcome.solids, truth.solids)]
    if path:
        contact_sheet(pictures, labels, 6).save(path)


def _is_chosen(name: str, truth: Truth, only: Sequence[str]) -> bool:
    return not only or bool({name, *(truth.troubles or [UNTROUBLED])} & set(only))


def _counts(cases: Sequence[Case]) -> tuple[int, ...]:
    wrong = [case for case in cases if case.error > 1]
    flagged, not_ok = sum(bool(c.outcome.flags) for c in cases), sum(c.outcome.status != "ok" for c in cases)
    return len(cases), len(cases) - len(wrong), len(wrong), flagged, not_ok, sum(c.outcome.is_trusted for c in wrong)


def _ring(outline: shapely.Polygon, z: float) -> Wireframe:
    corners = shapely.get_coordinates(shapely.force_3d(outline.exterior, z), include_z=True)
    starts = np.arange(len(corners) - 1)
    return Wireframe(corners, np.column_stack([starts, starts + 1]), np.full(len(starts), EAVE, np.uint8))


def _write_tile(path: Path, cloud: Cloud, shift: np.ndarray) -> None:
    if not len(cloud):
        return
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = np.full(3, 0.001), shift
    tile = laspy.LasData(header)
    tile.x, tile.y, tile.z = (cloud.xyz + shift).T
    tile.classification, tile.intensity = cloud.classes, 2 ** (cloud.brightness / BRIGHTNESS_STEPS) - 1
    tile.return_number, tile.number_of_returns = cloud.return_number, cloud.return_count
    tile.write(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--buildings", type=int, default=1000, help="draw towns until they hold this many")
    parser.add_argument("--real", action="store_true", help="use `roofwright run`, which is given any other options")
    parser.add_argument("--only", nargs="+", default=[], help=f"troubles, `{UNTROUBLED}`, or names such as 3-17")
    parser.add_argument("--worst", type=int, default=0, metavar="N", help="list the N worst")
    parser.add_argument(
        "--among", choices=("trusted", "all", "flagged"), default="trusted", help="trusted: ok, no flag"
    )
    parser.add_argument("--png", type=Path, help="draw the worst into this file")
    chosen, options = parser.parse_known_args()
    if options and not chosen.real:
        parser.error(f"only with --real: {' '.join(options)}")
    towns = draw_towns(chosen.folder, chosen.first_seed, chosen.buildings)
    with tempfile.TemporaryDirectory() as scratch:
        built = build_by_command(towns, Path(scratch), options) if chosen.real else build_here(towns, chosen.only)
        cases = [case for case in built if _is_chosen(case.name, case.truth, chosen.only)]
    print(f"Seeds {min(towns)} to {max(towns)}")
    report(cases)
    among = {
        "trusted": [case for case in cases if case.outcome.is_trusted and case.error > 1],
        "flagged": [case for case in cases if case.outcome.flags],
        "all": cases,
    }[chosen.among]
    show(sorted(among, key=lambda case: -case.error)[: chosen.worst], chosen.png)


if __name__ == "__main__":
    main()
