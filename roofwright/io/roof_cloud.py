"""The cloud of one building, from a file of any supported kind."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from roofwright.cloud import BUILDING, GROUND
from roofwright.errors import RoofwrightError
from roofwright.io import las, xyz
from roofwright.io.ply import read_ply

SUFFIXES = (*las.SUFFIXES, ".ply", *xyz.SUFFIXES)
METRES = (1.0, 1.0, 1.0)


def read_roof_cloud(path: str | os.PathLike[str]) -> np.ndarray:
    """(n, 3) points in metres from LAS/LAZ, PLY or text. Of a classified LAS file, the building points."""
    return read_with_units(Path(path))[0]


def read_with_units(path: Path) -> tuple[np.ndarray, tuple[float, float, float]]:
    """The points in metres, and the length of the file's own unit along each axis. Only LAS states one."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise RoofwrightError(f"{path}: this is no known kind of point cloud. Give one of {', '.join(SUFFIXES)}.")
    if suffix in las.SUFFIXES:
        points, units_m = _read_las(path)
    else:
        points, units_m = (read_ply if suffix == ".ply" else xyz.read_xyz)(path), METRES
    points = points[np.isfinite(points).all(axis=1)]  # scanners write NaN for a pulse that did not return
    if not len(points):
        raise RoofwrightError(f"{path}: there are no building points in it. Export the roof again.")
    return points, units_m


def _read_las(path: Path) -> tuple[np.ndarray, tuple[float, float, float]]:
    header = las.read_header(path)
    try:
        units_m = header.reference().units_m
    except RoofwrightError as error:
        raise RoofwrightError(f"{path}: its CRS is not a map projection. Project the points first.") from error
    chunks = [chunk for chunk, _ in las.read_chunks(path, units_m)]
    points = np.vstack([np.empty((0, 3)), *(chunk.xyz for chunk in chunks)])
    classes = np.concatenate([np.empty(0, np.uint8), *(chunk.classes for chunk in chunks)])
    return points[classes == BUILDING if BUILDING in classes else classes != GROUND], units_m
