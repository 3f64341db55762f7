"""How well buildings are found in real surveys, and how fast.

python benchmarks/segmentation.py DATA
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import pyogrio.raw
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from roofwright.geometry.cloud import BUILDING, GROUND, Cloud, brightness_of
from roofwright.io.obj import read_wireframe
from roofwright.io.roof_cloud import read_roof_cloud
from roofwright.nets import SEGMENTATION, SHIPPED
from roofwright.segment.blocks import block_buildings, find_blocks
from roofwright.segment.classify import classify
from roofwright.segment.footprints import cut_buildings
from roofwright.segment.outline import trace_outline
from roofwright.stages.models import load_network

FOOTPRINT_SITES = ("nl-delft-centre", "nl-amsterdam")
CLASSIFIED_SITES = ("nl-delft-centre", "fr-stbarth", "fr-montpellier-grid", "fr-house-in-trees", "nl-amsterdam")
MATCH_IOU = 0.5
CORNER_M = 1.0
NETWORK = load_network(SEGMENTATION, SHIPPED, "cpu")

Rows = Iterator[Sequence[object]]


def read_cloud(path: Path) -> Cloud:
    tiles = [laspy.read(tile) for tile in (sorted(path.glob("*.la[sz]")) if path.is_dir() else [path])]
    fields = ("classification", "return_number", "number_of_returns")
    columns = (np.concatenate([np.asarray(tile[field], np.uint8) for tile in tiles]) for field in fields)
    brightness = brightness_of(np.concatenate([tile.intensity for tile in tiles]))
    return Cloud(np.vstack([tile.xyz for tile in tiles]), *columns, brightness)


def read_footprints(site: Path, cloud: Cloud) -> np.ndarray:
    """All of a site's footprints that lie 2 m inside the survey's box."""
    footprints = shapely.from_wkb(pyogrio.raw.read(site / "footprints.gpkg", force_2d=True)[2])
    survey = shapely.box(*cloud.xyz[:, :2].min(axis=0), *cloud.xyz[:, :2].max(axis=0)).buffer(-2)
    return footprints[shapely.is_valid(footprints) & shapely.contains(survey, footprints)]


def outlines_of(cloud: Cloud) -> np.ndarray:
    return np.array([house.outline for block in find_blocks(cloud) for house in block_buildings(cloud, block, NETWORK)])


def without_classes(cloud: Cloud, returns: bool = True) -> np.ndarray:
    ones = np.ones(len(cloud), np.uint8)
    return classify(replace(cloud, classes=ones) if returns else Cloud(cloud.xyz, ones, ones, ones), NETWORK).classes


def instances(data: Path) -> Rows:
    yield "Site", "Footprints", "Houses found", "Precision", "Recall"
    for site in FOOTPRINT_SITES:
        cloud = read_cloud(data / "tiles" / site)
        found, true = outlines_of(cloud), read_footprints(data / "tiles" / site, cloud)
        i, j = shapely.STRtree(true).query(found, "intersects")
        shared_m2 = shapely.area(shapely.intersection(found[i], true[j]))
        matches = np.sum(shared_m2 > MATCH_IOU * (shapely.area(found[i]) + shapely.area(true[j]) - shared_m2))
        # The footprints cover only part of each survey, so houses that lie mostly beside them are not judged.
        judged = np.sum(np.bincount(i, shared_m2, len(found)) > 0.5 * shapely.area(found))
        yield site, len(true), judged, f"{matches / judged:.2f}", f"{matches / len(true):.2f}"


def outline_corners(data: Path) -> Rows:
    yield "Roofs", "Corner precision", "Corner recall", "Mean IoU"
    paired = found = wanted = 0
    overlaps = []
    for path in sorted((data / "building3d" / "xyz").iterdir()):
        wireframe = read_wireframe(data / "building3d" / "wireframe" / f"{path.stem}.obj")
        lines = shapely.union_all(shapely.linestrings(wireframe.corners[wireframe.edges][..., :2]), grid_size=0.01)
        true = shapely.union_all(shapely.get_parts(shapely.polygonize([lines])))
        true = true.buffer(0.1, join_style="mitre").buffer(-0.1, join_style="mitre").simplify(0.1)
        outline = trace_outline(read_roof_cloud(path))
        gaps = cdist(*(np.unique(shapely.get_coordinates(shape), axis=0) for shape in (outline, true)))
        paired += np.sum(gaps[linear_sum_assignment(np.minimum(gaps, CORNER_M))] < CORNER_M)
        found, wanted = found + gaps.shape[0], wanted + gaps.shape[1]
        overlaps.append(outline.intersection(true).area / outline.union(true).area)
    yield len(overlaps), f"{paired / found:.2f}", f"{paired / wanted:.2f}", f"{np.mean(overlaps):.2f}"


def ground_errors(data: Path) -> Rows:
    yield "Sample", "Type I (ground lost)", "Type II (objects kept)", "Total"
    cloud = read_cloud(data / "tiles" / "de-stuttgart" / "samp12-utm.laz")
    true = cloud.classes == GROUND
    wrong = (without_classes(cloud) == GROUND) != true
    yield "samp12", *(f"{np.mean(errors):.1%}" for errors in (wrong[true], wrong[~true], wrong))


def building_points(data: Path) -> Rows:
    yield "Site", "Found", "False", "Found, no return counts", "False, no return counts"
    for site in CLASSIFIED_SITES:
        cloud = read_cloud(data / "tiles" / site)
        true = cloud.classes == BUILDING
        tree, cells = KDTree(cloud.xyz[true, :2]), []
        for returns in (True, False):
            found = without_classes(cloud, returns) == BUILDING
            far = tree.query(cloud.xyz[found, :2], distance_upper_bound=1.0)[0] > 1.0
            cells += [f"{np.mean(found[true]):.0%}", f"{np.mean(far):.1%}"]
        yield site, *cells


def cpu_seconds(work: Callable[..., object], *arguments: Any) -> float:
    """The lesser of two runs, since the first may compile."""
    times = []
    for _ in range(2):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def speed(data: Path) -> Rows:
    yield "Site", "Cut, ms a footprint", "Outline and split, ms a house", "Classify, s a million points"
    for site in FOOTPRINT_SITES:
        cloud = read_cloud(data / "tiles" / site)
        footprints = read_footprints(data / "tiles" / site, cloud)
        cut_ms = 1e3 * cpu_seconds(cut_buildings, cloud, footprints) / len(footprints)
        outline_ms = 1e3 * cpu_seconds(outlines_of, cloud) / len(outlines_of(cloud))
        yield (
            site,
            f"{cut_ms:.2f}",
            f"{outline_ms:.0f}",
            f"{1e6 * cpu_seconds(without_classes, cloud) / len(cloud):.1f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tiles/ and building3d/")
    data = parser.parse_args().data
    if not (data / "tiles").is_dir():
        parser.error(f"{data} has no tiles folder: give the folder of real surveys")
    for table in (instances, outline_corners, ground_errors, building_points, speed):
        header, *rows = table(data)
        print(f"\n{table.__name__.replace('_', ' ').capitalize()}\n")
        for row in (header, ["---"] * len(header), *rows):
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
