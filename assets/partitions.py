"""One partition for each tile."""

from __future__ import annotations

from collections.abc import Sequence

import dagster as dg

TILES_NAME = "tiles"
TILES = dg.DynamicPartitionsDefinition(name=TILES_NAME)


def register_tiles(instance: dg.DagsterInstance, tiles: Sequence[str]) -> list[str]:
    """Make the partitions match a city's tiles. Returns them in the order that a range follows: as they were added."""
    known = set(instance.get_dynamic_partitions(TILES_NAME))
    for tile in known - set(tiles):
        instance.delete_dynamic_partition(TILES_NAME, tile)
    if new := [tile for tile in tiles if tile not in known]:
        instance.add_dynamic_partitions(TILES_NAME, new)
    return list(instance.get_dynamic_partitions(TILES_NAME))
