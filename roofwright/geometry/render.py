"""Pictures of solids, wireframes, points and height maps, drawn without a graphics card."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from roofwright.geometry.areas import ring_area_vectors
from roofwright.geometry.merge import merge_solids
from roofwright.geometry.solid import ROOF_SURFACE, Solid
from roofwright.geometry.wireframe import Wireframe

BACKGROUND = (250, 250, 248)
INK = (45, 40, 40)
SURFACE_COLOURS = np.array([(120, 120, 120), (232, 226, 212), (214, 104, 76)])  # ground, wall, roof
EDGE_COLOURS = (  # in the order of EDGE_KINDS
    (215, 30, 40),
    (245, 140, 20),
    (30, 100, 220),
    (20, 140, 70),
    (150, 60, 190),
    (70, 70, 70),
)
HEIGHT_RAMP = np.array([(60, 30, 120), (35, 135, 145), (110, 200, 85), (245, 215, 40)])
POINT_COLOURS = np.array([(18, 181, 214), (20, 33, 61)], np.uint8)  # behind a face, and in front
MARK_COLOUR = (215, 30, 40)
FEW_POINTS = 500
LIGHT = np.array([-0.35, -0.55, 0.76])
# Oblique pictures are drawn this much larger and then shrunk, which smooths their lines.
OVERSAMPLING = 2
LABEL_PX = 14
BORDER_PX_A_METRE = 2.5  # on a smaller plan, the faces' borders would hide the faces


def picture(
    solids: Sequence[Solid] = (),
    wireframes: Sequence[Wireframe] = (),
    points: np.ndarray | None = None,
    size_px: int = 320,
    azimuth_deg: float = 210,
    elevation_deg: float = 40,
    see_through: bool = False,
    marked: np.ndarray | None = None,
) -> Image.Image:
    """A square oblique view from a compass direction. Solids hide (n, 3) points, but not wireframes.

    With `see_through` all points show, coloured by whether a face is in front of them and not by their height.
    `marked` points are drawn last, in red.
    """
    points, marked = (np.empty((0, 3)) if each is None else each for each in (points, marked))
    everything = np.vstack([points, marked, *(s.vertices for s in solids), *(w.corners for w in wireframes)])
    if not len(everything):
        return Image.new("RGB", (size_px, size_px), BACKGROUND)
    canvas = Canvas(everything, size_px * OVERSAMPLING, azimuth_deg, elevation_deg)
    for solid in solids:
        canvas.add_solid(solid)
    canvas.outline_faces()
    canvas.add_points(points, see_through)
    canvas.add_points(marked, see_through, MARK_COLOUR)
    image = Image.fromarray(canvas.colours)
    draw = ImageDraw.Draw(image)
    for wireframe in wireframes:
        corners = canvas.project(wireframe.corners)[:, :2]
        for edge, kind in zip(wireframe.edges, wireframe.kinds, strict=True):
            draw.line(corners[edge].ravel().tolist(), EDGE_COLOURS[kind], width=OVERSAMPLING + 1)
    return image.reduce(OVERSAMPLING)


def plan_picture(solids: Sequence[Solid], size_px: int = 320) -> Image.Image:
    """Shaded roofs from above, north up. Far cheaper than `picture`, so it suits whole tiles."""
    image = Image.new("P", (size_px, size_px), 0)
    shades = np.linspace(0.35, 1.1, 32)[:, None] * SURFACE_COLOURS[ROOF_SURFACE]
    image.putpalette([*BACKGROUND, *shades.astype(int).ravel().tolist()])
    if not solids:
        return image
    merged = merge_solids(solids)
    low, high = merged.vertices[:, :2].min(axis=0), merged.vertices[:, :2].max(axis=0)
    scale = (size_px - 4) / max(float((high - low).max()), 1e-6)
    plan = ((merged.vertices[merged.indices, :2] - (low + high) / 2) * (scale, -scale) + size_px / 2).ravel().tolist()
    normals, areas = _ring_normals(merged)
    colours = (1 + 31 * np.clip(normals @ LIGHT, 0, 1)).astype(int).tolist()
    outer = np.zeros(len(areas), dtype=bool)
    outer[merged.face_starts[:-1]] = True
    rings = np.flatnonzero(np.repeat(merged.surfaces, np.diff(merged.face_starts)) == ROOF_SURFACE)
    draw, starts = ImageDraw.Draw(image), (2 * merged.ring_starts).tolist()
    border = 1 if scale > BORDER_PX_A_METRE else None  # in the darkest shade
    # Large rings first, so that a hole is cut in its face and then filled by whatever stands in it.
    for ring in rings[np.lexsort((outer[rings], -areas[rings].round(3)))].tolist():
        draw.polygon(plan[starts[ring] : starts[ring + 1]], colours[ring] if outer[ring] else 0, border)
    return image


def height_picture(heights: np.ndarray) -> Image.Image:
    """A (rows, columns) array coloured from low to high, with row 0 at the bottom and NaN left blank."""
    colours = np.full((*heights.shape, 3), BACKGROUND, dtype=np.uint8)
    known = np.isfinite(heights)
    colours[known] = _height_colours(heights[known])
    return Image.fromarray(colours[::-1])


def contact_sheet(pictures: Sequence[Image.Image], labels: Sequence[str] = (), columns: int = 0) -> Image.Image:
    """Pictures in a grid, about square unless `columns` is given, each above its label."""
    columns = columns or max(math.ceil(math.sqrt(len(pictures))), 1)
    width = max((p.width for p in pictures), default=1)
    height = max((p.height for p in pictures), default=1) + (LABEL_PX if labels else 0)
    sheet = Image.new("RGB", (columns * width, max(math.ceil(len(pictures) / columns), 1) * height), BACKGROUND)
    draw = ImageDraw.Draw(sheet)
    for index, each in enumerate(pictures):
        left, top = index % columns * width, index // columns * height
        sheet.paste(each, (left, top))
        if index < len(labels):
            draw.text((left + 3, top + height - LABEL_PX), labels[index], INK)
    return sheet


def png_bytes(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def markdown_image(png: bytes) -> str:
    """A PNG file's bytes as self-contained Markdown, which is how Dagster's metadata shows a picture."""
    return f"![preview](data:image/png;base64,{base64.b64encode(png).decode()})"


class Canvas:
    """An orthographic view with a depth buffer. Projected coordinates are right, down and towards the eye, in px."""

    def __init__(self, extent: np.ndarray, size_px: int, azimuth_deg: float, elevation_deg: float) -> None:
        azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
        eye = np.array([math.sin(azimuth), math.cos(azimuth), 0]) * math.cos(elevation) + (0, 0, math.sin(elevation))
        right = np.array([-math.cos(azimuth), math.sin(azimuth), 0])
        self.axes = np.array([right, np.cross(right, eye), eye])
        self.origin = extent[0]
        seen = (extent - self.origin) @ self.axes.T
        self.middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
        self.scale = 0.94 * size_px / max(float(np.ptp(seen[:, :2], axis=0).max()), 1e-6)
        self.size_px = size_px
        self.colours = np.full((size_px, size_px, 3), BACKGROUND, dtype=np.uint8)
        self.depth = np.full((size_px, size_px), -np.inf)
        self.face_ids = np.zeros((size_px, size_px), dtype=np.int32)
        self.face_count = 0

    def project(self, points: np.ndarray) -> np.ndarray:
        return ((points - self.origin) @ self.axes.T - self.middle) * self.scale + self.size_px / 2

    def add_solid(self, solid: Solid) -> None:
        vertices = self.project(solid.vertices)
        normals = _ring_normals(solid)[0][solid.face_starts[:-1]]
        for face, normal, surface in zip(solid.faces, normals, solid.surfaces, strict=True):
            facing = self.axes @ normal
            if facing[2] > 1e-3:
                colour = SURFACE_COLOURS[surface] * (0.55 + 0.45 * max(normal @ LIGHT, -0.2))
                self._add_face([vertices[ring] for ring in face], facing, colour)

    def _add_face(self, rings: list[np.ndarray], facing: np.ndarray, colour: np.ndarray) -> None:
        corner = rings[0][:, :2].min(axis=0).astype(int)
        (left, top), (right, bottom) = corner, rings[0][:, :2].max(axis=0).astype(int) + 1
        mask = Image.new("1", (right - left, bottom - top))
        for index, ring in enumerate(rings):
            ImageDraw.Draw(mask).polygon((ring[:, :2] - corner).ravel().tolist(), int(index == 0))
        x, y, z = rings[0][0]
        columns, rows = np.arange(left, right) + 0.5 - x, np.arange(top, bottom)[:, None] + 0.5 - y
        # A face seen almost edge on would otherwise shoot out in depth at its rim.
        depth = np.minimum(z - (facing[0] * columns + facing[1] * rows) / facing[2], rings[0][:, 2].max())
        window = np.s_[top:bottom, left:right]
        visible = np.asarray(mask) & (depth > self.depth[window])
        self.face_count += 1
        self.depth[window][visible] = depth[visible]
        self.colours[window][visible] = colour
        self.face_ids[window][visible] = self.face_count

    def outline_faces(self) -> None:
        ids = self.face_ids
        self.colours[:-1, :-1][(ids[:-1, :-1] != ids[1:, :-1]) | (ids[:-1, :-1] != ids[:-1, 1:])] = INK

    def add_points(self, points: np.ndarray, see_through: bool, colour: tuple[int, ...] | None = None) -> None:
        seen = self.project(points)
        order = np.argsort(seen[:, 2])
        columns, rows = seen[order, :2].astype(int).T
        # Points scatter about the faces fitted to them, and should show on either side.
        in_front = seen[order, 2] > self.depth[rows, columns] - 0.15 * self.scale
        if see_through:
            colours, width = POINT_COLOURS[in_front.astype(int)], 5 if len(points) < FEW_POINTS else 3
        else:
            colours, width = _height_colours(points[order, 2])[in_front], 3
            rows, columns = rows[in_front], columns[in_front]
        for down, across in np.ndindex(width, width):
            at = np.clip([rows + down - width // 2, columns + across - width // 2], 0, self.size_px - 1)
            self.colours[at[0], at[1]] = colour or colours


def _height_colours(heights: np.ndarray) -> np.ndarray:
    if not len(heights):
        return np.empty((0, 3), dtype=np.uint8)
    stops = np.linspace(heights.min(), heights.max() + 1e-3, len(HEIGHT_RAMP))
    return np.column_stack([np.interp(heights, stops, channel) for channel in HEIGHT_RAMP.T]).astype(np.uint8)


def _ring_normals(solid: Solid) -> tuple[np.ndarray, np.ndarray]:
    """Each ring's unit normal, (rings, 3), and its area."""
    normals = ring_area_vectors(solid)
    areas = np.linalg.norm(normals, axis=1)
    return normals / np.maximum(areas, 1e-12)[:, None], areas
