"""The colours of measures and kinds, which the viewer and the report share. They suit colour-blind eyes too."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

from roofwright.geometry.cloud import BUILDING, GROUND, VEGETATION_CLASSES, WATER

UNKNOWN = "#b9bcc2"
UNMAPPED, OLD_ONLY = "unmapped roof", "old city only"  # statuses that only the viewer has


@dataclass(frozen=True)
class Steps:
    """Classes of a measure in metres. They are the same for every city, so that two can be compared."""

    limits_m: tuple[float, ...]
    colours: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        middle = [f"{low:g} to {high:g} m" for low, high in pairwise(self.limits_m)]
        return [f"under {self.limits_m[0]:g} m", *middle, f"{self.limits_m[-1]:g} m or more"]

    def colour(self, value_m: float | None) -> str:
        return UNKNOWN if value_m is None else self.colours[bisect_right(self.limits_m, value_m)]


FIT = Steps((0.15, 0.3, 0.5, 1.0), ("#3d77b8", "#8fc0dc", "#f6e3a1", "#f4a05a", "#cf3a32"))
HEIGHT = Steps(
    (4, 8, 12, 16, 20, 30, 50), ("#f6e96b", "#b5de4f", "#6ccd6a", "#35b383", "#25918c", "#31708e", "#414c8a", "#4a2a72")
)
STATUS = {"ok": "#7fb2d6", "fallback": "#f0a238", "no_points": "#8d9199", "failed": "#cf3a32"}
SHOWN_STATUS = STATUS | {UNMAPPED: "#9a6fd0", OLD_ONLY: "#6b5b4e"}
DOUBT = {"not flagged": "#7fb2d6", "flagged": "#dd6a33"}
ROOF_TYPE = {
    "flat": "#a9d3ee",
    "multi_flat": "#3d77b8",
    "shed": "#f0dc56",
    "gable": "#dd6a33",
    "hip": "#2aa37f",
    "pyramid": "#7a4fa8",
    "mansard": "#d58bb5",
    "complex": "#b5a48c",
}
CHANGE = {
    "new": "#1f9e74",
    "demolished": "#cf3a32",
    "raised": "#2f6fc0",
    "lowered": "#f0a238",
    "altered": "#b565b8",
    "unknown": "#8d9199",
    "unchanged": "#efece4",
}
# From a point to the solid, negative inside it.
DISTANCE = Steps((-0.5, -0.15, 0.15, 0.5), ("#1546c8", "#35aef0", "#2a2f38", "#f59b1e", "#dc1c1c"))
DISTANCE_LABELS = ("over 0.5 m inside", "inside", "within 0.15 m", "outside", "over 0.5 m outside")
# The colour and the class codes of the points around a building. The last kind takes all other codes.
POINT_KINDS = {
    "ground": ("#b08d57", (GROUND,)),
    "vegetation": ("#4c9f45", VEGETATION_CLASSES),
    "other roofs": ("#9a86c4", (BUILDING,)),
    "water": ("#6fc7c0", (WATER,)),
    "other classes": ("#8d9199", ()),
}
