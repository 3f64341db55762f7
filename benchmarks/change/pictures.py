"""Both surveys' points around a building, from above, to judge a change by eye."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from PIL import Image, ImageColor, ImageDraw

from roofwright.compare.epoch import Epoch
from roofwright.compare.surface import surfaces_of
from roofwright.geometry.cloud import BUILDING, Cloud
from roofwright.geometry.render import contact_sheet
from roofwright.store.city import City
from roofwright.store.manifest import Box
from roofwright.store.snapshot import open_snapshot

SIZE_PX, MARGIN_M, TOP_M, FULL_RISE_M = 190, 7.0, 24.0, 4.0


def draw(old: Path, new: Path, shown: Sequence[tuple[str, shapely.Geometry]], offset_m: float, path: Path) -> None:
    with open_snapshot(City(old)) as first, open_snapshot(City(new)) as second:
        epochs = [Epoch(snapshot, second.reference) for snapshot in (first, second)]
    pictures, labels = [], []
    for label, outline in shown:
        (x, y), half_m = (
            outline.envelope.centroid.coords[0],
            np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0).max() / 2 + MARGIN_M,
        )
        window = (x - half_m, y - half_m, x + half_m, y + half_m)
        before, after = (epoch.read(window, epoch.surveys_in(window)) for epoch in epochs)
        after.xyz[:, 2] -= offset_m
        images = [_points(before, window), _points(after, window), _rises(before, after, window)]
        pictures += [_outlined(image, outline, window) for image in images]
        labels += [label, "after", "rise"]
    contact_sheet(pictures, labels, 9).save(path)


def _points(cloud: Cloud, window: Box) -> Image.Image:
    """The hue is the height, from blue at 0 to red. Points outside the building class are pale."""
    image, scale = Image.new("RGB", (SIZE_PX, SIZE_PX), "white"), SIZE_PX / (window[2] - window[0])
    pen, cloud = ImageDraw.Draw(image), cloud[np.argsort(cloud.xyz[:, 2])]
    for middle, z, code in zip(_pixels(cloud.xyz[:, :2], window), cloud.xyz[:, 2], cloud.classes, strict=True):
        hue, is_roof = round(260 * (1 - np.clip(z / TOP_M, 0, 1))), code == BUILDING
        colour = ImageColor.getrgb(f"hsl({hue},90%,{45 if is_roof else 72}%)")
        pen.circle(middle, scale * (0.35 if is_roof else 0.2), colour)
    return image


def _rises(before: Cloud, after: Cloud, window: Box) -> Image.Image:
    """Red where the surface rose, blue where it fell, and grey where a survey has no points."""
    old, new = surfaces_of(before, after, window)
    shares = np.nan_to_num((new.z - old.z) / FULL_RISE_M).clip(-1, 1)
    colours = 1 - np.stack([-shares.clip(max=0), np.abs(shares), shares.clip(min=0)], axis=-1)
    colours[~(old.is_measured & new.is_measured)] = 0.75
    image = Image.fromarray((255 * colours).astype(np.uint8).transpose(1, 0, 2)[::-1])
    return image.resize((SIZE_PX, SIZE_PX), Image.Resampling.NEAREST)


def _outlined(image: Image.Image, outline: shapely.Geometry, window: Box) -> Image.Image:
    for ring in shapely.get_rings(shapely.get_parts(outline)):
        ImageDraw.Draw(image).line(list(map(tuple, _pixels(shapely.get_coordinates(ring), window))), "black", 2)
    return image


def _pixels(xy: np.ndarray, window: Box) -> list[list[float]]:
    return ((xy - (window[0], window[3])) * (1, -1) * SIZE_PX / (window[2] - window[0])).tolist()
