"""A town of gabled houses whose every measure is known, and ways to write and build it."""

import json

import duckdb
import laspy
import numpy as np
import pyarrow as pa
import pyogrio
import pyproj
import shapely

from roofwright.engine.build import open_build
from roofwright.reconstruct.settings import Settings
from roofwright.stages.database import DATABASE
from roofwright.stages.exports import EXPORTS
from roofwright.stages.height_maps import HEIGHT_MAPS
from roofwright.stages.solids import SOLIDS
from roofwright.stages.wireframes import WIREFRAMES
from roofwright.store.city import City
from roofwright.store.manifest import Recipe
from roofwright.store.records import WHOLE_CITY
from roofwright.survey.inputs import plan_city

ORIGIN = np.array([85_000.0, 447_000.0, 0.0])
CRS = "EPSG:7415"
GROUND_Z, EAVE_Z, RIDGE_Z = 1.0, 6.0, 10.0  # over 8 m of width, so roofs slope by 45°
# Plans as x0, y0, x1, y1, with the ridge along x. In 60 m tiles, the second lies on a border and the third spans four.
HOUSES = {"west": (10, 10, 22, 18), "border": (54, 10, 66, 18), "long": (50, 40, 190, 48), "east": (270, 10, 282, 18)}
SIZE_M = (300, 60)


def scan(houses=HOUSES):
    """(n, 3) points and their classes, at four a square metre."""
    random = np.random.default_rng(0)
    xy = np.mgrid[0.25 : SIZE_M[0] : 0.5, 0.25 : SIZE_M[1] : 0.5].reshape(2, -1).T
    xy = xy + random.uniform(-0.2, 0.2, xy.shape)
    z, classes = np.full(len(xy), GROUND_Z), np.full(len(xy), 2, np.uint8)
    for x0, y0, x1, y1 in houses.values():
        inside = ((xy > (x0, y0)) & (xy < (x1, y1))).all(axis=1)
        z[inside], classes[inside] = RIDGE_Z - np.abs(xy[inside, 1] - (y0 + y1) / 2), 6
    return np.round(np.column_stack([xy, z + random.normal(0, 0.02, len(z))]) + ORIGIN, 3), classes


def write_las(path, xyz, classes, crs=CRS, version="1.4", vlrs=(), created=None, **dimensions):
    header = laspy.LasHeader(version=version, point_format=6 if version == "1.4" else 1)
    header.scales, header.offsets = [0.001] * 3, np.floor(xyz.min(axis=0)) if len(xyz) else [0, 0, 0]
    if crs:
        header.add_crs(pyproj.CRS(crs))
    header.vlrs.extend(vlrs)
    header.creation_date = created or header.creation_date
    cloud = laspy.LasData(header)
    cloud.xyz, cloud.classification = xyz, classes
    for name, values in dimensions.items():
        cloud[name] = values
    path.parent.mkdir(parents=True, exist_ok=True)
    cloud.write(path)
    return path


def write_tiles(folder, cloud=None, width_m=60, crs=CRS, units_m=(1, 1, 1)):
    """Strips from west to east, named t0, t1 and so on."""
    xyz, classes = cloud or scan()
    strips = (xyz[:, 0] - ORIGIN[0]) // width_m
    for strip in np.unique(strips):
        write_las(folder / f"t{strip:.0f}.laz", xyz[strips == strip] / units_m, classes[strips == strip], crs)
    return folder


def plan(box):
    return shapely.box(*np.add(box, np.tile(ORIGIN[:2], 2)))


def write_footprints(path, shapes=None, crs="EPSG:28992", **columns):
    if shapes is None:
        shapes, columns = [plan(box) for box in HOUSES.values()], {"id": list(HOUSES), **columns}
    table = pa.table({**columns, "geometry": pa.array(shapely.to_wkb(shapes), pa.binary())})
    path.unlink(missing_ok=True)
    pyogrio.write_arrow(table, path, geometry_name="geometry", geometry_type="Unknown", crs=crs)
    return path


def build_town(out, tiles, footprints=None, workers=1, settings=None, method="planes", **options):
    """Every stage, without Dagster around them. Returns the run, which knows what it made."""
    options |= {"settings": settings or Settings(), "method": method}
    recipe = Recipe((str(tiles),), footprints and str(footprints), **options)
    with open_build(City(out), plan_city(recipe, City(out).check_writable()), workers) as build:
        for stage in (HEIGHT_MAPS, WIREFRAMES, SOLIDS, DATABASE, EXPORTS):
            names = [WHOLE_CITY] if stage in (DATABASE, EXPORTS) else build.tiles
            build.update(stage, names)
            build.reconcile(stage, names)
    assert not build.mismatches
    return build


def made(build):
    """The tiles of each stage up to the solids."""
    stages = {stage: tiles for stage, tiles in build.made.items() if stage not in ("areas", "unmapped")}
    return {stage: sorted(tiles) for stage, tiles in stages.items() if tiles and WHOLE_CITY not in tiles}


def query(city, sql):
    with duckdb.connect(city / "city.duckdb", read_only=True) as connection:
        return connection.execute(sql).fetchall()


def exported(city, outlines=False):
    """The header, and by id the features that have a solid, or all of them."""
    first, *lines = City(city).export.read_text(encoding="utf-8").splitlines()
    header, features = json.loads(first), [json.loads(line) for line in lines if outlines or '"Solid"' in line]
    return header, {feature["id"]: feature for feature in features}


def contents(city):
    """All that a user can see of a city, but for which tile a building is in and how long it took."""
    views = ("SELECT * EXCLUDE (tile) FROM buildings", "FROM roof_faces", "FROM wireframe_edges")
    return exported(city, outlines=True), [query(city, f"{view} ORDER BY 1, 2") for view in views]
