"""One partition for each tile."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import groupby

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


def range_tags(order: Sequence[str], due: Collection[str]) -> dict[str, str]:
    """The tags of a run over the longest row of partitions that are `due`, or else over the last one.

    A run has one range, and every partition in it costs events. The assets report any other tiles by themselves.
    """
    rows = [list(row) for is_due, row in groupby(order, set(due).__contains__) if is_due]
    row = max(rows, key=len, default=[order[-1]])
    return {"dagster/asset_partition_range_start": row[0], "dagster/asset_partition_range_end": row[-1]}
