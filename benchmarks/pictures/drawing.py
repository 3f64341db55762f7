"""Oblique views that share one frame, and sheets of them with captions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from PIL import Image, ImageChops, ImageDraw, ImageFont

from roofwright.geometry.render import BACKGROUND, INK, OVERSAMPLING, Canvas
from roofwright.geometry.solid import Solid

Colour = tuple[int, ...]
Pictures = Iterator[tuple[str, Image.Image]]

FONT = ImageFont.load_default(16)
LINE_PX = 30
MARGIN_PX = 8


class View:
    """Solids hide each other. Polygons, points and lines are painted over them, in the order of the calls."""

    def __init__(
        self,
        extent: np.ndarray,
        solids: Iterable[Solid] = (),
        size_px: int = 320,
        azimuth_deg: float = 235,
        elevation_deg: float = 42,
    ) -> None:
        self.canvas = Canvas(extent, size_px * OVERSAMPLING, azimuth_deg, elevation_deg)
        for solid in solids:
            self.canvas.add_solid(solid)
        self.canvas.outline_faces()
        self.large = Image.fromarray(self.canvas.colours)
        self.draw = ImageDraw.Draw(self.large)

    def points(self, xyz: np.ndarray, colours: Sequence[Colour] | np.ndarray, radius_px: float = 1.2) -> View:
        seen, colours = self.canvas.project(xyz), np.broadcast_to(colours, xyz.shape).astype(int)
        radius = radius_px * OVERSAMPLING
        for index in np.argsort(seen[:, 2]):
            x, y, _ = seen[index]
            self.draw.ellipse((x - radius, y - radius, x + radius, y + radius), tuple(colours[index]))
        return self

    def line(self, xyz: np.ndarray, colour: Colour, width_px: int = 2) -> View:
        self.draw.line(self.canvas.project(xyz)[:, :2].ravel().tolist(), colour, width_px * OVERSAMPLING)
        return self

    def hidden_line(self, xyz: np.ndarray, colour: Colour, width_px: int = 2) -> View:
        """A line that is left out where a solid stands in front of it."""
        steps = np.linspace(xyz[:-1], xyz[1:], 400).reshape(-1, 3)
        columns, rows, depths = self.canvas.project(steps).T
        is_seen = depths > self.canvas.depth[rows.astype(int), columns.astype(int)] - 0.3 * self.canvas.scale
        return self.points(steps[is_seen], [colour], width_px / 2)

    def polygon(self, xyz: np.ndarray, colour: Colour | None, outline: Colour | None = None) -> View:
        self.draw.polygon(self.canvas.project(xyz)[:, :2].ravel().tolist(), colour, outline)
        return self

    @property
    def image(self) -> Image.Image:
        return self.large.reduce(OVERSAMPLING)


def drawn_box(image: Image.Image) -> tuple[int, int, int, int]:
    return ImageChops.difference(image, Image.new("RGB", image.size, BACKGROUND)).getbbox() or (0, 0, *image.size)


def sheet(views: Mapping[str, View], columns: int, legend: Mapping[str, Colour] | None = None) -> Image.Image:
    """Each view above its caption, less the rows of pixels that all of them leave empty."""
    images = [view.image for view in views.values()]
    top, bottom = min(drawn_box(each)[1] for each in images), max(drawn_box(each)[3] for each in images)
    width, height = images[0].width, MARGIN_PX + bottom - top + LINE_PX
    rows = -(-len(images) // columns)
    result = Image.new("RGB", (columns * width, rows * height + LINE_PX * bool(legend)), BACKGROUND)
    draw = ImageDraw.Draw(result)
    for index, (caption, image) in enumerate(zip(views, images, strict=True)):
        left, upper = index % columns * width, index // columns * height
        result.paste(image.crop((0, top, width, bottom)), (left, upper + MARGIN_PX))
        draw.text((left + width / 2, upper + height - LINE_PX / 2), caption, INK, FONT, "mm")
    widths = [FONT.getlength(name) + 36 for name in legend or ()]
    x, y = (result.width - sum(widths)) / 2 + 9, result.height - LINE_PX / 2
    for (name, colour), taken in zip((legend or {}).items(), widths, strict=True):
        draw.ellipse((x, y - 6, x + 12, y + 6), colour)
        draw.text((x + 18, y), name, INK, FONT, "lm")
        x += taken
    return result
