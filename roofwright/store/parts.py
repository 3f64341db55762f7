"""What a file for the whole city holds of each tile, so that the next one can take over the tiles that are the same."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from roofwright.files import read_json, stamp, write_json
from roofwright.store.city import City


@dataclass(frozen=True)
class Parts:
    """`basis` stands for what concerns all tiles, and `keys` for what went into each. `notes` are the writer's."""

    stamp: str | None
    basis: str
    keys: dict[str, str]
    notes: dict[str, Any]

    def same(self, keys: dict[str, str]) -> list[str]:
        return [tile for tile, key in keys.items() if self.keys.get(tile) == key]


def read_parts(city: City, file: Path, basis: str) -> Parts | None:
    """None unless the file is as it was left. Any other is written whole, such as one that a client has changed."""
    parts = read_json(_path(city, file), Parts)
    return parts if parts and parts.stamp and (parts.stamp, parts.basis) == (stamp(file), basis) else None


def write_parts(city: City, file: Path, basis: str, keys: dict[str, str], notes: dict[str, Any]) -> None:
    write_json(_path(city, file), Parts(stamp(file), basis, keys, notes))


def _path(city: City, file: Path) -> Path:
    return city.store / "parts" / f"{file.name}.json"
