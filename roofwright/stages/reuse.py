"""Keeping the results of a tile's unchanged buildings when the tile is made again.

A result is filed under a key, which is a hash of all that went into it. What cannot be read is simply made anew.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from roofwright.files import content_digest
from roofwright.store import results, sketches
from roofwright.store.building_points import Building
from roofwright.store.city import City
from roofwright.store.columns import read_table, write_table

SOLID_KEYS, KEY = "solid_keys", "key"
UNREADABLE = (OSError, KeyError, pa.ArrowException)

Tables = dict[str, pa.Table]


def key_of(building: Building, basis: str, arrays: Sequence[np.ndarray] = ()) -> str:
    """`basis` stands for the code, the settings and the model. `arrays` are what earlier stages made of it."""
    cloud = building.cloud
    words = basis, vars(building) | {"cloud": (cloud.ground_z, cloud.flags)}
    digest = hashlib.sha256(repr((*words, shapely.to_wkb([cloud.outline, cloud.footprint]).tolist())).encode())
    for array in (cloud.points, *arrays):
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()[:32]


def kept_sketches(city: City, tile: str, keys: Sequence[str], batch: int) -> list[pa.Table]:
    """The stored rows that have these keys, if any, as rows of this batch."""
    with suppress(*UNREADABLE):
        stored = read_table(city.table(sketches.TABLE, tile))
        if len(kept := stored.filter(pc.is_in(stored[KEY], pa.array(keys, pa.string())))):
            batches = pa.array([batch] * len(kept), pa.int32())
            return [kept.set_column(kept.column_names.index("batch"), "batch", batches)]
    return []


def kept_results(city: City, tile: str, keys: Sequence[str]) -> Tables | None:
    """The stored rows of the buildings that have these keys, if there are any and their files are as they were left."""
    with suppress(*UNREADABLE):
        stored = read_table(city.table(SOLID_KEYS, tile))
        ids = stored["building_id"].filter(pc.is_in(stored[KEY], pa.array(keys, pa.string())))
        if len(ids) and stored.schema.metadata[b"digest"].decode() == _digest(city, tile):
            tables = {name: read_table(city.table(name, tile)).replace_schema_metadata() for name in results.TABLES}
            return {name: table.filter(pc.is_in(table["building_id"], ids)) for name, table in tables.items()}
    return None


def keys_table(keys: Mapping[str, str]) -> pa.Table:
    return pa.table({"building_id": pa.array([*keys], pa.string()), KEY: pa.array([*keys.values()], pa.string())})


def write_keys(city: City, tile: str, keys: pa.Table) -> None:
    """After the results. They are no output of the stage, so new code that builds the same solids changes nothing."""
    write_table(city.table(SOLID_KEYS, tile), keys.replace_schema_metadata({"digest": _digest(city, tile)}))


def in_order(ids: Sequence[str], made: pa.Table, *kept: pa.Table) -> pa.Table:
    """The rows as they would be if all had been made now."""
    if not kept:
        return made
    table = pa.concat_tables([made, *(each.cast(made.schema) for each in kept)])
    return table.take(pc.sort_indices(pc.index_in(table["building_id"], pa.array(ids, pa.string()))))


def _digest(city: City, tile: str) -> str:
    return content_digest(city.table(name, tile) for name in results.TABLES)
