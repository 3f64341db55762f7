"""What a user may choose about a reconstruction."""

from __future__ import annotations

from dataclasses import dataclass

from roofwright.errors import RoofwrightError

LODS = ("1.2", "1.3", "2.2")
AUTO, PLANES, BWFORMER, PBWR, POLYFIT = "auto", "planes", "bwformer", "pbwr", "polyfit"
LONE = "lone roof"  # why a network is asked about a roof that has no footprint and is in no city


@dataclass(frozen=True)
class Settings:
    """`lods` are the levels of detail to build. `detail` runs from 0, plain roofs, to 1, every small face."""

    lods: tuple[str, ...] = ("2.2",)
    detail: float = 0.5

    def __post_init__(self) -> None:
        if not self.lods or not set(self.lods) <= set(LODS):
            raise RoofwrightError(f"Cannot build LoD {self.lods!r}: choose one or more of {', '.join(LODS)}.")
        if not 0 <= self.detail <= 1:
            raise RoofwrightError(f"A detail of {self.detail} is out of range: choose a value from 0 to 1.")
