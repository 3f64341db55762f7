"""One polygon of a building's outline with its points, and what every method needs to know of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.measure import gap_share
from roofwright.reconstruct.neighbours import Surface, describe_surface, thinned
from roofwright.reconstruct.plan import Plan, make_plan
from roofwright.reconstruct.thresholds import MIN_DENSITY_PER_M2, MIN_POINTS, Thresholds


@dataclass(frozen=True, eq=False)
class Part:
    """Each property is worked out once, however many roofs are tried. Points are in the plan's frame."""

    cloud: BuildingCloud  # its outline is one polygon, and its points lie inside it
    nearby: np.ndarray  # all the building's points, in the world's frame. They give the height if the part has none.
    limits: Thresholds

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.cloud.outline, self.cloud.ground_z)

    @cached_property
    def area_m2(self) -> float:
        return self.cloud.outline.area

    @cached_property
    def points(self) -> np.ndarray:
        return self.plan.to_local(self.cloud.points)

    @cached_property
    def measured(self) -> np.ndarray:
        """The points that stand clear of the ground."""
        return self._raised(self.points)

    @cached_property
    def generated(self) -> np.ndarray:
        return self._raised(self.plan.to_local(self.cloud.generated))

    @cached_property
    def measured_surface(self) -> tuple[Surface, float, float]:
        """With the spacing of the points and the distance within which they lie on their planes."""
        return describe_surface(thinned(self.measured), self.area_m2)

    @cached_property
    def surface(self) -> tuple[Surface, float, float]:
        """The same for the measured and the generated points together."""
        if not len(self.generated):
            return self.measured_surface
        return describe_surface(thinned(np.vstack([self.measured, self.generated])), self.area_m2)

    @cached_property
    def too_sparse(self) -> str | None:
        """Why no roof planes can be fitted, or None if they can."""
        count, raised = len(self.points), len(self.measured)
        if count == 0:
            return "no points on the roof: its height is that of the nearest building points"
        if raised < MIN_POINTS <= count:
            return "the roof points lie at ground level"
        if raised < MIN_POINTS:
            return f"too few points for roof planes: {raised}, and {MIN_POINTS} are needed"
        if raised < MIN_DENSITY_PER_M2 * self.area_m2:
            density = raised / self.area_m2
            return f"too sparse for roof planes: {density:.2f} points/m², and {MIN_DENSITY_PER_M2} are needed"
        return None

    @cached_property
    def no_data_share(self) -> float:
        """The share of the plan that lies far from every point, by the spacing that the roof's points have."""
        return self.rough_no_data_share if self.too_sparse else self._gap_share(self.measured_surface[1])

    @cached_property
    def rough_no_data_share(self) -> float:
        """The same by the mean spacing, which is good enough for a box and spares describing the surface."""
        return self._gap_share((self.area_m2 / max(len(self.points), 1)) ** 0.5)

    def _gap_share(self, spacing_m: float) -> float:
        return gap_share(self.plan, self.points, spacing_m)

    def _raised(self, local: np.ndarray) -> np.ndarray:
        return local[local[:, 2] > 2 * self.limits.lowest_wall_m]
