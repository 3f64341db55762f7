"""Examples for the segmentation network, from simulated towns and from classified surveys.

An example is an int8 array: the network's layers, then the kinds that each cell's highest and lowest point may be
of, as bits, and then how near the cell is to a party wall. The last three are 0, 0 and -1 where they are not known.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from roofwright.geometry.cloud import (
    BRIDGE,
    BUILDING,
    GROUND,
    NOISE_CLASSES,
    UNCLASSIFIED,
    VEGETATION_CLASSES,
    WATER,
    Cloud,
)
from roofwright.segment.classify import LOWEST_ROOF_M
from roofwright.segment.layers import CELL_M, LIMIT, cells_of, make_layers, raster_around
from roofwright.segment.outputs import KINDS
from roofwright.segment.terrain import find_terrain
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town import imagery
from roofwright.simulate.town.extras import with_extras
from roofwright.simulate.town.land import smooth_noise
from roofwright.simulate.town.layout import USUAL_DISTRICTS, draw_town
from roofwright.simulate.town.parts import NO_HOUSE, Scene
from roofwright.simulate.town.sensors import survey_town

SIDE_M = 96.0
TOP_KINDS, BOTTOM_KINDS, WALL_NEARNESS = -3, -2, -1
IS_GROUND, IS_BUILDING, IS_VEGETATION, IS_OTHER = (1 << index for index in range(len(KINDS)))
# For each sensor, its share of the simulated surveys and its range of densities.
SENSORS = {"lidar": (0.55, 0.6, 30), "matching": (0.27, 4, 30), "satellite": (0.06, 1.5, 6), "raster": (0.12, 0.3, 9)}
# More of those that the real surveys lack.
DISTRICTS = USUAL_DISTRICTS | {"suburb": 40, "works": 14, "business_centre": 14, "barns": 7, "depot": 3, "crag": 4}
SURVEYS_A_TOWN = 3
OWN_GROUND_SHARE = 0.25  # of the examples get their terrain from a ground class
ATTACHED_M = 0.3  # footprints this near each other share a wall
WALL_WIDTH_M = 0.45  # the standard deviation of the ridge that marks a party wall
VIADUCT_M = 2.5
LOW_M = 0.5  # publishers differ on whether what is lower than this is ground
# A survey is cut into squares of this side, which go to the splits in turn.
SQUARE_M, SQUARE_SPLITS = 16.0, ("test", *["train"] * 6, "validation", *["train"] * 6)
FEWEST_POINTS = 200
TALLER_SHARE = 0.12  # of the real examples have storeys added to their taller buildings
CIVIL_STRUCTURE = 26  # AHN's class for bridges and quays


@dataclass(frozen=True, eq=False)
class LabelledSurvey:
    """A classified cloud, and its footprints if they are known to lie true to the points."""

    cloud: Cloud
    footprints: Sequence[shapely.Geometry] = ()


def simulated_examples(random: np.random.Generator) -> Iterator[np.ndarray]:
    """A few surveys of one new town."""
    town = with_extras(random, draw_town(random, SIDE_M, DISTRICTS, cut_by_edge=True))
    footprints = np.array([house.footprint for house in town.houses], dtype=object)
    for sensor in random.choice(list(SENSORS), SURVEYS_A_TOWN, p=[share for share, _, _ in SENSORS.values()]):
        density = log_uniform(random, *SENSORS[sensor][1:])
        if sensor == "raster":
            density = _usual_cell_m(random, density**-0.5) ** -2
        cloud = survey_town(random, town, sensor, density).cloud
        if len(cloud := _spoilt(random, cloud)) >= FEWEST_POINTS:
            yield _example(random, cloud, footprints, is_exact=True)[0]


def surveyed_example(
    random: np.random.Generator, survey: LabelledSurvey, centre: np.ndarray, split: str
) -> np.ndarray | None:
    """The survey around a place, turned at random, and labelled only in the split's own squares. For training it is
    also stretched, bent over hills and degraded. None if too little is left of it."""
    xyz, is_varied = survey.cloud.xyz, split == "train"
    angle, scale = random.uniform(0, 2 * np.pi), random.uniform(0.72, 1.3) if is_varied else 1.0
    matrix = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    near = np.flatnonzero((np.abs(xyz[:, 0] - centre[0]) < SIDE_M) & (np.abs(xyz[:, 1] - centre[1]) < SIDE_M))
    xy = (xyz[near, :2] - centre) @ matrix + SIDE_M / 2
    inside = np.flatnonzero((xy.min(axis=1) >= 0) & (xy.max(axis=1) < SIDE_M))
    cloud = replace(survey.cloud[near[inside]], xyz=np.column_stack([xy[inside], xyz[near[inside], 2]]))
    if is_varied and len(cloud) >= FEWEST_POINTS:
        cloud = _spoilt(random, _degraded(random, _reshaped(random, cloud, scale)))
    if len(cloud) < FEWEST_POINTS:
        return None
    footprints = np.array(survey.footprints, dtype=object)
    footprints = shapely.make_valid(footprints[shapely.dwithin(footprints, shapely.Point(centre), SIDE_M)])
    footprints = shapely.transform(footprints, lambda plan: (plan - centre) @ matrix + SIDE_M / 2)
    example, middles = _example(random, cloud, footprints, is_exact=False)
    column, row = np.moveaxis(((middles - SIDE_M / 2) @ np.linalg.inv(matrix) + centre) // SQUARE_M, -1, 0)
    own = np.array(SQUARE_SPLITS)[(column + 4 * row).astype(np.int64) % len(SQUARE_SPLITS)] == split
    example[TOP_KINDS:, ~own] = np.array([[0], [0], [-1]])
    return example if example[TOP_KINDS].any() else None


def _reshaped(random: np.random.Generator, cloud: Cloud, scale: float) -> Cloud:
    """Lower or higher, and perhaps on a hillside, since the surveys that may be trained on are flat and alike."""
    x, y, z = cloud.xyz.T
    z = (z - np.median(z)) * scale * log_uniform(random, 0.45, 1.25)
    if random.random() < TALLER_SHARE:
        is_roof = (cloud.classes == BUILDING) & (z > np.percentile(z, 5) + random.uniform(5, 15))
        z += is_roof * log_uniform(random, 3, 70)
    if random.random() < 0.4:
        phase, wave_m = random.uniform(0, 2 * np.pi), random.uniform(12, 30)
        z += cloud.xyz[:, :2] @ random.normal(0, 0.09, 2) + np.sin(x / wave_m + phase) * wave_m * random.uniform(0, 0.1)
    return replace(cloud, xyz=np.column_stack([x, y, z]))


def _degraded(random: np.random.Generator, cloud: Cloud) -> Cloud:
    """As it is, thinner, or as another sensor would have seen it."""
    density = len(cloud) / len(np.unique(np.floor(cloud.xyz[:, :2] / 2) @ (1, SIDE_M))) / 4
    scene, kind = Scene(cloud, np.full(len(cloud), NO_HOUSE)), random.random()
    if kind < 0.35:
        return cloud
    if kind < 0.6:
        thinned = cloud[np.flatnonzero(random.random(len(cloud)) < log_uniform(random, min(1 / density, 1), 1))]
        thinned.xyz[:, 2] += random.normal(0, log_uniform(random, 0.005, 0.06), len(thinned))
        return thinned
    if kind < 0.78:
        cell_m = log_uniform(random, np.clip(0.9 / density**0.5, 0.3, 1), 1)
        return imagery.as_raster(random, scene, _usual_cell_m(random, cell_m)).cloud
    if kind < 0.93:
        return imagery.as_matched(random, scene, log_uniform(random, 4, 25)).cloud
    return imagery.as_satellite(random, scene, random.uniform(2, 5)).cloud


def _usual_cell_m(random: np.random.Generator, cell_m: float) -> float:
    """Most rasters have cells of half a metre or a metre, which fall into the network's in a pattern of their own."""
    return cell_m if random.random() < 0.3 else 0.5 if cell_m < 0.75 else 1.0 if cell_m < 1.6 else 2.0


def _spoilt(random: np.random.Generator, cloud: Cloud) -> Cloud:
    """A survey may have stray points, keep one return of each pulse, miss water and parts of crowns, or end."""
    if random.random() < 0.15:
        stray = random.random(len(cloud)) < log_uniform(random, 1e-4, 4e-3)
        xyz = cloud.xyz.copy()
        xyz[stray, 2] += random.choice((-0.3, 1), stray.sum()) * np.exp(random.uniform(1, 6, stray.sum()))
        cloud = replace(cloud, xyz=xyz, classes=np.where(stray, np.uint8(NOISE_CLASSES[0]), cloud.classes))
    kept, kind = np.ones(len(cloud), bool), random.random()
    if kind < 0.12:
        kept = cloud.return_number == (1 if kind < 0.06 else cloud.return_count)
        cloud = replace(cloud, return_count=cloud.return_number)
    if random.random() < 0.5:
        kept &= cloud.classes != WATER
    if random.random() < 0.15:
        holes = smooth_noise(random, (int(SIDE_M) + 1,) * 2, random.uniform(1.5, 5)) > random.uniform(-0.3, 1.2)
        in_hole = holes[tuple(cloud.xyz[:, :2].clip(0, SIDE_M).astype(np.int64).T)]
        kept &= ~(in_hole & np.isin(cloud.classes, VEGETATION_CLASSES))
    if random.random() < 0.12:
        angle = random.uniform(0, 2 * np.pi)
        kept &= (cloud.xyz[:, :2] - SIDE_M / 2) @ (np.cos(angle), np.sin(angle)) < random.uniform(0.1, 0.5) * SIDE_M
    return cloud if kept.all() else cloud[np.flatnonzero(kept)]


def _example(
    random: np.random.Generator, cloud: Cloud, footprints: np.ndarray, is_exact: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The example, and the (columns, rows, 2) middles of its cells."""
    is_ground = cloud.classes == GROUND
    terrain = find_terrain(cloud.xyz, is_ground if random.random() < OWN_GROUND_SHARE and is_ground.any() else None)
    heights, cells = terrain.heights(cloud.xyz)[0], cells_of(cloud.xyz)
    first, shape = raster_around(cells)
    layers = make_layers(cloud, heights, cells - first, shape)
    kinds = np.append(_kinds(cloud.classes, heights, is_exact), 0)
    middles = (np.moveaxis(np.indices(shape), 0, -1) + first + 0.5) * CELL_M
    top, bottom = kinds[layers.tops], kinds[layers.bottoms]
    on_terrain = (top == IS_BUILDING) & (heights[layers.tops] < LOWEST_ROOF_M)  # a hall that fills the example
    top[on_terrain] = bottom[on_terrain] = 0
    nearness, built = np.full(shape, -1), (top == IS_BUILDING) | (bottom == IS_BUILDING)
    if len(footprints):
        if not is_exact:  # a register may cover only part of a survey
            built &= shapely.contains_xy(shapely.union_all(shapely.buffer(footprints, CELL_M)), *middles.T).T
        distances_m = KDTree(_party_walls(footprints)).query(middles[built], distance_upper_bound=4 * WALL_WIDTH_M)[0]
        nearness[built] = LIMIT * np.exp(-0.5 * (distances_m / WALL_WIDTH_M) ** 2)
    return np.concatenate([layers.values, np.array([top, bottom, nearness], np.int8)]), middles


def _kinds(classes: np.ndarray, heights: np.ndarray, is_exact: bool) -> np.ndarray:
    """A publisher's unclassified points are no buildings and may be anything else. Its private classes say nothing."""
    table = np.zeros(256, np.int8)
    table[[GROUND, WATER]], table[BUILDING], table[list(VEGETATION_CLASSES)] = IS_GROUND, IS_BUILDING, IS_VEGETATION
    table[[UNCLASSIFIED, BRIDGE, CIVIL_STRUCTURE, *NOISE_CLASSES]] = IS_OTHER
    if is_exact:  # a piece of viaduct looks just like a flat roof, which is far commoner
        return np.where((classes == BRIDGE) & (heights > VIADUCT_M), 0, table[classes])
    table[[UNCLASSIFIED, *VEGETATION_CLASSES]] = IS_VEGETATION | IS_OTHER
    kinds = table[classes]
    return np.where((kinds & IS_OTHER > 0) & (heights < LOW_M), kinds | IS_GROUND, kinds)


def _party_walls(footprints: np.ndarray) -> np.ndarray:
    """(n, 2) points close together along the walls that footprints share."""
    one, other = shapely.STRtree(footprints).query(footprints, "dwithin", ATTACHED_M)
    one, other = footprints[one[one < other]], footprints[other[one < other]]
    walls = shapely.intersection(shapely.boundary(one), shapely.buffer(other, ATTACHED_M, quad_segs=1))
    return shapely.get_coordinates(shapely.segmentize(walls, CELL_M / 3))
