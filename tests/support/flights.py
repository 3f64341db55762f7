"""One street, scanned more than once, and its buildings as they are cut."""

import datetime as dt

import numpy as np

from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.store.building_points import read_batch
from tests.support import hamlet, town

# Plans with the heights of their flat roofs.
OLD = {"kept": ((6, 10, 18, 18), 6), "rebuilt": ((26, 10, 38, 18), 15), "razed": ((46, 10, 58, 18), 9)}
NEW = {"kept": OLD["kept"], "rebuilt": ((26, 10, 38, 18), 5)}
SIZE_M = (66, 28)


def gps_time(date):
    return (dt.datetime.fromisoformat(f"{date}T12:00") - dt.datetime(1980, 1, 6)).total_seconds() - 1e9


def scan(houses, seed=0, spacing_m=0.6, size_m=SIZE_M):
    random = np.random.default_rng(seed)
    xy = np.mgrid[0 : size_m[0] : spacing_m, 0 : size_m[1] : spacing_m].reshape(2, -1).T
    xy = xy + random.uniform(0, spacing_m, xy.shape)
    z, classes = random.normal(town.GROUND_Z, 0.02, len(xy)), np.full(len(xy), 2, np.uint8)
    for (x0, y0, x1, y1), height_m in houses.values():
        inside = ((xy > (x0, y0)) & (xy < (x1, y1))).all(axis=1)
        z[inside], classes[inside] = z[inside] + height_m, 6
    return np.column_stack([xy, z]), classes


def write(path, houses, flown=None, created=None, where=None, lift_m=0, is_raw=False, seed=None, **options):
    """`where` says by x and y which points the file holds. Without dates, its header has today's."""
    xyz, classes = scan(houses, len(houses) if seed is None else seed, **options)
    kept = where(*xyz[:, :2].T) if where else np.ones(len(xyz), bool)
    times = np.full(kept.sum(), gps_time(flown) if flown else 0)
    xyz = xyz[kept] + town.ORIGIN + (0, 0, lift_m)
    created = created and dt.date.fromisoformat(created)
    return town.write_las(path, xyz, classes[kept] * (not is_raw), created=created, gps_time=times)


def write_footprints(path, houses=OLD, **columns):
    return town.write_footprints(path, [town.plan(box) for box, _ in houses.values()], id=list(houses), **columns)


def stored(build):
    batches = [(tile, batch) for tile in build.tiles for batch in range(build.facts(BUILDINGS, tile)["batch_count"])]
    found = [each for tile, batch in batches for each in read_batch(build.city.table(TABLE, tile), batch)]
    assert not any(each.error for each in found)
    return sorted(found, key=lambda each: each.cloud.outline.bounds)


def cut(folder, houses=OLD, **options):
    """The run, and its buildings from west to east. The footprints are those of `houses`, if any."""
    footprints = houses and write_footprints(folder / "footprints.gpkg", houses)
    build = hamlet.cut(folder / "city", folder / "tiles", footprints=footprints, **options)
    return build, stored(build)


def told(buildings):
    """Of each that has points: its lowest and highest point in whole metres above its floor, its survey, its flags."""
    return [
        (
            *np.round(np.percentile(each.cloud.points[:, 2] - each.cloud.ground_z, [0, 100])),
            each.survey,
            *each.cloud.flags,
        )
        for each in buildings
        if len(each.cloud.points)
    ]
