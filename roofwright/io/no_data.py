"""Heights that only mark where a grid has none, such as -9999."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from roofwright.io.header import Chunk

LOWEST, HIGHEST = -1500, 30_000  # the Dead Sea and Everest, in feet
BEYOND_ANY_MAP = 1e9  # as are the ends of 32-bit integers and floats
INTEGER_ENDS = (32767, 32768, 65535, 65536)
# A marker that could be a height is none if it lies so far from all others, in metres or feet. Level ground at exactly
# 0 around a tower is most of its survey, so zeros that are the majority have to lie further off.
GAP, MAJORITY_GAP = 30, 200


def find_markers(heights: np.ndarray) -> list[float]:
    """The lowest and highest values, for as long as they look like markers and are apart from the rest."""
    markers: list[float] = []
    heights = heights[np.isfinite(heights)]
    for sign in (1, -1):
        while len(heights) and _looks_like_marker(value := float(heights.min() if sign > 0 else heights.max())):
            others = heights[heights != value]
            if len(others):
                gap = abs(float(others.min() if sign > 0 else others.max()) - value)
                is_apart = gap >= (GAP if 2 * len(others) > len(heights) else MAJORITY_GAP)
            else:
                is_apart = abs(value) >= 999
            if not is_apart and LOWEST <= value <= HIGHEST:
                break
            markers.append(value)
            heights = others
    return markers


def without_no_data(location: str, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The same points but for those, followed by a warning if there were any."""
    markers: list[float] = []
    count = 0
    for chunk in chunks:
        heights = chunk.cloud.xyz[:, 2]
        markers += find_markers(heights[~np.isin(heights, markers)] if markers else heights)
        if markers and (is_void := np.isin(heights, markers)).any():
            count += int(is_void.sum())
            chunk = chunk._replace(cloud=chunk.cloud[~is_void], dropped_count=chunk.dropped_count + int(is_void.sum()))
        yield chunk
    if count:
        values = " or ".join(f"{marker:g}" for marker in sorted(markers))
        warning = f"{location}: {count:,} points were dropped, since their height of {values} means no data."
        yield Chunk(chunk.cloud[np.empty(0, np.intp)], 0, warning)


def _looks_like_marker(value: float) -> bool:
    size = abs(value)
    if size == 0 or size >= BEYOND_ANY_MAP or size in INTEGER_ENDS:
        return True
    if 0 < value < 9999:  # the top of a tower may well be
        return False
    is_round = value <= -1000 and math.log10(size).is_integer()
    return is_round or bool(re.fullmatch(r"(9{2,}(\.9+)?|8{4,})", f"{size:.7g}" if size < 1e6 else f"{size:.0f}"))
