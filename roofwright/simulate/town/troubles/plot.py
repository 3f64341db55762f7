"""A given footprint, and what truly stands on it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import shapely

from roofwright.geometry import mesh
from roofwright.geometry.solid import Solid
from roofwright.simulate.town.parts import House

SMALLEST_TRIANGLE_M2 = 1e-6


@dataclass(eq=False)
class Plot:
    """`houses` are the parts of one building, which do not overlap. Bare ground has none."""

    outline: shapely.Polygon
    houses: list[House]
    troubles: set[str] = field(default_factory=set)
    walls: shapely.Polygon | None = None  # what counts of the houses, where they reach past the building's own plan
    floor_z: float | None = None  # if it is not the lowest ground along the walls
    is_open: bool = False  # a roof on posts

    @property
    def plan(self) -> shapely.Geometry:
        return self.walls or shapely.union_all([house.footprint for house in self.houses], grid_size=0.01)

    @property
    def top_z(self) -> float:
        return max(float(house.solid.vertices[:, 2].max()) for house in self.houses)

    @property
    def roof(self) -> Roof:
        return Roof.of([house.solid for house in self.houses])


@dataclass(frozen=True, eq=False)
class Roof:
    """(n, 3, 3) triangles, their plans, and their (n, 2) rises per metre east and north."""

    triangles: np.ndarray
    plans: np.ndarray
    gradients: np.ndarray

    @classmethod
    def of(cls, solids: list[Solid]) -> Roof:
        shell = mesh.joined([mesh.solid_mesh(solid) for solid in solids])
        normals = shell.area_vectors
        kept = (shell.kinds == mesh.ROOF) & (normals[:, 2] > SMALLEST_TRIANGLE_M2)
        triangles = shell.triangles[kept]
        return cls(triangles, shapely.polygons(triangles[:, :, :2]), -normals[kept, :2] / normals[kept, 2:])

    def over(self, xy: np.ndarray) -> np.ndarray:
        """The triangle over each of (n, 2) places, or the nearest one."""
        return shapely.STRtree(self.plans).nearest(shapely.points(xy))

    def z_at(self, xy: np.ndarray, triangles: np.ndarray | None = None) -> np.ndarray:
        triangles = self.over(xy) if triangles is None else triangles
        corners = self.triangles[triangles, 0]
        return corners[:, 2] + ((xy - corners[:, :2]) * self.gradients[triangles]).sum(axis=1)

    def measure(self, plan: shapely.Geometry, floor_z: float) -> tuple[float, float]:
        """The volume between the floor and the part of the roof over a plan, and the height of that part."""
        pieces = shapely.intersection(self.plans, plan)
        kept = np.flatnonzero(shapely.area(pieces) > 0.01)
        middles_z = self.z_at(shapely.get_coordinates(shapely.centroid(pieces[kept])), kept)
        corners, owners = shapely.get_coordinates(pieces[kept], return_index=True)
        top_z = self.z_at(corners, kept[owners]).max()
        return float(shapely.area(pieces[kept]) @ (middles_z - floor_z)), float(top_z - floor_z)


@dataclass(frozen=True, eq=False)
class Truth:
    """What a footprint should give. Where nothing stands, it has no solids and no volume."""

    outline: shapely.Polygon
    troubles: tuple[str, ...]
    solids: tuple[Solid, ...] = ()
    floor_z: float = 0.0
    volume_m3: float = 0.0
    height_m: float = 0.0
