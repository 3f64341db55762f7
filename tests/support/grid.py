"""A grid of tiny tiles. Each has a house in its middle, and one that lies across its eastern border."""

import numpy as np

from tests.support import town

TILE_M = 40
SPACING_M = 0.8


def cells(columns, rows):
    return [(column, row) for column in range(columns) for row in range(rows)]


def name(cell):
    return f"c{cell[0]}r{cell[1]}"


def houses(cell):
    x, y = np.multiply(cell, TILE_M)
    return {
        f"{name(cell)}-middle": (x + 14, y + 16, x + 24, y + 24),
        f"{name(cell)}-border": (x + 33, y + 16, x + 45, y + 24),
    }


def write_tile(folder, cell, raised_m=0):
    random = np.random.default_rng(cell)
    xy = np.mgrid[SPACING_M / 2 : TILE_M : SPACING_M, SPACING_M / 2 : TILE_M : SPACING_M].reshape(2, -1).T
    xy = xy + random.uniform(-0.2, 0.2, xy.shape) + np.multiply(cell, TILE_M)
    z, classes = np.full(len(xy), town.GROUND_Z), np.full(len(xy), 2, np.uint8)
    for x0, y0, x1, y1 in (houses(cell) | houses((cell[0] - 1, cell[1]))).values():
        inside = ((xy > (x0, y0)) & (xy < (x1, y1))).all(axis=1)
        z[inside], classes[inside] = town.RIDGE_Z + raised_m - np.abs(xy[inside, 1] - (y0 + y1) / 2), 6
    xyz = np.column_stack([xy, z + random.normal(0, 0.02, len(z))]) + town.ORIGIN
    return town.write_las(folder / f"{name(cell)}.laz", np.round(xyz, 3), classes)


def write_tiles(folder, wanted):
    for cell in wanted:
        write_tile(folder, cell)
    return folder


def write_footprints(path, wanted):
    boxes = {house: box for cell in wanted for house, box in houses(cell).items()}
    shapes = [town.plan(box) for box in boxes.values()]
    return town.write_footprints(path, shapes, id=list(boxes), storeys=[2] * len(boxes))
