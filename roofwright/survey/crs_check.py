"""Warning of tiles whose coordinates do not suit their CRS: far from its area, or where it stretches lengths."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyproj

from roofwright.io.crs import Reference, in_metres
from roofwright.io.crs_areas import FAR_OUTSIDE_M, JUST_OUTSIDE_M, area_of, is_relative, likely_codes, listed, outside_m
from roofwright.io.header import Header

log = logging.getLogger(__name__)

MOST_DISTORTION = 0.02  # of lengths. National grids stay under a tenth of that, and Web Mercator passes it at 12°
UTM_NORTH, UTM_SOUTH = 32600, 32700


def misplaced(headers: Mapping[str, Header], reference: Reference) -> tuple[list[str], str] | None:
    """The files that cannot be in this CRS, with why not and what to do."""
    bounded = {location: header.bounds for location, header in headers.items() if any(header.bounds)}
    if not bounded or not (crs := reference.plan_crs) or not crs.is_projected:
        return None
    middles = np.reshape(list(bounded.values()), (-1, 2, 2)).mean(axis=1)
    gaps_m = outside_m(crs, middles)
    if (gap_m := gaps_m.max()) <= JUST_OUTSIDE_M:
        return None
    xy, area = middles[gaps_m.argmax()], area_of(crs)
    codes = likely_codes(xy, area, JUST_OUTSIDE_M, crs) if area else []
    relatives = [code for code in codes if is_relative(code, crs)]
    if gap_m <= FAR_OUTSIDE_M and not relatives:
        return None
    if not relatives and area and outside_m(crs, xy[None, ::-1])[0] == 0:
        cure = "They would lie in it with x and y swapped. Save the tiles with the easting as x."
    elif codes := relatives[:1] or codes:
        cure = f"They would lie there in {listed(codes)}. If that is their CRS, pass --crs EPSG:{codes[0]}."
    else:
        cure = "Pass --crs with the CRS that they are in."
    least_m = JUST_OUTSIDE_M if relatives else FAR_OUTSIDE_M
    return (
        [location for location, each_m in zip(bounded, gaps_m, strict=True) if each_m > least_m],
        f"at {xy[0]:.0f}, {xy[1]:.0f}, far outside the area of {reference.name}. {cure}",
    )


def report_distortion(header: Header, own: Reference, city: Reference) -> None:
    if not (crs := city.plan_crs) or not crs.is_projected or not header.point_count:
        return
    with suppress(pyproj.exceptions.ProjError):
        projection = pyproj.Proj(crs)
        x, y = in_metres(np.array([[*header.bounds[:2], 0]]), own, city)[0, :2] / city.plan_unit_m
        place = projection(x, y, inverse=True, errcheck=True)
        scale = projection.get_factors(*place, errcheck=True).areal_scale ** 0.5
        if abs(scale - 1) > MOST_DISTORTION:
            log.warning(
                "Where the tiles lie, %s makes lengths %.2f times as long, so areas, slopes and volumes will be wrong. "
                "Pass --target-crs EPSG:%d, or --crs if the files are wrong about it.",
                *(city.name, scale, utm_code(*place)),
            )


def utm_code(longitude: float, latitude: float) -> int:
    return (UTM_NORTH if latitude >= 0 else UTM_SOUTH) + int((longitude + 180) % 360 // 6) + 1
