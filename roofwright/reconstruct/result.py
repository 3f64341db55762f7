"""What every reconstruction method returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from roofwright.geometry.solid import Solid
from roofwright.geometry.wireframe import Wireframe


@dataclass(frozen=True)
class Attributes:
    """Measures of one building, in metres. Names ending in `_z` are elevations. None where nothing was measured."""

    point_count: int
    point_density: float
    footprint_area_m2: float
    ground_z: float | None = None
    rmse_m: float | None = None
    height_m: float | None = None
    volume_m3: float | None = None
    roof_type: str | None = None
    roof_min_z: float | None = None
    roof_p50_z: float | None = None
    roof_p70_z: float | None = None
    roof_max_z: float | None = None
    ridge_z: float | None = None
    no_data_share: float | None = None
    built_area_m2: float | None = None


@dataclass(frozen=True, eq=False)
class RoofFaces:
    """One (n,) row a roof face, in the order of the parts and their faces. A level face's azimuth is NaN."""

    slope_deg: np.ndarray
    azimuth_deg: np.ndarray
    area_m2: np.ndarray


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """One building's outcome. `status` is ok, fallback, no_points or failed, and `reason` says why if not ok.

    `solids` maps each level of detail built to one solid for each part of the outline. `lod` is the highest of
    them, and the one that the wireframe, the roof faces and the attributes describe.
    """

    status: str
    reason: str | None
    method: str
    attributes: Attributes
    lod: str | None = None
    solids: dict[str, tuple[Solid, ...]] = field(default_factory=dict)
    wireframe: Wireframe | None = None
    roof_faces: RoofFaces | None = None
    choice: str | None = None  # why a network or polygon selection was tried or not, and whose roof was kept
    generated_count: int = 0  # the made-up points that shaped the solid. No attribute counts them.
    flags: list[str] = field(default_factory=list)  # what is in doubt, if anything

    @property
    def solid(self) -> Solid | None:
        """The solid of the largest part, at the highest level of detail."""
        return self.solids[self.lod][0] if self.lod else None
