"""One partition for each tile, and the ranges of partitions that runs cover."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby

import dagster as dg

TILES_NAME, STALE_NAME = "tiles", "stale_tiles"
TILES = dg.DynamicPartitionsDefinition(name=TILES_NAME)
STALE_TILES = dg.DynamicPartitionsDefinition(name=STALE_NAME)
# The most partitions in one statement or one run. SQLite takes 32,766 variables, and a country has 41,000 tiles.
BATCH_SIZE = 500
# Dagster writes an event for each partition in a run's range before it starts, which doubles the events of a tile.
# So the runs that we launch name at most this many, and report their other tiles all the same.
SHORT_RANGE = 12
RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")
REASON_SEPARATOR = ": "  # no tile's name holds it


def stale_key(tile: str, reason: str) -> str:
    """Without the characters that the UI reads as a list or a range of partitions."""
    return tile + REASON_SEPARATOR + re.sub(r"[][,|]|[.]{2,}", "", " ".join(reason.split()))


def tile_of(key: str) -> str:
    return key.partition(REASON_SEPARATOR)[0]


def batches(keys: Sequence[str], size: int | None = None) -> list[Sequence[str]]:
    size = size or BATCH_SIZE
    return [keys[start : start + size] for start in range(0, len(keys), size)]


def register_tiles(instance: dg.DagsterInstance, tiles: Iterable[str], name: str = TILES_NAME) -> list[str]:
    """Make the partitions match a city's tiles. Returns them in the order that a range follows: as they were added."""
    order, wanted = instance.get_dynamic_partitions(name), dict.fromkeys(tiles)
    known = set(order)
    for tile in known - wanted.keys():
        instance.delete_dynamic_partition(name, tile)
    for batch in batches([tile for tile in wanted if tile not in known]):
        instance.add_dynamic_partitions(name, batch)
    return list(order if known == wanted.keys() else instance.get_dynamic_partitions(name))


def ranges(order: Sequence[str], tiles: Collection[str], size: int | None = None) -> list[Sequence[str]]:
    """The tiles as unbroken stretches of `order`, none longer than a batch. One run can cover one stretch."""
    stretches = (list(keys) for is_wanted, keys in groupby(order, set(tiles).__contains__) if is_wanted)
    return [batch for stretch in stretches for batch in batches(stretch, size)]


def stretch_tags(stretch: Sequence[str]) -> dict[str, str]:
    return dict(zip(RANGE_TAGS, (stretch[0], stretch[-1]), strict=True))


def range_tags(order: Sequence[str], due: Collection[str], failing: Collection[str] = ()) -> dict[str, str]:
    """The tags of a run over a short stretch of `due` tiles, or over the last partition if none is due.

    Only a partition in the range can turn red, so the stretch with most of the tiles that are `failing` is taken.
    """
    stretches, failing = ranges(order, due, SHORT_RANGE) or [order[-1:]], set(failing)
    return stretch_tags(max(stretches, key=lambda stretch: (len(failing.intersection(stretch)), len(stretch))))


def tiles_in_range(instance: dg.DagsterInstance, tags: Mapping[str, str]) -> list[str]:
    """From a run's tags, which is all that a resource has to go by."""
    first, last = (tags.get(tag) or tags.get("dagster/partition", "") for tag in RANGE_TAGS)
    order = list(instance.get_dynamic_partitions(STALE_NAME if REASON_SEPARATOR in first else TILES_NAME))
    keys = order[order.index(first) : order.index(last) + 1] if first in order and last in order else []
    return list(map(tile_of, keys))
