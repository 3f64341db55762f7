"""Building footprints with their ids and attributes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pyarrow as pa

    from roofwright.io.footprint_heights import GivenHeight


@dataclass(frozen=True, eq=False)
class Footprints:
    """Unique ids, valid outlines in the survey's CRS in metres, and the file's columns. An outline may be empty.

    `numbers` are those of the features in the file, rising.
    """

    ids: list[str]
    outlines: np.ndarray
    attributes: dict[str, pa.ChunkedArray]
    heights: list[GivenHeight | None] | None = None
    numbers: np.ndarray | None = None


NO_FOOTPRINTS = Footprints([], np.empty(0, object), {})
