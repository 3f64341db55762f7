"""The part of the plan that roof points cover, as rough rings."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from roofwright.jit import kernel

MIN_SPACING_M = 0.2  # denser points show nothing more of an outline
MAX_SPACING_M = 3.0
SPACING_NEIGHBOURS = 24  # enough to span several scan lines
SPACING_SAMPLES = 200
MAX_CELLS = 8_000_000  # the cells grow instead, which bounds time and memory
CLOSE_SPACINGS = 1.6  # a disc of this radius seldom fits between the points of one roof
MIN_CLOSE_M = 0.5
VOTE_SPACINGS = 0.7  # the standard deviation of the window in which roof and ground points are counted
OWN_SPACINGS = 0.5  # so much around a roof point is roof, whatever was seen under its eaves
GAP_RADIUS_M = 2.5  # dark and glass roofs leave gaps; those up to twice this wide may be bridged
GAP_ENCLOSED = 0.7  # the share of its rim that must be roof: the laser's shadow in an inner corner has less
GAP_GROUND_SHARE = 0.03  # a gap is open air if it has more ground points than this share of a roof's
MAX_BLIND_YARD_M2 = 60.0  # a larger hole is a courtyard even if no ground was seen in it
MIN_YARD_M2 = 3.0
MIN_WIDTH_M = 0.9  # anything narrower is a garden wall or a railing


def point_spacing(xy: np.ndarray) -> float:
    """The side of the square that each point has to itself, in metres."""
    count = min(SPACING_NEIGHBOURS, len(xy) // 3)  # more would reach past the edge of a small roof
    if count < 1:
        return MAX_SPACING_M
    tree = KDTree(xy, balanced_tree=False, compact_nodes=False)
    radii = tree.query(xy[:: len(xy) // SPACING_SAMPLES + 1], [count + 1])[0]
    # The median by area, not by point: where flight strips overlap, most points are in the denser part.
    radii = np.minimum(np.sort(radii.ravel()), 2.5 * np.median(radii))
    areas = np.cumsum(radii**2)
    return float(
        np.clip(radii[np.searchsorted(areas, areas[-1] / 2)] * np.sqrt(np.pi / count), MIN_SPACING_M, MAX_SPACING_M)
    )


def cover_rings(xy: np.ndarray, ground_xy: np.ndarray, spacing_m: float) -> list[list[np.ndarray]]:
    """For each connected part of the cover, its outer ring and then its holes, with the roof on their left."""
    close_m = max(MIN_CLOSE_M, CLOSE_SPACINGS * spacing_m)
    gap_m = max(GAP_RADIUS_M, close_m)
    cell_m = max(0.5 * spacing_m, float(np.sqrt(np.prod(np.ptp(xy, axis=0) + 2 * gap_m) / MAX_CELLS)))
    corner = xy.min(axis=0) - gap_m - 2.5 * cell_m
    shape = tuple(((xy.max(axis=0) + gap_m - corner) / cell_m).astype(int) + 4)

    def cells_of(points: np.ndarray) -> np.ndarray:
        cells = np.floor((points - corner) / cell_m).astype(np.int64)
        hit = np.zeros(shape, bool)
        hit[tuple(cells[((cells >= 0) & (cells < shape)).all(axis=1)].T)] = True
        return hit

    hit, ground = cells_of(xy), cells_of(ground_xy)
    roof = _close(hit, max(close_m / cell_m, 1.5))
    if len(ground_xy):
        roof &= ~_is_open(hit, ground, spacing_m / cell_m)
    roof = _fill_gaps(roof, ground, gap_m / cell_m, cell_m, spacing_m)
    half_width = max(0.5 * MIN_WIDTH_M / cell_m, 1.0)
    roof &= _grow(~_grow(~roof, half_width), 1.5 * half_width + 0.5)  # the longer way back restores the corners
    labels, count = ndimage.label(roof)
    parts: list[list[np.ndarray]] = [[] for _ in range(count)]
    rim, starts, owners = _rims(labels)
    for start, end, owner in zip(starts[:-1], starts[1:], owners, strict=True):
        parts[owner - 1].append(corner + cell_m * rim[start:end])
    return parts


def _close(mask: np.ndarray, radius: float) -> np.ndarray:
    return ~_grow(~_grow(mask, radius), radius)


def _is_open(roof: np.ndarray, ground: np.ndarray, spacing: float) -> np.ndarray:
    """The cells around which more pulses reached the ground than a roof. Closing would bridge an alley."""
    votes = ndimage.gaussian_filter(ground.astype(np.float32) - roof, VOTE_SPACINGS * spacing, truncate=2.5)
    return (votes > 0) & ~_grow(roof, OWN_SPACINGS * spacing)


def _fill_gaps(roof: np.ndarray, ground: np.ndarray, radius: float, cell_m: float, spacing_m: float) -> np.ndarray:
    """Add the holes and bays in which the laser did not reach the ground."""
    air, _ = ndimage.label(~roof)
    gaps, count = ndimage.label(~roof & (_close(roof, radius) | (air != air[0, 0])))
    cells, rim, roofed_rim, ground_cells = _gap_measures(gaps, count, roof, ground).T
    area_m2 = cells * cell_m**2
    blind = ground_cells <= GAP_GROUND_SHARE * area_m2 / spacing_m**2
    fill = blind & (roofed_rim >= GAP_ENCLOSED * rim) & (area_m2 <= max(MAX_BLIND_YARD_M2, 40 * spacing_m**2))
    fill |= (roofed_rim == rim) & (area_m2 < MIN_YARD_M2)
    fill[0] = False
    return roof | fill[gaps]


@kernel
def _gap_measures(gaps: np.ndarray, count: int, roof: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """For each gap: its cells, the sides on its rim, those of them against roof, and its cells with ground."""
    measures = np.zeros((count + 1, 4))
    for i in range(1, gaps.shape[0] - 1):
        for j in range(1, gaps.shape[1] - 1):
            gap = gaps[i, j]
            if gap:
                measures[gap, 0] += 1
                measures[gap, 3] += ground[i, j]
                for a, b in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                    measures[gap, 1] += gaps[a, b] != gap
                    measures[gap, 2] += roof[a, b]
    return measures


@kernel
def _grow(mask: np.ndarray, radius: float) -> np.ndarray:
    """The cells within `radius` cells of the mask."""
    columns, rows = mask.shape
    reach = int(radius)
    grown = mask.copy()
    for i in range(1, columns - 1):
        for j in range(1, rows - 1):
            if mask[i, j] and not (mask[i - 1, j] and mask[i + 1, j] and mask[i, j - 1] and mask[i, j + 1]):
                for a in range(max(i - reach, 0), min(i + reach + 1, columns)):
                    half = int(np.sqrt(radius * radius - (a - i) ** 2))
                    for b in range(max(j - half, 0), min(j + half + 1, rows)):
                        grown[a, b] = True
    return grown


@kernel
def _rims(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Walk round every labelled region: the middles of its cells' outer sides, where each ring starts, its label.

    The border of `labels` must be empty. A region's outer ring comes before its holes.
    """
    sides = 0
    for i in range(1, labels.shape[0]):
        for j in range(1, labels.shape[1]):
            sides += (labels[i, j] != labels[i - 1, j]) + (labels[i, j] != labels[i, j - 1])
    rim, starts, owners = np.empty((sides, 2)), np.zeros(sides // 4 + 1, np.int64), np.empty(sides // 4, np.int64)
    seen = np.zeros(labels.shape, np.bool_)  # whether the cell's west side has been walked
    count = rings = 0
    for i in range(1, labels.shape[0]):
        for j in range(1, labels.shape[1]):
            if labels[i, j] == 0 or labels[i - 1, j] != 0 or seen[i, j]:
                continue
            a, b, out_a, out_b = i, j, -1, 0
            while not (out_a == -1 and seen[a, b]):
                if out_a == -1:
                    seen[a, b] = True
                rim[count, 0], rim[count, 1] = a + 0.5 + 0.5 * out_a, b + 0.5 + 0.5 * out_b
                count += 1
                on_a, on_b = -out_b, out_a
                if labels[a + on_a, b + on_b] == 0:
                    out_a, out_b = on_a, on_b
                elif labels[a + on_a + out_a, b + on_b + out_b] == 0:
                    a, b = a + on_a, b + on_b
                else:
                    a, b, out_a, out_b = a + on_a + out_a, b + on_b + out_b, -on_a, -on_b
            owners[rings] = labels[i, j]
            rings += 1
            starts[rings] = count
    return rim[:count], starts[: rings + 1], owners[:rings]
