"""What a training set is made from. Light to import, because the command line's help needs it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from roofwright.errors import RoofwrightError

DENSITY_RANGE = (1.0, 50.0)  # pulses per m²
# Each cause, and how many samples in a hundred get it unless the recipe names causes.
OCCLUSIONS = {
    "none": 32,
    "neighbours": 12,
    "trees": 20,
    "patches": 18,
    "viewpoint-25": 6,
    "viewpoint-50": 3,
    "viewpoint-75": 1,
    "holes-25": 5,
    "holes-50": 2,
    "holes-75": 1,
}


@dataclass(frozen=True)
class Recipe:
    """`count` buildings are generated, and the three lists of paths add to them."""

    count: int = 1000
    seed: int = 0
    shapes: tuple[str, ...] = ()
    labelled: tuple[str, ...] = ()
    cities: tuple[str, ...] = ()
    density: tuple[float, float] = DENSITY_RANGE
    occlusions: tuple[str, ...] = ()
    learned_share: float = 0.0  # of the scans, whose pattern is the diffusion model's and not the ray-cast scanner's
    scan_model: str | None = None  # where its weights come from, if not the folder's own champion

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Recipe:
        """From JSON or run configuration, which have lists for tuples."""
        plain: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}
        if len(plain.get("density", ())) == 1:
            plain["density"] *= 2
        return cls(**plain)

    def __post_init__(self) -> None:
        if self.count < 0 or self.seed < 0:
            raise RoofwrightError("The count and the seed cannot be negative.")
        if not (self.count or self.shapes or self.labelled or self.cities):
            raise RoofwrightError(
                "There is nothing to simulate. Give a count above 0, shapes, labelled data or a city."
            )
        if len(self.density) != 2 or not DENSITY_RANGE[0] <= self.density[0] <= self.density[1] <= DENSITY_RANGE[1]:
            raise RoofwrightError(
                f"Cannot scan at {' to '.join(f'{value:g}' for value in self.density)} points/m². "
                "Give one density, or the lowest and the highest, from 1 to 50."
            )
        if not 0 <= self.learned_share <= 1:
            raise RoofwrightError(f"A learned share of {self.learned_share} is out of range. Give a value from 0 to 1.")
        if unknown := sorted(set(self.occlusions) - set(OCCLUSIONS)):
            raise RoofwrightError(f"There is no occlusion {unknown[0]!r}. Choose from {', '.join(OCCLUSIONS)}.")
