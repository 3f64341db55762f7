"""A copy of a classified survey and of its register, with changes of four kinds and another height datum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
import pyarrow as pa
import pyogrio
import shapely
from scipy.spatial import KDTree

from roofwright.geometry.cloud import BUILDING, GROUND
from roofwright.segment.grid import PointGrid

DATUM_M, NOISE_M = 0.35, 0.03
LEAST_AREA_M2, LEAST_DENSITY = 20.0, 1.5
APART_M = 2.0  # between any two changes, so that each has one right answer


@dataclass(frozen=True)
class Planted:
    """`building_id` is None for a new house that the register lacks."""

    change: str
    building_id: str | None
    wkt: str
    height_m: float
    is_registered: bool


class Planter:
    """The register learns of every second change."""

    def __init__(self, tiles: Path, id_column: str, seed: int) -> None:
        self.files = {path.name: laspy.read(path) for path in sorted(tiles.glob("*.laz"))}
        self.xyz = np.vstack([file.xyz for file in self.files.values()])
        self.classes = np.concatenate([file.classification for file in self.files.values()])
        self.is_moved, self.is_kept = np.zeros(len(self.xyz), bool), np.ones(len(self.xyz), bool)
        self.meta, table = pyogrio.read_arrow(tiles / "footprints.gpkg")
        shapes = shapely.force_2d(shapely.from_wkb(table[self.meta["geometry_name"]].to_pylist()))
        self.id_column, self.register = id_column, dict(zip(table[id_column].to_pylist(), shapes, strict=True))
        self.grid, self.built = PointGrid(self.xyz), shapely.STRtree(shapes)
        self.ground = self.xyz[self.classes == GROUND]
        self.ground_tree, self.random = KDTree(self.ground[:, :2]), np.random.default_rng(seed)
        self.planted: list[Planted] = []
        survey = shapely.box(*self.xyz[:, :2].min(axis=0), *self.xyz[:, :2].max(axis=0))
        self.standing = [
            name for name, shape in self.register.items() if survey.contains(shape) and self._stands(shape)
        ]

    def plant(self, count: int) -> None:
        kinds: tuple[Callable[[bool], Planted | None], ...] = (self._demolish, self._raise, self._extend, self._build)
        while (done := len(self.planted)) < count:
            if planted := kinds[done % 4](done // 4 % 2 == 0):
                self.planted.append(planted)

    def thin(self, kept_share: float) -> None:
        self.is_kept &= self.random.random(len(self.xyz)) < kept_share

    def cut_holes(self, count: int) -> None:
        """Each over one building that did not change."""
        count += len(self.planted)
        while len(self.planted) < count:
            if name := self._untouched():
                self.is_kept[self._inside(self.register[name])] = False
                self.planted.append(Planted("unknown", name, self.register[name].wkt, 0, True))

    def write(self, folder: Path) -> None:
        (folder / "tiles").mkdir(parents=True, exist_ok=True)
        start = 0
        for name, file in self.files.items():
            own = slice(start, start := start + len(file))
            file.z, file.classification = self.xyz[own, 2] + DATUM_M, self.classes[own]
            for field in ("return_number", "number_of_returns"):
                file[field] = np.where(self.is_moved[own], 1, file[field])
            file[self.is_kept[own]].write(folder / "tiles" / name)
        table = pa.table({self.id_column: list(self.register), "shape": shapely.to_wkb(list(self.register.values()))})
        options = {"geometry_name": "shape", "geometry_type": "Unknown", "crs": self.meta["crs"]}
        pyogrio.write_arrow(table, folder / "footprints.gpkg", **options)

    def _demolish(self, is_registered: bool) -> Planted | None:
        if not (name := self._untouched()):
            return None
        shape = self.register.pop(name) if is_registered else self.register[name]
        rows = self._inside(shape)
        height_m = float(
            np.max(self.xyz[rows, 2] - self._ground_z(rows), where=self.classes[rows] == BUILDING, initial=0)
        )
        self._move(rows, self._ground_z(rows), GROUND)
        return Planted("demolished", name, shape.wkt, -height_m, is_registered)

    def _raise(self, is_registered: bool) -> Planted | None:
        if not (name := self._untouched()):
            return None
        rows, height_m = self._inside(self.register[name]), self.random.uniform(2.5, 3.5)
        self.xyz[rows[self.classes[rows] == BUILDING], 2] += height_m
        return Planted("raised", name, self.register[name].wkt, height_m, is_registered)

    def _extend(self, is_registered: bool) -> Planted | None:
        """A flat wing of one or two storeys, 3 to 5 m deep, on up to 8 m of one wall."""
        if not (name := self._untouched()):
            return None
        corners = shapely.get_coordinates(shapely.orient_polygons(self.register[name]))
        start, end = corners[(first := self.random.integers(len(corners) - 1)) : first + 2]
        if (length_m := float(np.linalg.norm(end - start))) < 4:
            return None
        wall = shapely.LineString([start, start + (end - start) * min(1, 8 / length_m)])
        wing = wall.buffer(-self.random.uniform(3, 5), single_sided=True)
        if not self._is_open(wing.buffer(-0.2)):
            return None
        rows, height_m = self._inside(wing), self.random.uniform(2.7, 6)
        self._move(rows, np.median(self._ground_z(rows)) + height_m, BUILDING)
        if is_registered:
            self.register[name] = self.register[name].union(wing.buffer(0.01, join_style="mitre"))
        return Planted("altered", name, wing.wkt, height_m, is_registered)

    def _build(self, is_registered: bool) -> Planted | None:
        """A gabled house of 6 to 10 m by 5 to 8 m, at any bearing."""
        middle, angle = self.random.choice(self.ground)[:2], self.random.uniform(0, np.pi)
        halves_m = self.random.uniform((3, 2.5), (5, 4))
        axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        shape = shapely.Polygon(middle + np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * halves_m @ axes)
        if len(self.built.query(shape, "dwithin", APART_M)) or not self._is_open(shape):
            return None
        rows, height_m = self._inside(shape), self.random.uniform(6, 10)
        roof_m = height_m - 0.7 * np.abs((self.xyz[rows, :2] - middle) @ axes[1])
        self._move(rows, np.median(self._ground_z(rows)) + roof_m, BUILDING)
        name = f"planted-{len(self.planted)}" if is_registered else None
        if name:
            self.register[name] = shape
        return Planted("new", name, shape.wkt, height_m, is_registered)

    def _untouched(self) -> str | None:
        name = str(self.random.choice(self.standing))
        return name if name in self.register and self._is_apart(self.register[name]) else None

    def _stands(self, shape: shapely.Geometry) -> bool:
        roof_count = np.count_nonzero(self.classes[self._inside(shape)] == BUILDING)
        return shape.area >= LEAST_AREA_M2 and roof_count >= LEAST_DENSITY * shape.area

    def _is_open(self, shape: shapely.Geometry) -> bool:
        """Land with no building on it. Trees are felled."""
        if len(self.built.query(shape, "intersects")) or not self._is_apart(shape):
            return False
        classes = self.classes[self._inside(shape)]
        return np.count_nonzero(classes == GROUND) >= LEAST_DENSITY * shape.area and np.mean(classes == BUILDING) < 0.05

    def _is_apart(self, shape: shapely.Geometry) -> bool:
        others = [self.register.get(each.building_id or "") for each in self.planted]
        others += [shapely.from_wkt(each.wkt) for each in self.planted]
        return not shapely.dwithin(shape, np.array(others, object), APART_M).any()

    def _inside(self, shape: shapely.Geometry) -> np.ndarray:
        near = self.grid.within(shape.bounds)
        return near[shapely.contains_xy(shape, *self.xyz[near, :2].T)]

    def _ground_z(self, rows: np.ndarray) -> np.ndarray:
        return np.median(self.ground[self.ground_tree.query(self.xyz[rows, :2], 16)[1], 2], axis=1)

    def _move(self, rows: np.ndarray, z: np.ndarray | float, code: int) -> None:
        self.xyz[rows, 2], self.classes[rows] = z + self.random.normal(0, NOISE_M, len(rows)), code
        self.is_moved[rows] = True
