"""The cloud of one building, from a file of any supported kind."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import BUILDING, GROUND, NOISE_CLASSES
from roofwright.io import las
from roofwright.io.clouds import READERS
from roofwright.io.crs import in_metres, stated_reference

log = logging.getLogger(__name__)

SUFFIXES = tuple(READERS)
METRES = (1.0, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class RoofCloud:
    """Each array is (n, 3), in metres. `units_m` is the length of the file's own unit along each axis."""

    points: np.ndarray  # the measured ones of the building
    generated: np.ndarray
    ground: np.ndarray
    units_m: tuple[float, float, float]


def read_roof_cloud(path: str | os.PathLike[str]) -> np.ndarray:
    """(n, 3) measured points in metres from LAS/LAZ, PLY or text. Of a classified LAS file, the building points."""
    return read_roof(Path(path)).points


def read_with_units(path: Path) -> tuple[np.ndarray, tuple[float, float, float]]:
    """The measured points in metres, and the length of the file's own unit along each axis. Only LAS states one."""
    roof = read_roof(path)
    return roof.points, roof.units_m


def read_roof(path: Path) -> RoofCloud:
    if not (reader := READERS.get(path.suffix.lower())):
        raise RoofwrightError(f"{path}: this is no known kind of point cloud. Give one of {', '.join(SUFFIXES)}.")
    if reader is las:
        roof = _read_las(str(path))
    else:
        points, _, generated = _read(reader, str(path))
        roof = RoofCloud(points, generated, points[:0], METRES)
    if not len(roof.points):
        raise RoofwrightError(f"{path}: there are no building points in it. Export the roof again.")
    return roof


def _read(reader: ModuleType, path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The measured points, their classes, and the generated points."""
    parts = [(np.empty((0, 3)), np.empty(0, np.uint8), np.empty((0, 3)))]
    for chunk in reader.read_chunks(path):
        if chunk.warning:
            log.warning(chunk.warning)
        parts.append((chunk.cloud.xyz, chunk.cloud.classes, chunk.generated))
    points, classes, generated = map(np.concatenate, zip(*parts, strict=True))
    return points, classes, generated


def _read_las(path: str) -> RoofCloud:
    header = las.read_header(path)
    if header.fault:
        raise RoofwrightError(header.fault)
    try:
        reference = stated_reference(header.wkt, header.plan_unit_m, header.height_unit_m)
    except RoofwrightError as error:
        raise RoofwrightError(f"{path}: its CRS is not a map projection. Project the points first.") from error
    points, classes, generated = _read(las, path)
    points, generated = (in_metres(each, reference, reference) for each in (points, generated))
    is_roof = classes == BUILDING if BUILDING in classes else ~np.isin(classes, (GROUND, *NOISE_CLASSES))
    return RoofCloud(points[is_roof], generated, points[classes == GROUND], reference.units_m)
