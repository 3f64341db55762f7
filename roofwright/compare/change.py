"""The kinds of change, and what is found for one building."""

from __future__ import annotations

from dataclasses import dataclass

CHANGES = ("unchanged", "new", "demolished", "raised", "lowered", "altered", "unknown")
UNCHANGED, NEW, DEMOLISHED, RAISED, LOWERED, ALTERED, UNKNOWN = CHANGES


@dataclass(frozen=True)
class Change:
    """`reason` says why a change is unknown. `is_total` if hardly any roof is where it was."""

    change: str
    height_change_m: float | None = None
    volume_change_m3: float | None = None
    changed_area_m2: float | None = None
    reason: str | None = None
    is_total: bool = False
