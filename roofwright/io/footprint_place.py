"""Where footprints lie among the tiles, and the likely reason if they miss them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import pyproj
import shapely

from roofwright.errors import RoofwrightError
from roofwright.io.crs import Reference, projection, reference_of
from roofwright.io.crs_areas import LISTED_CODES, in_degrees, likely_codes, listed, outside_m
from roofwright.io.crs_codes import plan_part
from roofwright.io.footprint_file import FootprintFile
from roofwright.io.footprint_layers import Layer

AREA_STEP_M = 200.0  # straight edges this long stay straight when they are reprojected
SAMPLED_SHAPES = 50
# A usual building is no kilometre across, and more than a decimetre. So its size tells degrees from lengths.
LARGEST_IN_DEGREES, SMALLEST_IN_LENGTHS = 0.01, 0.1
DATUM_SHIFT_M = 1000.0  # no two datums put one place further apart
TRIED_CODES = 8

Box = Sequence[float]


@dataclass(frozen=True)
class Placement:
    """A layer in a CRS, which `is_guessed` if the file does not state it, and the city's reference."""

    file: FootprintFile
    layer: Layer
    crs: pyproj.CRS | None
    is_guessed: bool
    reference: Reference

    def to_city(self, shapes: np.ndarray) -> np.ndarray:
        if transformer := self._projection():
            shapes = shapely.transform(shapes, transformer.transform, interleaved=False)
        return shapely.transform(shapes, lambda xy: xy * self.reference.plan_unit_m + (self.file.shift_m or 0))

    def area_of(self, boxes: Sequence[Box]) -> shapely.Geometry:
        """Boxes of the city, in metres, as one area in the file's own coordinates."""
        corners = np.reshape(boxes, (-1, 4)) + np.array([-0.5, -0.5, 0.5, 0.5])  # a tile of one point has none
        area = shapely.union_all(shapely.box(*corners.T))
        area = shapely.segmentize(area, max(AREA_STEP_M, area.length / 1e5))
        area = shapely.transform(area, lambda xy: (xy - (self.file.shift_m or 0)) / self.reference.plan_unit_m)
        if transformer := self._projection():
            area = shapely.transform(area, partial(transformer.transform, direction="INVERSE"), interleaved=False)
        return area if np.isfinite(shapely.get_coordinates(area)).all() else shapely.Polygon()

    def touches(self, boxes: Sequence[Box], is_swapped: bool = False) -> bool:
        """`is_swapped` reads the file's x as y."""
        if not len(boxes) or (area := self.area_of(boxes)).is_empty:
            return False
        return self.layer.touches(shapely.transform(area, np.fliplr) if is_swapped else area)

    def _projection(self) -> pyproj.Transformer | None:
        return projection(self.crs, self.reference.crs) if self.crs and self.reference.crs else None


def believable_crs(layer: Layer) -> tuple[pyproj.CRS | None, bool]:
    """With whether it is a guess.

    GeoJSON that names no CRS claims degrees whatever it holds, and GeoPackage has placeholders for none.
    """
    crs = pyproj.CRS.from_user_input(layer.crs) if layer.crs else None
    crs = None if crs and crs.is_engineering else crs
    boxes = shapely.bounds(layer.first_shapes(SAMPLED_SHAPES))
    boxes = boxes[np.isfinite(boxes).all(axis=1) & (boxes[:, 2] > boxes[:, 0])]
    if not len(boxes):
        return crs, False
    size, fits_degrees = np.median((boxes[:, 2:] - boxes[:, :2]).max(axis=1)), np.median(np.abs(boxes), 0).max() <= 360
    if crs and crs.is_geographic:
        return (crs if fits_degrees and size < SMALLEST_IN_LENGTHS else None), False
    return (pyproj.CRS("OGC:CRS84"), True) if fits_degrees and size < LARGEST_IN_DEGREES else (crs, False)


def lent_reference(placement: Placement, boxes: Sequence[Box], plan_unit_m: float | None) -> Reference | None:
    """The footprints say nothing about the tiles' heights, so only the plan of their CRS is lent."""
    if not (crs := placement.crs) or placement.is_guessed or not placement.layer.count:
        return None
    if (plan := plan_part(crs)).is_geographic:
        is_over = placement.layer.touches(shapely.union_all(shapely.box(*np.transpose(boxes))))
        return reference_of(plan, degrees=True) if is_over and np.abs(boxes).max() <= 360 else None
    if not plan.is_projected:
        return None
    reference = reference_of(plan if crs.is_compound or len(crs.axis_info) > 2 else crs, plan_unit_m)
    boxes_m = np.multiply(boxes, reference.plan_unit_m).tolist()
    return reference if replace(placement, reference=reference).touches(boxes_m) else None


def why_unplaced(placement: Placement, boxes: Sequence[Box]) -> str:
    cure = _if_tiles_were(placement, boxes) or "Pass the tiles' CRS with --crs."
    return f"{placement.file.location} is in degrees, and the tiles name no CRS to project it to. {cure}"


def why_missed(placement: Placement, boxes: Sequence[Box]) -> str:
    reference, extent = placement.reference, placement.layer.extent()
    where = "have no extent"
    if extent:
        where = f"span {_span(extent)} ({Reference(placement.crs.to_wkt() if placement.crs else None).name})"
        moved = shapely.bounds(placement.to_city(shapely.box(*extent))) / reference.plan_unit_m
        if np.isfinite(moved).all() and not np.allclose(moved, extent):
            where += f", which is {_span(moved)} in the tiles' CRS"
    cures = [_if_swapped(placement, boxes), _if_tiles_were(placement, boxes), _if_footprints_were(placement, boxes)]
    cure = " ".join(filter(None, cures)) or (
        "Check that both cover one place and state the right CRS, and pass --crs if the tiles do not."
    )
    return (
        f"No footprint of {placement.file.location} lies on the tiles. The footprints {where}. "
        f"The tiles span {_span(_whole(boxes) / reference.plan_unit_m)} ({reference.name}). {cure}"
    )


def _if_swapped(placement: Placement, boxes: Sequence[Box]) -> str | None:
    in_footprints = placement.touches(boxes, is_swapped=True)
    in_tiles = placement.touches(np.array(boxes)[:, [1, 0, 3, 2]].tolist())
    if in_footprints and in_tiles and (crs := placement.reference.crs):
        middle = _whole(boxes).reshape(2, 2).mean(axis=0) / placement.reference.plan_unit_m
        as_given_m, swapped_m = outside_m(crs, np.array([middle, middle[::-1]]))
        in_footprints, in_tiles = as_given_m <= swapped_m, swapped_m <= as_given_m
    if which := " or ".join(["the footprints"] * int(in_footprints) + ["the tiles"] * int(in_tiles)):
        return f"They would meet with x and y swapped in {which}. Save those with the easting or longitude first."
    return None


def _if_tiles_were(placement: Placement, boxes: Sequence[Box]) -> str | None:
    if not len(boxes) or not placement.crs or not (extent := placement.layer.extent()):
        return None
    own = np.divide(boxes, placement.reference.plan_unit_m)

    def meets(crs: pyproj.CRS) -> bool:
        reference = reference_of(crs)
        return replace(placement, reference=reference).touches((own * reference.plan_unit_m).tolist())

    like = placement.reference.crs or placement.crs
    codes = list(islice(_meeting_codes(_whole(own).tolist(), like, extent, placement.crs, meets), LISTED_CODES))
    return (
        f"They would meet if the tiles were in {listed(codes)}. If so, pass --crs EPSG:{codes[0]}." if codes else None
    )


def _if_footprints_were(placement: Placement, boxes: Sequence[Box]) -> str | None:
    if not (city := placement.reference.crs) or not (extent := placement.layer.extent()):
        return None

    def meets(crs: pyproj.CRS) -> bool:
        return replace(placement, crs=crs).touches(boxes)

    tiles = _whole(boxes) / placement.reference.plan_unit_m
    codes = list(islice(_meeting_codes(extent, placement.crs or city, tiles, city, meets), LISTED_CODES))
    return f"They would meet if the footprints were in {listed(codes)}. If so, assign them that CRS." if codes else None


def _meeting_codes(
    box: Box, like: pyproj.CRS, other_box: Box, other_crs: pyproj.CRS, meets: Callable[[pyproj.CRS], bool]
) -> Iterator[int]:
    """The CRSs in which a box would lie on another, whose CRS is trusted."""
    places, corners = in_degrees(other_crs, np.reshape(other_box, (2, 2))), np.reshape(box, (2, 2))
    if not np.isfinite(places).all():
        return
    (west, south), (east, north) = np.sort(places, axis=0).tolist()
    within_m = float(np.hypot(*np.ptp(corners, axis=0))) + DATUM_SHIFT_M
    for code in likely_codes(corners.mean(axis=0), (west, south, east, north), within_m, like)[:TRIED_CODES]:
        with suppress(RoofwrightError):
            if meets(pyproj.CRS.from_epsg(code)):
                yield code


def _whole(boxes: Sequence[Box] | np.ndarray) -> np.ndarray:
    return np.append(np.min(boxes, axis=0)[:2], np.max(boxes, axis=0)[2:])


def _span(box: Box | np.ndarray) -> str:
    x0, y0, x1, y1 = (f"{value:.4f}" if np.abs(box).max() <= 360 else f"{value:.0f}" for value in box)
    return f"x {x0} to {x1}, y {y0} to {y1}"
