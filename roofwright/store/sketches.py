"""The table `sketches`: what the network drew, for the buildings of a tile that it was asked about."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roofwright.geometry.sketch import Sketch, Sketched
from roofwright.store.columns import arrays_of, list_column, read_table

TABLE = "sketches"
ARRAYS = {"corners": np.float64, "edges": np.int64, "beliefs": np.float64}  # a Sketch's fields, in order


def sketches_table(rows: Mapping[str, Sketched], batch: int) -> pa.Table:
    """`rows` are by building id. `batch` is that of the buildings in `building_points`."""
    columns = {"building_id": pa.array(list(rows), pa.string())}
    columns["why"] = pa.array([row.why for row in rows.values()], pa.string())
    columns["batch"] = pa.array([batch] * len(rows), pa.int32())
    for (name, dtype), field in zip(ARRAYS.items(), fields(Sketch), strict=True):
        columns[name] = list_column([getattr(row.sketch, field.name) for row in rows.values()], dtype)
    return pa.table(columns)


def read_sketches(path: Path, batch: int) -> dict[str, Sketched]:
    table = read_table(path).filter(pc.field("batch") == batch)
    arrays = (arrays_of(table[name], dtype) for name, dtype in ARRAYS.items())
    rows = zip(table["building_id"].to_pylist(), table["why"].to_pylist(), *arrays, strict=True)
    return {
        building_id: Sketched(Sketch(corners.reshape(-1, 3), edges.reshape(-1, 2), confidences), why)
        for building_id, why, corners, edges, confidences in rows
    }
