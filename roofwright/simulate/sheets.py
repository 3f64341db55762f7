"""A contact sheet for each stage of a training set."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from roofwright.geometry.render import contact_sheet, picture
from roofwright.simulate.samples import solid_of, wireframe_of
from roofwright.simulate.tables import CONTACT_SHEET, Row, read_joined

COLUMNS, ROWS, PICTURE_PX = 5, 4, 200  # no wider than the window in which Dagster shows it


def write_contact_sheet(folders: Sequence[Path], parts: int) -> None:
    """Into the last of the stages' folders. Each row comes from another stretch of the set, so every source shows."""
    chosen, slots = np.unique(np.linspace(0, parts - 1, ROWS).round().astype(int), return_counts=True)
    pictures, labels = [], []
    for part, count in zip(chosen.tolist(), slots * COLUMNS, strict=True):
        rows = read_joined(folders, part)
        for index in np.unique(np.linspace(0, len(rows) - 1, count).astype(int)):
            pictures.append(_picture(rows[index]))
            labels.append(_label(rows[index]))
    # A palette keeps the file small, and Dagster stores a copy with every run.
    contact_sheet(pictures, labels, COLUMNS).quantize(method=Image.Quantize.FASTOCTREE).save(
        folders[-1] / CONTACT_SHEET
    )


def _picture(row: Row) -> Image.Image:
    solid, points = solid_of(row), row["points"].astype(np.float64)
    if "hidden" in row:
        points = np.vstack([points[row["hidden"] == 0], row.get("foliage", points[:0])])
    if solid and not len(points):
        return picture([solid], size_px=PICTURE_PX)
    return picture([], [wireframe_of(row)], points, PICTURE_PX, elevation_deg=55)


def _label(row: Row) -> str:
    if not row.get("density"):
        return " ".join(row["tags"][:3]) or f"{row['source']} {row['sample_id'][-16:]}"
    return f"{row['density']:.0f} pts/m2 {row['pattern']} {row.get('occlusion', '')}"
