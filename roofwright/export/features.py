"""Buildings as the flat features of a GIS: Arrow columns, with geometry as WKB in the CRS's units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import shapely

from roofwright.export.buildings import Building
from roofwright.geometry.merge import merge_solids
from roofwright.geometry.solid import SURFACE_NAMES

SURFACE = pa.struct({"surface": pa.string(), "slope_deg": pa.float64(), "azimuth_deg": pa.float64()})


def face_polygons(buildings: Sequence[Building], units_m: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """A 3D polygon for each face of the buildings' best shapes, and the number of the building that it belongs to."""
    solids = {number: building.solid for number, building in enumerate(buildings) if building.shapes}
    if not solids:
        return np.empty(0, object), np.empty(0, int)
    merged = merge_solids(list(solids.values()))
    rings = shapely.linearrings(merged.vertices[merged.indices] / units_m, indices=_owners(np.diff(merged.ring_starts)))
    polygons = shapely.polygons(rings, indices=_owners(np.diff(merged.face_starts)))
    return polygons, np.repeat(list(solids), [len(solid.surfaces) for solid in solids.values()])


def shells(buildings: Sequence[Building], units_m: Sequence[float]) -> np.ndarray:
    """A 3D multipolygon for each building, or None if it has no shape."""
    return multipolygons(*face_polygons(buildings, units_m), len(buildings))


def multipolygons(polygons: np.ndarray, owners: np.ndarray, count: int) -> np.ndarray:
    found = np.full(count, None)
    return shapely.multipolygons(polygons, indices=owners, out=found) if len(polygons) else found


def semantics(buildings: Sequence[Building]) -> pa.ListArray:
    """For each building, a SURFACE for each of its faces."""
    lists = [[{"surface": SURFACE_NAMES[kind], **roof} for kind, roof in each.surfaces] for each in buildings]
    return pa.array(lists, pa.list_(SURFACE))


def wkb(geometries: np.ndarray) -> pa.Array:
    return pa.array(shapely.to_wkb(geometries, flavor="iso"), pa.binary())


def _owners(counts: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(counts)), counts)
