"""A street of flat-roofed houses, scanned twice. In between, one of everything happened to it."""

import numpy as np

from tests.support import town

OFFSET_M, SIZE_M = 0.8, (176, 44)


def lot(column, row, height_m):
    """A part of a building as x0, y0, x1, y1 and its height."""
    x, y = 4 + 18 * column, 4 + 22 * row
    return x, y, x + 12, y + 8, height_m


WING = (76, 12, 82, 17, 3)
# By id: its parts before and after, then the right change, and its height and volume.
HOUSES = {
    "same": ([lot(0, 0, 6)], [lot(0, 0, 6)], "unchanged", 0, 0),
    "razed": ([lot(1, 0, 9)], [], "demolished", -9, -864),
    "storey": ([lot(2, 0, 6)], [lot(2, 0, 9)], "raised", 3, 288),
    "topped": ([lot(3, 0, 12)], [lot(3, 0, 8)], "lowered", -4, -384),
    "wing": ([lot(4, 0, 7)], [lot(4, 0, 7), WING], "altered", 3, 90),
    "built": ([], [lot(5, 0, 7)], "new", 7, 672),
    "knee wall": ([lot(6, 0, 6)], [lot(6, 0, 7.2)], "raised", 1.2, 115),
    "hole after": ([lot(0, 1, 6)], [lot(0, 1, 6)], "unknown", None, None),
    "hole before": ([lot(1, 1, 6)], [lot(1, 1, 6)], "unknown", None, None),
    "under a tree": ([lot(2, 1, 5)], [lot(2, 1, 5)], "unchanged", 0, 0),
    "struck off": ([lot(3, 1, 8)], [], "demolished", -8, -768),
    "late entry": ([lot(4, 1, 6)], [lot(4, 1, 6)], "unchanged", 0, 0),
    "unregistered": ([], [lot(5, 1, 5)], "new", 5, 480),
    "terrace west": ([lot(7, 1, 6)], [lot(7, 1, 6)], "unchanged", 0, 0),
    "terrace east": ([(142, 26, 154, 34, 9)], [(142, 26, 154, 34, 12)], "raised", 3, 288),
    "not flown": ([(163, 4, 173, 12, 6)], [(163, 4, 173, 12, 6)], "unknown", None, None),
}
UNREGISTERED = ({"built", "late entry", "unregistered"}, {"struck off", "unregistered"})
HOLES = ([lot(1, 1, 0)[:4]], [lot(0, 1, 0)[:4], (160, 0, *SIZE_M)])


def plan(name):
    before, after = HOUSES[name][:2]
    return town.plan((before or after)[0][:4])


def scan(is_new):
    """The new survey is four times as dense, and lies higher."""
    random, spacing_m = np.random.default_rng(is_new), (0.9, 0.45)[is_new]
    xy = np.mgrid[0 : SIZE_M[0] : spacing_m, 0 : SIZE_M[1] : spacing_m].reshape(2, -1).T
    xy = xy + random.uniform(0, spacing_m, xy.shape)

    def within(box):
        return ((xy > box[:2]) & (xy < box[2:4])).all(axis=1)

    z, classes = random.normal(town.GROUND_Z + is_new * OFFSET_M, 0.03, len(xy)), np.full(len(xy), 2, np.uint8)
    for part in (part for house in HOUSES.values() for part in house[is_new]):
        z[within(part)] += part[4]
        classes[within(part)] = 6
    if is_new:
        leaves = (np.linalg.norm(xy - (50, 30), axis=1) < 6) & (random.random(len(xy)) < 0.6)
        z[leaves], classes[leaves] = random.uniform(9, 15, leaves.sum()), 5
    kept = ~np.any([within(hole) for hole in HOLES[is_new]], axis=0)
    return np.column_stack([xy, z])[kept] + town.ORIGIN, classes[kept]


def build(folder, is_new, has_footprints=True, **options):
    """The two surveys are cut into other tiles."""
    tiles = town.write_tiles(folder / "tiles", scan(is_new), (200, 100)[is_new])
    names = [name for name in HOUSES if name not in UNREGISTERED[is_new]]
    shapes = [plan(name) for name in names]
    footprints = town.write_footprints(folder / "footprints.gpkg", shapes, id=names) if has_footprints else None
    town.build_town(city := folder / ("old", "new")[is_new], tiles, footprints, **options)
    return city
