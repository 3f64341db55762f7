"""What a simulated town is made of, in metres from its south-west corner, and what a survey of it holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import ndimage

from roofwright.geometry.cloud import BUILDING, UNCLASSIFIED, Cloud
from roofwright.geometry.mesh import Mesh, solid_mesh
from roofwright.geometry.polygons import plan_of
from roofwright.geometry.solid import GROUND_SURFACE, Solid

NO_HOUSE = -1
LAND_MARGIN_M = 4  # the land runs on this far around the town, for slanted rays to land on


@dataclass(frozen=True)
class Finish:
    """How a surface looks to a sensor."""

    reflectance: float = 0.3
    greenness: float = 0.0  # (2 G - R - B) / (R + G + B)
    return_share: float = 1.0  # of laser pulses; wet slate and water return few
    transparency: float = 0.0  # the share of laser pulses that pass through, as they do through glass


@dataclass(frozen=True, eq=False)
class House:
    """A building with its true solid. `clutter` holds its chimneys and the like, and `code` is its points' class."""

    style: str
    solid: Solid
    finish: Finish = Finish()
    clutter: Mesh | None = None
    code: int = BUILDING

    @cached_property
    def footprint(self) -> shapely.Polygon:
        return plan_of(self.solid, GROUND_SURFACE)

    @property
    def height_m(self) -> float:
        return float(np.ptp(self.solid.vertices[:, 2]))

    @property
    def volume_m3(self) -> float:
        triangles = solid_mesh(self.solid).triangles - self.solid.vertices[0]
        return float(np.linalg.det(triangles).sum() / 6)


@dataclass(frozen=True, eq=False)
class Thing:
    """Anything hard that is no building: a vehicle, a wall, a bridge. `code` is its points' class."""

    mesh: Mesh
    code: int = UNCLASSIFIED
    finish: Finish = Finish()


@dataclass(frozen=True)
class Plant:
    """Foliage between two elevations. A hedge is a plant whose middle is a line, from (x, y) to `reach_m` further."""

    x: float
    y: float
    bottom_z: float
    top_z: float
    radius_m: float
    form: str = "round"  # or "conifer", "palm", "clipped"
    free_path_m: float = 1.5  # how far a pulse travels in it, on average, before it meets a leaf
    lumps_m: float = 0.5  # how uneven its surface is
    greenness: float = 0.2
    reach_m: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Land:
    """Grids with a node every metre, indexed by x and then y, from `LAND_MARGIN_M` outside the town's corner."""

    z: np.ndarray
    is_water: np.ndarray
    is_grass: np.ndarray

    @classmethod
    def level(cls, side_m: float, z: float = 0.0) -> Land:
        shape = (int(np.ceil(side_m)) + 2 * LAND_MARGIN_M + 1,) * 2
        return cls(np.full(shape, z), np.zeros(shape, bool), np.zeros(shape, bool))

    @property
    def nodes(self) -> np.ndarray:
        """(columns, rows, 2) plan positions."""
        return np.moveaxis(np.indices(self.z.shape), 0, -1) - float(LAND_MARGIN_M)

    def z_at(self, xy: np.ndarray) -> np.ndarray:
        """The elevations of (n, 2) places."""
        return ndimage.map_coordinates(self.z, np.transpose(xy) + LAND_MARGIN_M, order=1, mode="nearest")

    def nearest_nodes(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        column, row = np.clip(np.round(np.transpose(xy) + LAND_MARGIN_M).astype(np.int64), 0, len(self.z) - 1)
        return column, row


@dataclass(frozen=True, eq=False)
class Town:
    side_m: float
    land: Land
    houses: Sequence[House] = ()
    things: Sequence[Thing] = ()
    plants: Sequence[Plant] = ()


@dataclass(frozen=True, eq=False)
class Scene:
    """A cloud with true classes, and for each point the index of its house, or `NO_HOUSE`."""

    cloud: Cloud
    houses: np.ndarray

    def __getitem__(self, which: np.ndarray) -> Scene:
        return Scene(self.cloud[which], self.houses[which])
