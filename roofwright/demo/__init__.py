"""A small made-up town, scanned by the simulator. `python -m roofwright.demo FOLDER` makes its files again."""

from __future__ import annotations

from pathlib import Path

TILES = Path(__file__).parent / "tiles"
FOOTPRINTS = TILES / "footprints.gpkg"
ID_COLUMN = "id"


def make_tiles(folder: Path | str) -> list[Path]:
    """Write the town's LAZ tiles and footprints into a folder, and return the tiles. Needs the `simulate` extra."""
    from roofwright.demo.survey import write_town

    return write_town(Path(folder))
