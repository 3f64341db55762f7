"""The demo town as a city."""

from __future__ import annotations

from pathlib import Path

from roofwright import demo
from roofwright.store.manifest import Recipe

DEMO_CITY = Path("demo-city")


def demo_recipe() -> Recipe:
    return Recipe((str(demo.TILES),), str(demo.FOOTPRINTS), demo.ID_COLUMN)
