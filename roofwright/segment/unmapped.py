"""Roofs that have no footprint: whole buildings, and extensions that reach further than eaves do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from roofwright.geometry.cloud import BUILDING, GROUND, BuildingCloud, Cloud
from roofwright.segment.blocks import MIN_POINTS, MOST_DOUBT, Block, block_buildings
from roofwright.segment.cover import point_spacing
from roofwright.segment.flags import NO_FOOTPRINT, UNCERTAIN_BUILDING, in_table_order
from roofwright.segment.footprints import cut_traced
from roofwright.segment.grid import WAYS, PointGrid, cell_keys, in_order
from roofwright.segment.ground_level import find_floor
from roofwright.segment.outline import regular_outlines
from roofwright.segment.outputs import Network
from roofwright.segment.party_walls import MIN_HOUSE_M2
from roofwright.segment.plan import contains, nearest_edges, outline_edges
from roofwright.segment.tidy import tidy

EAVES_M = 1.5  # a building point this near a footprint starts no roof of its own,
CORE_M2 = 3.0  # and those beyond it must cover this much
BACK_M = EAVES_M + 0.75  # a roof is followed back this far, so that an extension ends on the footprint's wall
LEAST_M2, LEAST_HEIGHT_M = 5.0, 1.5  # no register holds less
# A roof that is attached to a footprint must be this broad and large. Verandas, bays and balconies are less.
ATTACHED_M, EXTENSION_M, EXTENSION_M2 = 0.3, 2.8, 12.0
COVERED_SHARE = 0.7  # of an extension must hold roof points. The walls around a light well cover less
CELL_SPACINGS = 1.5
THINNED_M = 0.3  # one point in a cell of this size is enough for an outline
TREE_M2 = 150.0  # a smaller outline may be a crown or a wall, so its points are weighed as a building's are
TOP_PERCENTILE = 99  # above it lie masts and birds
CLEAR_M = 1.0
FARTHEST_OFFSET_M, BARE_SHARE = 6.0, 0.5
SIEVE_CELLS = 1024


class Register:
    """The footprints in a window, by id."""

    def __init__(self, footprints: Mapping[str, shapely.Geometry]) -> None:
        self.ids, self.outlines = list(footprints), np.array(list(footprints.values()), object)
        self._tree, self._boxes = shapely.STRtree(self.outlines), shapely.bounds(self.outlines).tolist()
        self._edges = list(map(outline_edges, self.outlines))

    def unmapped_points(self, cloud: Cloud) -> np.ndarray:
        """A mask of the building points that lie beyond all eaves, and of those just behind them."""
        mask = cloud.classes == BUILDING
        if not mask.any():
            return mask
        xyz = cloud.xyz[mask]
        gaps_m = self.gaps_m(xyz, EAVES_M + BACK_M)
        is_unmapped = gaps_m > EAVES_M
        if len(rim := xyz[is_unmapped & (gaps_m < EAVES_M + BACK_M), :2]):
            near = np.flatnonzero(~is_unmapped & _may_be_near(xyz, rim, BACK_M))
            tree = KDTree(rim, balanced_tree=False, compact_nodes=False)
            is_unmapped[near] = np.isfinite(tree.query(xyz[near, :2], distance_upper_bound=BACK_M)[0])
        mask[mask] = is_unmapped
        return mask

    def gaps_m(self, xyz: np.ndarray, reach_m: float) -> np.ndarray:
        """From each of (n, 3) points to the nearest footprint. It is exact up to the reach."""
        grid, gaps_m = PointGrid(xyz), np.full(len(xyz), np.inf)
        x, y = xyz[:, 0], xyz[:, 1]
        found = self._tree.query(
            shapely.box(x.min() - reach_m, y.min() - reach_m, x.max() + reach_m, y.max() + reach_m)
        )
        for index in found.tolist():
            near = grid.within(self._boxes[index])
            gaps_m[near[contains(self._edges[index], grid.xyz, near)]] = 0
        for index in found.tolist():
            near = grid.within(self._boxes[index], reach_m)
            if len(near := near[gaps_m[near] > 0]):
                gaps_m[near] = np.minimum(gaps_m[near], nearest_edges(self._edges[index], grid.xyz, near)[0])
        return gaps_m

    def beside(self, outline: shapely.Geometry) -> np.ndarray:
        """The indices of the footprints that it is attached to."""
        return np.sort(self._tree.query(outline, "dwithin", ATTACHED_M))

    def attached_to(self, outline: shapely.Geometry) -> str | None:
        """The footprint with which it shares the most wall."""
        if not len(near := self.beside(outline)):
            return None
        walls = shapely.intersection(shapely.buffer(self.outlines[near], ATTACHED_M), outline.boundary)
        return self.ids[near[np.argmax(shapely.length(walls))]]

    def height_of(self, roof: BuildingCloud) -> float:
        """From the ground to its top, without the eaves and walls of the buildings beside it."""
        z = roof.points[self.gaps_m(roof.points, CLEAR_M) > CLEAR_M, 2]
        return float(np.percentile(z if len(z) else roof.points[:, 2], TOP_PERCENTILE)) - roof.ground_z


def unmapped_roofs(cloud: Cloud, block: Block, register: Register) -> list[BuildingCloud]:
    """Those in a block of unmapped points. None of them overlaps a footprint."""
    xyz = in_order(block.grid.xyz[block.indices])
    xyz = xyz[np.sort(np.unique(cell_keys(xyz, THINNED_M), return_index=True)[1])]
    gaps_m, spacing_m = register.gaps_m(xyz, EAVES_M), point_spacing(xyz[:, :2])
    least_m2 = EXTENSION_M2 if gaps_m.min() < ATTACHED_M else LEAST_M2
    if np.count_nonzero(gaps_m > EAVES_M) * spacing_m**2 < CORE_M2 or _cover_m2(xyz[gaps_m > 0], spacing_m) < least_m2:
        return []
    roofs = []
    for outline in _traced(cloud, block, xyz, spacing_m):
        mapped = shapely.union_all(register.outlines[register.beside(outline)])
        parts = [outline] if mapped.is_empty else _extensions(cloud, block.grid, outline, mapped, spacing_m)
        roofs += [roof for part in parts if part.area >= LEAST_M2 and (roof := _measured(cloud, block.grid, part))]
    return [roof for roof in roofs if register.height_of(roof) >= LEAST_HEIGHT_M]


def unmapped_houses(cloud: Cloud, block: Block, register: Register, network: Network) -> list[BuildingCloud]:
    """The same roofs as they are to be built, with each terrace split into its houses."""
    roofs, houses = unmapped_roofs(cloud, block, register), []
    is_terrace = any(roof.outline.area >= 2 * MIN_HOUSE_M2 for roof in roofs)
    split = [house.outline for house in block_buildings(cloud, block, network)] if is_terrace else []
    for roof in roofs:
        mapped = shapely.union_all(register.outlines[register.beside(roof.outline)])
        own = [each for each in split if each.intersection(roof.outline).area > each.difference(mapped).area / 2]
        parts = [part for each in own for part in tidy(each if mapped.is_empty else each.intersection(roof.outline))]
        for outline in parts if len(own) > 1 else [roof.outline]:
            if outline.area >= LEAST_M2 and len((house := cut_traced(cloud, block.grid, outline)).points) >= MIN_POINTS:
                houses.append(replace(house, flags=in_table_order([*house.flags, *roof.flags, NO_FOOTPRINT])))
    return houses


def _may_be_near(points: np.ndarray, others: np.ndarray, reach_m: float) -> np.ndarray:
    """Which lie in a cell beside one of the others. The cells repeat, so that any window needs as few."""
    is_beside = np.zeros((SIEVE_CELLS, SIEVE_CELLS), bool)
    own, theirs = (np.floor(each[:, :2].T / reach_m).astype(np.int64) for each in (points, others))
    for step in ((0, 0), *WAYS):
        is_beside[(theirs[0] + step[0]) % SIEVE_CELLS, (theirs[1] + step[1]) % SIEVE_CELLS] = True
    return is_beside[own[0] % SIEVE_CELLS, own[1] % SIEVE_CELLS]


def _cover_m2(xyz: np.ndarray, spacing_m: float) -> float:
    cell_m = CELL_SPACINGS * spacing_m
    return len(np.unique(cell_keys(xyz, cell_m))) * cell_m**2


def _traced(cloud: Cloud, block: Block, xyz: np.ndarray, spacing_m: float) -> list[shapely.Polygon]:
    origin = np.append(np.floor(block.anchor), 0)  # geometry is exact enough only near the origin
    near = block.grid.within(block.bounds, EAVES_M)
    ground = block.grid.xyz[near[cloud.classes[near] == GROUND]] - origin
    outlines = regular_outlines(xyz - origin, ground[:, :2], spacing_m)
    return [shapely.transform(outline, lambda xy: xy + origin[:2]) for outline in outlines]


def _extensions(
    cloud: Cloud, grid: PointGrid, outline: shapely.Polygon, mapped: shapely.Geometry, spacing_m: float
) -> Iterator[shapely.Polygon]:
    """What is left of an outline without the footprints that it touches, and without their eaves."""
    rest = outline.difference(mapped)
    broad = rest.buffer(-EXTENSION_M / 2, join_style="mitre").buffer(EXTENSION_M / 2, join_style="mitre")
    for part in tidy(broad.intersection(rest)) if broad.area >= EXTENSION_M2 else ():
        roof = grid.xyz[_inside(cloud, grid, part, BUILDING)]
        is_covered = part.area >= EXTENSION_M2 and _cover_m2(roof, spacing_m) >= COVERED_SHARE * part.area
        if is_covered and not _is_offset(cloud, grid, part, mapped):
            yield part


def _is_offset(cloud: Cloud, grid: PointGrid, part: shapely.Polygon, mapped: shapely.Geometry) -> bool:
    """Whether it is the roof of footprints that lie beside it: they hold bare ground, and would fit if moved."""
    roof, bare = (grid.xyz[_inside(cloud, grid, mapped, code)] for code in (BUILDING, GROUND))
    if not len(roof) or (bare_m2 := mapped.area * len(bare) / (len(bare) + len(roof))) < BARE_SHARE * part.area:
        return False
    own, theirs = shapely.get_coordinates([part.centroid, mapped.centroid])
    shift = np.average([in_order(roof)[:, :2].mean(axis=0), own], 0, [mapped.area - bare_m2, part.area]) - theirs
    moved = shapely.transform(mapped, lambda xy: xy + shift).buffer(EAVES_M)
    return bool(np.hypot(*shift) <= FARTHEST_OFFSET_M and part.difference(moved).area < LEAST_M2)


def _measured(cloud: Cloud, grid: PointGrid, outline: shapely.Polygon) -> BuildingCloud | None:
    """None if it is no roof."""
    if len(rows := _inside(cloud, grid, outline, BUILDING)) < MIN_POINTS:
        return None
    if outline.area < TREE_M2:
        roof = cut_traced(cloud, grid, outline)
    else:
        floor = find_floor(cloud, grid, outline_edges(outline), outline.bounds, grid.xyz[rows])
        roof = BuildingCloud(grid.xyz[rows], outline, floor.z)
    if len(roof.points) < MIN_POINTS:
        return None
    return replace(roof, flags=(UNCERTAIN_BUILDING,) if cloud.doubt[rows].mean() > MOST_DOUBT else ())


def _inside(cloud: Cloud, grid: PointGrid, outline: shapely.Geometry, code: int) -> np.ndarray:
    """The rows of the points of one class."""
    rows = grid.within(outline.bounds)
    rows = rows[cloud.classes[rows] == code]
    return rows[contains(outline_edges(outline), grid.xyz, rows)]
