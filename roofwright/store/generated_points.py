"""The table `generated_points`: what the completion network made for the buildings of a tile."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roofwright.store.columns import arrays_of, list_column, read_table

TABLE = "generated_points"


def generated_table(points: Mapping[str, np.ndarray], batch: int) -> pa.Table:
    """`batch` is that of the buildings in `building_points`."""
    ids, batches = pa.array(list(points), pa.string()), pa.array([batch] * len(points), pa.int32())
    return pa.table({"building_id": ids, "batch": batches, "xyz": list_column(list(points.values()), np.float64)})


def read_generated(path: Path, batch: int) -> dict[str, np.ndarray]:
    """Each building's (n, 3) points, in metres."""
    table = read_table(path).filter(pc.field("batch") == batch)
    rows = zip(table["building_id"].to_pylist(), arrays_of(table["xyz"], np.float64), strict=True)
    return {building_id: xyz.reshape(-1, 3) for building_id, xyz in rows}
