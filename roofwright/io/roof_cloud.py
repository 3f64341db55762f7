"""The cloud of one building, from a file of any supported kind."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import BUILDING, GROUND, NOISE_CLASSES, Cloud
from roofwright.io import las
from roofwright.io.clouds import READERS
from roofwright.io.crs import in_metres, stated_reference

log = logging.getLogger(__name__)

SUFFIXES = tuple(READERS)
METRES = (1.0, 1.0, 1.0)


def read_roof_cloud(path: str | os.PathLike[str]) -> np.ndarray:
    """(n, 3) points in metres from LAS/LAZ, PLY or text. Of a classified LAS file, the building points."""
    return read_with_units(Path(path))[0]


def read_with_units(path: Path) -> tuple[np.ndarray, tuple[float, float, float]]:
    """The points in metres, and the length of the file's own unit along each axis. Only LAS states one."""
    if not (reader := READERS.get(path.suffix.lower())):
        raise RoofwrightError(f"{path}: this is no known kind of point cloud. Give one of {', '.join(SUFFIXES)}.")
    if reader is las:
        points, units_m = _read_las(str(path))
    else:
        points, units_m = np.vstack([np.empty((0, 3)), *(cloud.xyz for cloud in _clouds(reader, str(path)))]), METRES
    if not len(points):
        raise RoofwrightError(f"{path}: there are no building points in it. Export the roof again.")
    return points, units_m


def _clouds(reader: ModuleType, path: str) -> Iterator[Cloud]:
    for chunk in reader.read_chunks(path):
        if chunk.warning:
            log.warning(chunk.warning)
        yield chunk.cloud


def _read_las(path: str) -> tuple[np.ndarray, tuple[float, float, float]]:
    header = las.read_header(path)
    if header.fault:
        raise RoofwrightError(header.fault)
    try:
        reference = stated_reference(header.wkt, header.plan_unit_m, header.height_unit_m)
    except RoofwrightError as error:
        raise RoofwrightError(f"{path}: its CRS is not a map projection. Project the points first.") from error
    clouds = list(_clouds(las, path))
    points = in_metres(np.vstack([np.empty((0, 3)), *(cloud.xyz for cloud in clouds)]), reference, reference)
    classes = np.concatenate([np.empty(0, np.uint8), *(cloud.classes for cloud in clouds)])
    is_roof = classes == BUILDING if BUILDING in classes else ~np.isin(classes, (GROUND, *NOISE_CLASSES))
    return points[is_roof], reference.units_m
