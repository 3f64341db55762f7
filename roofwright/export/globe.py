"""From a map projection and a survey's heights to the WGS 84 ellipsoid."""

from __future__ import annotations

import logging
from contextlib import suppress

import numpy as np
import pyproj
from pyproj.exceptions import ProjError

from roofwright.errors import RoofwrightError
from roofwright.io.crs import Reference

log = logging.getLogger(__name__)

GEOGRAPHIC_2D, GEOGRAPHIC_3D, GEOCENTRIC = "EPSG:4326", "EPSG:4979", "EPSG:4978"


class Globe:
    """Heights go through the geoid if PROJ has its grid for the place `sample_m`, and no offset is given."""

    def __init__(self, reference: Reference, sample_m: np.ndarray, height_offset_m: float | None) -> None:
        if not (crs := reference.crs) or not (plan := reference.plan_crs) or not plan.is_projected:
            raise RoofwrightError(
                "3D Tiles lie on the globe, and this city has no CRS that places it there. "
                "Pass --crs with that of its points, such as --crs EPSG:7415."
            )
        self._reference, self._offset_m = reference, height_offset_m or 0.0
        self._plan = pyproj.Transformer.from_crs(plan, GEOGRAPHIC_2D, always_xy=True)
        self._geocentric = pyproj.Transformer.from_crs(GEOGRAPHIC_3D, GEOCENTRIC, always_xy=True)
        self._heights: pyproj.Transformer | None = None
        if height_offset_m is None and len(crs.axis_info) == 3:
            self._height_unit_m = crs.axis_info[2].unit_conversion_factor
            with suppress(ProjError):
                self._heights = pyproj.Transformer.from_crs(crs, GEOGRAPHIC_3D, always_xy=True, allow_ballpark=False)
            if not self.holds(sample_m):
                self._heights = None
        if height_offset_m is None and not self._heights:
            log.warning(
                "PROJ has no geoid for the heights of %s, so they are taken as heights above the ellipsoid, and the "
                "city may lie up to 100 m off a globe's terrain. Pass --height-offset with the geoid's height there.",
                reference.name,
            )

    def holds(self, points_m: np.ndarray) -> bool:
        return bool(np.isfinite(self._project(points_m)).all())

    def geographic(self, points_m: np.ndarray) -> np.ndarray:
        """(n, 3) longitude and latitude in degrees, and height in metres."""
        if not np.isfinite(points := self._project(points_m)).all():
            raise RoofwrightError(
                f"The city lies where {self._reference.name} has no place on the globe. Check that this is its CRS."
            )
        return points

    def geocentric(self, geographic: np.ndarray) -> np.ndarray:
        return np.column_stack(self._geocentric.transform(*geographic.T))

    def _project(self, points_m: np.ndarray) -> np.ndarray:
        x, y = points_m[:, :2].T / self._reference.plan_unit_m
        if self._heights:
            return np.column_stack(self._heights.transform(x, y, points_m[:, 2] / self._height_unit_m))
        return np.column_stack([*self._plan.transform(x, y), points_m[:, 2] + self._offset_m])
