import datetime
import json

import numpy as np
import pyproj
import pytest
import shapely

from roofwright.errors import RoofwrightError
from roofwright.io import footprints as reader
from roofwright.io.crs import Reference, parse_reference
from roofwright.io.footprint_file import FootprintFile
from tests.support import town

DUTCH = parse_reference(town.CRS)
HOUSE = town.plan(town.HOUSES["west"])


def read_footprints(path, id_column, reference):
    return reader.read_footprints(FootprintFile(str(path), id_column=id_column), reference, [])[0]


def test_every_footprint_gets_exactly_one_row(tmp_path, tiles, out):
    bow_tie = shapely.Polygon(np.add(town.ORIGIN[:2], [(270, 10), (282, 18), (282, 10), (270, 18)]))
    shapes = {
        "house": HOUSE,
        "crossed": bow_tie,
        "meadow": town.plan((100, 5, 110, 15)),
        "far": town.plan((5000, 0, 5010, 10)),
        "line": HOUSE.exterior,
        "null": None,
    }
    town.build_town(out, tiles, town.write_footprints(tmp_path / "f.gpkg", list(shapes.values()), id=list(shapes)))
    rows = town.query(out, "SELECT building_id, tile, volume_m3 > 0, status = 'no_points', reason FROM buildings")
    assert sorted(row[:4] for row in rows) == [
        ("crossed", "t4", True, False),
        ("far", None, None, True),
        ("house", "t0", True, False),
        ("line", None, None, True),
        ("meadow", "t1", None, True),
        ("null", None, None, True),
    ]
    assert all(reason for *_, no_points, reason in rows if no_points)


def test_ids_and_attributes_reach_sql_and_cityjson(tmp_path, tiles, out):
    columns = {
        "code": ["007", "'; Zoë \"", "x", "y"],
        "big": [2**60 + 1, None, 3, 4],
        "built": [datetime.date(1931, 5, 1)] * 4,
        "Status": ["listed"] * 4,
    }
    town.build_town(out, tiles, town.write_footprints(tmp_path / "f.gpkg", **columns), id_column="code")
    assert town.query(out, "SELECT big, built, footprint_Status, status FROM buildings WHERE building_id = '007'") == [
        (2**60 + 1, datetime.date(1931, 5, 1), "listed", "ok")
    ]
    _, features = town.exported(out)
    attributes = features["007"]["CityObjects"]["007"]["attributes"]
    assert set(features) == set(columns["code"])
    assert attributes.items() >= {"big": 2**60 + 1, "built": "1931-05-01", "footprint_Status": "listed"}.items()


@pytest.mark.parametrize(
    ("columns", "ids"),
    [
        ({"id": ["a", "a", None, "a~2"]}, ["a", "a~2~", "~3", "a~2"]),
        ({"ID": [363100012345678.0, 1.5, 2.0, 3.0]}, ["363100012345678", "1.5", "2", "3"]),
        ({}, ["1", "2", "3", "4"]),
    ],
)
def test_ids_become_unique_text(tmp_path, columns, ids):
    assert read_footprints(town.write_footprints(tmp_path / "f.gpkg", [HOUSE] * 4, **columns), None, DUTCH).ids == ids


@pytest.mark.parametrize("name", ["f.geojson", "f.shp", "f.fgb"])
def test_footprints_are_reprojected(tmp_path, name):
    to_degrees = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform
    shape = shapely.transform(HOUSE, to_degrees, interleaved=False)
    path = town.write_footprints(tmp_path / name, [shape], "EPSG:4326", id=["a"])
    assert read_footprints(path, "id", DUTCH).outlines[0].hausdorff_distance(HOUSE) < 0.02
    with pytest.raises(RoofwrightError, match="--crs"):
        read_footprints(path, "id", Reference())


def test_geojson_in_map_coordinates_is_not_taken_for_degrees(tmp_path):
    feature = {"type": "Feature", "id": 17, "properties": {}, "geometry": shapely.geometry.mapping(HOUSE)}
    (tmp_path / "f.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    footprints = read_footprints(tmp_path / "f.geojson", None, DUTCH)
    assert (footprints.ids, footprints.outlines[0].equals(HOUSE)) == (["17"], True)


def test_a_wrong_id_column_lists_the_right_ones(footprints):
    with pytest.raises(RoofwrightError, match=r"footprints\.gpkg has no column 'code'.*: id, fid"):
        read_footprints(footprints, "code", DUTCH)


def test_a_file_without_features_gives_an_empty_city(tmp_path, tiles, out):
    town.build_town(out, tiles, town.write_footprints(tmp_path / "f.gpkg", []))
    assert town.query(out, "SELECT count(*) FROM buildings") == [(0,)]
    assert town.exported(out)[1] == {}
