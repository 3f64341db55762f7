"""Which of the rasters in a folder are tiles. A delivery often has a terrain model and pictures beside its surface."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping

import numpy as np
import shapely

from roofwright.io.header import Header
from roofwright.io.raster import named_kind
from roofwright.survey.crs_agreement import some

log = logging.getLogger(__name__)

SAME_PLACE_SHARE = 0.5  # of a raster's box. Tiles with a buffer share less


def other_models(headers: Mapping[str, Header], named: Collection[str]) -> list[str]:
    """The rasters that were found in a folder, and by their names are other models of a surface that is there too."""
    locations = list(headers)
    boxes = shapely.box(*np.reshape([header.bounds for header in headers.values()], (-1, 4)).T)
    own, other = shapely.STRtree(boxes).query(boxes)
    shared = shapely.area(shapely.intersection(boxes[own], boxes[other]))
    is_same = (own != other) & (shared > SAME_PLACE_SHARE * shapely.area(boxes[[own, other]]).min(axis=0))
    pairs = [(locations[a], locations[b]) for a, b in zip(own[is_same], other[is_same], strict=True)]
    left_out = {a for a, b in pairs if a not in named and named_kind(a) > named_kind(b)}
    if twice := next((pair for pair in pairs if left_out.isdisjoint(pair)), None):
        log.warning(
            "%s cover the same place, and count as surveys of it. If one is the terrain, give it with --terrain.",
            some(twice).replace(", ", " and "),
        )
    return sorted(left_out)
