"""A town with all that an export can get wrong: odd ids and attributes, a courtyard, parts and a fallback."""

import datetime as dt
import json
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely

from roofwright.cli import main
from roofwright.reconstruct.settings import LODS, Settings
from tests.support import town

ZEROS = "007"
QUOTED = 'O\'Brien "x"/../y\\'
MARKUP = "</title><img src=x onerror=\"document.title='ran'\">&amp;"
ACCENTS = "Zoë 屋 #1 %20"
FORMULA = "=1+1"
SHED = "7"
BARE, FAR = "bare ground", "far away"
BUILT = sorted([ZEROS, QUOTED, MARKUP, ACCENTS, FORMULA, SHED])
UNBUILT = [BARE, FAR]

HOUSES = {
    "west": (10, 10, 22, 18),
    "yard": (10, 34, 30, 46),
    "first": (36, 10, 46, 18),
    "second": (36, 24, 44, 32),
    "border": (54, 10, 66, 18),
    "east": (80, 10, 92, 18),
    "shed": (70, 30, 72, 32),
}
PLANS = {
    ZEROS: town.plan(HOUSES["west"]),
    QUOTED: town.plan(HOUSES["yard"]).difference(town.plan((18, 35.5, 22, 38.5))),
    MARKUP: shapely.MultiPolygon([town.plan(HOUSES["first"]), town.plan(HOUSES["second"])]),
    ACCENTS: town.plan(HOUSES["border"]),
    FORMULA: town.plan(HOUSES["east"]),
    SHED: town.plan((70.5, 30.5, 71.5, 31.5)),  # four points, so it falls back to a box
    BARE: town.plan((90, 40, 100, 50)),
    FAR: town.plan((900, 40, 910, 50)),
}
NOTE = 'a <b>"note"</b>'
COLUMNS = {
    "id": list(PLANS),
    NOTE: ["]]> & <i>é</i>\r\nnext", *[None] * 6, "x"],
    "postcode": ["01234"] * 8,
    "number": pa.array([2**53 + 1, *range(6), None]),
    "built": [dt.date(1901, 2, 3)] * 8,
    "listed": [True, *[False] * 7],
    # Names that exports and queries have a use for themselves.
    **{name: ["mine"] * 8 for name in ("bbox", "outline", "rowid", "row_position", "Geom", "fid")},
}


def build(folder, crs=town.CRS, units_m=(1, 1, 1), plan_crs="EPSG:28992"):
    xyz, classes = town.scan(HOUSES)
    near = xyz[:, 0] < town.ORIGIN[0] + 120
    tiles = town.write_tiles(folder / "tiles", (xyz[near], classes[near]), crs=crs, units_m=units_m)
    shapes = shapely.transform(list(PLANS.values()), lambda xy: xy / units_m[0])
    table, given = pa.table(COLUMNS | {"shape": shapely.to_wkb(shapes)}), folder / "footprints.gpkg"
    options = {
        "geometry_name": "shape",
        "geometry_type": "Unknown",
        "layer_options": {"FID": "key", "GEOMETRY_NAME": "shape"},
    }
    pyogrio.write_arrow(table, given, crs=plan_crs, **options)
    city = folder / "Zoë's <city>"
    town.build_town(city, tiles, given, settings=Settings(LODS), method="planes")
    return city


def export(city, out, *options):
    assert main(["export", str(city), "--out", str(out), *map(str, options)]) == 0
    return out


def read_glb(path):
    """Its document, and the bytes of each buffer view."""
    content = path.read_bytes()
    magic, version, total, length, kind = struct.unpack_from("<4sIII4s", content)
    assert (magic, version, total, kind, (28 + length) % 8) == (b"glTF", 2, len(content), b"JSON", 0)
    document, buffer = json.loads(content[20 : 20 + length]), content[28 + length :]
    return document, [buffer[view["byteOffset"] :][: view["byteLength"]] for view in document["bufferViews"]]


def true_corners(city):
    """The vertices of each building's best solids in metres, straight from the store."""
    best, corners = dict(town.query(city, "SELECT building_id, lod FROM buildings")), {}
    for path in (city / "store" / "solids").glob("*.parquet"):
        for row in pq.ParquetFile(path).read().to_pylist():
            if row["lod"] == best[row["building_id"]]:
                corners.setdefault(row["building_id"], []).extend(row["vertices"])
    return {name: np.reshape(flat, (-1, 3)) for name, flat in corners.items()}


def column(city, name):
    return dict(town.query(city, f"SELECT building_id, {name} FROM buildings WHERE lod IS NOT NULL"))


def assert_same_corners(found, true, within_m=1e-5):
    gaps = np.linalg.norm(np.asarray(found)[:, None] - true, axis=2)
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < within_m


def assert_is_outline(faces, name):
    """Of faces given as lists of (n, 3) rings in metres."""
    corners = np.vstack([ring for face in faces for ring in face])
    assert_same_corners(corners[:, :2], shapely.get_coordinates(PLANS[name]), within_m=1e-3)
    assert np.abs(corners[:, 2] - town.GROUND_Z).max() < 0.1
    assert all(shapely.LinearRing(face[0][:, :2]).is_ccw for face in faces)


def volume(faces):
    """Of faces given as lists of (n, 3) rings. It is negative if they look inwards."""
    rings = [np.asarray(ring) - faces[0][0][0] for face in faces for ring in face]
    return sum(np.cross(ring, np.roll(ring, -1, axis=0)).sum(axis=0) @ ring[0] for ring in rings) / 6
