"""The table `areas`: the envelope of each building that has a solid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

TABLE = "areas"
AREA_COLUMNS = (
    "ground_area_m2",
    "flat_roof_area_m2",
    "sloped_roof_area_m2",
    "outer_wall_area_m2",
    "party_wall_area_m2",
)
DECIMALS = 3


def areas_table(ids: Sequence[str], areas_m2: np.ndarray) -> pa.Table:
    """From (n, 5) areas, in the order of the columns."""
    columns = dict(zip(AREA_COLUMNS, np.round(areas_m2, DECIMALS).T, strict=True))
    return pa.table({"building_id": pa.array(ids, pa.string()), **columns})


NO_AREAS = areas_table([], np.empty((0, len(AREA_COLUMNS))))
