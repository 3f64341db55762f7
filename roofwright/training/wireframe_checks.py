"""How a network that draws wireframes is validated."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from PIL import Image

from roofwright.geometry.render import contact_sheet, picture
from roofwright.geometry.wireframe import Wireframe
from roofwright.geometry.wireframe_score import WireframeScore, score_wireframe
from roofwright.training.roofs import Roof

Predict = Callable[[Iterable[np.ndarray]], Iterator[Wireframe]]

PICTURED_ROOFS = 8


def wireframe_figures(predict: Predict, roofs: Sequence[Roof]) -> dict[str, float]:
    found = zip(predict(_clouds(roofs)), roofs, strict=True)
    total = sum((score_wireframe(wireframe, roof.wireframe) for wireframe, roof in found), WireframeScore())
    figures = {name: value for name, value in total.figures().items() if value is not None}
    return figures | {"score": (figures["corner_f1"] + figures["edge_f1"]) / 2}


def wireframe_sheet(predict: Predict, roofs: Sequence[Roof]) -> Image.Image:
    clouds = list(_clouds(roofs[:PICTURED_ROOFS]))
    pictures = []
    for points, wireframe, roof in zip(clouds, predict(clouds), roofs, strict=False):
        pictures += [picture(wireframes=[wireframe], points=points), picture(wireframes=[roof.wireframe])]
    return contact_sheet(pictures, ["predicted", "true"] * len(clouds), columns=4)


def _clouds(roofs: Sequence[Roof]) -> Iterator[np.ndarray]:
    """Every other one is cut to its roof."""
    for number, roof in enumerate(roofs):
        yield roof.points[: roof.roof_count if number % 2 else None].astype(np.float64)
