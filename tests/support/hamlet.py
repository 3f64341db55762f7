"""Three houses on a small survey, and the shortest ways from files to their points and to their buildings."""

import subprocess
import sys

import numpy as np
import shapely

from roofwright.engine.build import open_build
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.store.building_points import read_batch
from roofwright.store.city import City
from roofwright.store.manifest import Recipe
from roofwright.store.points import joined
from roofwright.survey.inputs import plan_city
from roofwright.survey.reading import Count, reading_of
from tests.support import town

FOOT_M, SURVEY_FOOT_M = 0.3048, 1200 / 3937
HOUSES = {"west": (6, 10, 18, 18), "middle": (24, 10, 36, 18), "east": (44, 6, 56, 14)}
SIZE_M = (60, 30)


def scan():
    xyz, classes = town.scan(HOUSES)
    kept = (xyz[:, :2] - town.ORIGIN[:2] < SIZE_M).all(axis=1)
    return xyz[kept], classes[kept]


XYZ, CLASSES = scan()
PLANS = [town.plan(box) for box in HOUSES.values()]


def write(path, crs=town.CRS, **options):
    return town.write_las(path, XYZ, CLASSES, crs, **options)


def write_footprints(path, shapes=PLANS, crs="EPSG:28992", **columns):
    return town.write_footprints(path, shapes, crs, **columns or {"id": list(HOUSES)})


def recipe(*inputs, footprints=None, **options):
    return Recipe(tuple(map(str, inputs)), footprints and str(footprints), **options)


def plan(*inputs, **options):
    return plan_city(recipe(*inputs, **options))


def read(path, **options):
    """The points of one file as the city would keep them, and what was counted."""
    manifest, count = plan(path, **options), Count()
    (source,) = manifest.tiles.values()
    return joined(list(reading_of(manifest, source).clouds(count))), count


def cut(out, *inputs, **options):
    """Run as far as each building's points, which decide all that follows. Returns the run."""
    city = City(out)
    with open_build(
        city, plan_city(recipe(*inputs, **options), city.read_manifest() if city.exists() else None), 1
    ) as build:
        build.update(BUILDINGS, build.tiles)
    return build


def buildings(build):
    """The outline, ground level and sorted points of each, by id."""
    found = [
        building
        for tile in build.tiles
        for batch in range(build.facts(BUILDINGS, tile).get("batch_count", 0))
        for building in read_batch(build.city.table(TABLE, tile), batch)
    ]
    assert len({building.id for building in found}) == len(found)
    return {
        each.id: (shapely.normalize(each.cloud.outline).wkt, each.cloud.ground_z, sorted(each.cloud.points.tolist()))
        for each in found
    }


def errors(manifest):
    return {tile: source.error for tile, source in manifest.tiles.items() if source.error}


def in_order(xyz):
    return xyz[np.lexsort(xyz.T)]


def roofwright(*arguments, **options):
    return subprocess.run([sys.executable, "-m", "roofwright", *arguments], capture_output=True, text=True, **options)
