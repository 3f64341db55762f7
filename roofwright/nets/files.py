"""Cloud files in, OBJ files out."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import check_width
from roofwright.geometry.wireframe import Wireframe
from roofwright.io.obj import write_wireframe
from roofwright.io.roof_cloud import RoofCloud, read_roof


def draw_files(
    predict: Callable[[Iterable[np.ndarray]], Iterator[Wireframe]], targets: dict[Path, Path]
) -> Iterator[Exception | None]:
    """Write each target from the cloud behind it, and yield, for each, what went wrong or None."""
    read: deque[tuple[Path, tuple[float, float, float]]] = deque()
    unread: deque[Exception] = deque()

    def clouds() -> Iterator[np.ndarray]:
        for target, source in targets.items():
            try:
                roof = read_building(source)
            except (RoofwrightError, OSError) as error:
                unread.append(error)
            else:
                read.append((target, roof.units_m))
                yield roof.points

    for wireframe in predict(clouds()):
        while unread:
            yield unread.popleft()
        target, units_m = read.popleft()
        try:
            if not len(wireframe.edges):
                raise RoofwrightError(f"{targets[target]}: the network sees no roof in it. Try --method planes.")
            write_wireframe(target, replace(wireframe, corners=wireframe.corners / units_m), grouped=False)
            yield None
        except (RoofwrightError, OSError) as error:
            yield error
    yield from unread


def read_building(source: Path) -> RoofCloud:
    roof = read_roof(source)
    try:
        check_width(roof.points)
    except RoofwrightError as error:
        raise RoofwrightError(f"{source}: {error}") from error
    return roof
