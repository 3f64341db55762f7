"""Scan the demo town, and write it as a survey would deliver it."""

from __future__ import annotations

import datetime
from pathlib import Path

import laspy
import numpy as np
import pyogrio.raw
import pyproj
import shapely

from roofwright.demo import FOOTPRINTS, ID_COLUMN
from roofwright.demo.town import SEED, SIDE_M, House, crowns, ground_z, houses
from roofwright.geometry import cloud, mesh
from roofwright.simulate.flight import Survey
from roofwright.simulate.scanner import Scan, scan

CRS, PLAN_CRS = "EPSG:7415", "EPSG:28992"
ORIGIN = np.array([186_000.0, 332_000.0, 0.0])  # the town is made up, and so is its place on the map
TILE_M = SIDE_M / 2
SURVEY = Survey(density=12, pattern="polygon", altitude_m=400, overlap=0.55, outlier_share=0.0002)
HIGH_VEGETATION, NOISE = 5, 7
CLASSES = {
    mesh.ROOF: cloud.BUILDING,
    mesh.WALL: cloud.BUILDING,
    mesh.CLUTTER: cloud.BUILDING,
    mesh.OUTLIER: NOISE,
    mesh.FOLIAGE: HIGH_VEGETATION,
    mesh.TERRAIN: cloud.GROUND,
}


def write_town(folder: Path) -> list[Path]:
    random = np.random.default_rng(SEED)
    town = houses()
    scene = mesh.joined([_terrain(), *(mesh.with_clutter(random, mesh.solid_mesh(house.solid)) for house in town)])
    returns = scan(random, SURVEY, scene, crowns(random, town))
    folder.mkdir(parents=True, exist_ok=True)
    _write_footprints(folder / FOOTPRINTS.name, town)
    return [_write_tile(folder, returns, column, row) for column, row in np.ndindex(2, 2)]


def _terrain() -> mesh.Mesh:
    x, y = np.meshgrid(*[np.linspace(-1, SIDE_M + 1, 55)] * 2)
    grid = np.dstack([x, y, ground_z(x, y)])
    quads = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2)
    return mesh.quad_mesh(quads.reshape(-1, 4, 3), mesh.TERRAIN)


def _write_tile(folder: Path, returns: Scan, column: int, row: int) -> Path:
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = np.full(3, 0.01), ORIGIN
    header.generating_software = "Roofwright simulator"
    header.creation_date = datetime.date(2026, 1, 1)  # fixed, so that the same town gives the same bytes
    header.add_crs(pyproj.CRS(CRS))
    points = returns.points.round(2)
    inside = np.all(points[:, :2] // TILE_M == (column, row), axis=1)
    _, first, pulse, counts = np.unique(returns.pulses, return_index=True, return_inverse=True, return_counts=True)
    tile = laspy.LasData(header)
    tile.x, tile.y, tile.z = (points[inside] + ORIGIN).T
    tile.classification = np.array([CLASSES[kind] for kind in sorted(CLASSES)])[returns.kinds[inside]]
    tile.return_number = (np.arange(len(pulse)) - first[pulse] + 1)[inside]
    tile.number_of_returns = counts[pulse][inside]
    tile.point_source_id = returns.strips[inside] + 1
    path = folder / f"town_{column}_{row}.laz"
    tile.write(path)
    return path


def _write_footprints(path: Path, town: list[House]) -> None:
    outlines = shapely.transform([house.footprint for house in town], lambda plan: (plan + ORIGIN[:2]).round(3))
    columns = {ID_COLUMN: [house.name for house in town], "drawn_as": [house.style for house in town]}
    path.unlink(missing_ok=True)
    pyogrio.raw.write(
        path,
        shapely.to_wkb(outlines),
        [np.array(values, dtype=object) for values in columns.values()],
        list(columns),
        driver="GPKG",
        geometry_type="Polygon",
        crs=PLAN_CRS,
    )
