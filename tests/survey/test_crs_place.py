"""Tiles and footprints that state no CRS, or one that does not suit their coordinates."""

import json
import re

import numpy as np
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely
from laspy.vlrs.known import WktCoordinateSystemVlr

from roofwright.errors import RoofwrightError
from roofwright.io import footprints as reader
from roofwright.io.footprint_file import FootprintFile
from roofwright.survey.inputs import plan_city
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, PLANS, SURVEY_FOOT_M, XYZ
from tests.support.odd_town import export, read_glb

GERMANY = (400_000, 5_700_000)


def tile_at(folder, xy, crs, name="a.las"):
    return town.write_las(folder / name, XYZ[::7] - town.ORIGIN + (*xy, 0), CLASSES[::7], crs)


def footprints_at(folder, xy, crs, to=None, name="f.gpkg", swap=False):
    shapes = shapely.transform(PLANS, lambda points: points - town.ORIGIN[:2] + xy)
    if to:
        shapes = shapely.transform(
            shapes, pyproj.Transformer.from_crs(crs, to, always_xy=True).transform, interleaved=False
        )
    return hamlet.write_footprints(folder / name, shapely.transform(shapes, np.fliplr) if swap else shapes, to or crs)


@pytest.mark.parametrize(
    ("xy", "crs", "code", "unit_m"),
    [
        (town.ORIGIN[:2], "EPSG:28992", 28992, 1),
        (town.ORIGIN[:2], "EPSG:7415", 28992, 1),
        ((1_756_000, 5_912_000), "EPSG:2193", 2193, 1),
        ((985_000, 200_000), "EPSG:2263", 2263, SURVEY_FOOT_M),
    ],
)
def test_tiles_without_a_crs_take_their_footprints(tmp_path, caplog, monkeypatch, xy, crs, code, unit_m):
    first = hamlet.plan(tile_at(tmp_path, xy, None), footprints=footprints_at(tmp_path, xy, crs))
    assert (first.reference.epsg, first.reference.plan_unit_m) == (code, pytest.approx(unit_m))
    assert f"a.las: assuming EPSG:{code}, like the footprints of f.gpkg" in caplog.text
    said = caplog.messages
    caplog.clear()
    monkeypatch.setattr(reader, "_chosen", None)  # a second run need not open them
    assert (plan_city(first.recipe, first), caplog.messages) == (first, said)


def test_a_borrowed_crs_serves_for_reprojection_and_yields_to_the_users(tmp_path):
    tile, footprints = tile_at(tmp_path, GERMANY, None), footprints_at(tmp_path, GERMANY, "EPSG:25832")
    (source,) = hamlet.plan(tile, footprints=footprints, target_crs="EPSG:4647").tiles.values()
    assert source.bounds[0] == pytest.approx(32_400_000, abs=1)
    assert hamlet.plan(tile, footprints=footprints, crs="EPSG:32632").reference.epsg == 32632


def test_footprints_elsewhere_lend_no_crs_and_point_to_the_tiles_own(tmp_path):
    tile = tile_at(tmp_path, town.ORIGIN[:2], None)
    for to in ("EPSG:4326", "EPSG:25831"):
        with pytest.raises(RoofwrightError, match="If so, pass --crs EPSG:28992"):
            hamlet.plan(tile, footprints=footprints_at(tmp_path, town.ORIGIN[:2], "EPSG:28992", to))


@pytest.mark.parametrize(
    ("xy", "crs", "cure"),
    [
        ((32_400_000, 5_700_000), "EPSG:25832", "pass --crs EPSG:4647."),
        ((32_400_000, 5_700_000), "EPSG:32632", "pass --crs EPSG:4647."),
        (GERMANY, "EPSG:4647", "pass --crs EPSG:25832."),
        ((4_450_000, 5_500_000), "EPSG:31467", "pass --crs EPSG:31468."),
        ((985_000, 200_000), "EPSG:32118", "pass --crs EPSG:2263."),
        ((5_912_000, 1_756_000), "EPSG:2193", "x and y swapped"),
        ((9e7, -9e7), "EPSG:28992", "Pass --crs with"),
    ],
)
def test_coordinates_far_outside_their_crs_get_the_likely_one(tmp_path, caplog, xy, crs, cure):
    hamlet.plan(tile_at(tmp_path, xy, crs))
    (message,) = caplog.messages
    assert f"far outside the area of {crs}" in message
    assert cure in message


@pytest.mark.parametrize(
    ("xy", "crs"),
    [
        ((-32_000, 6_735_000), "EPSG:25833"),
        ((1_097_000, 7_888_000), "EPSG:25833"),
        ((2_100_000, 4_000_000), "EPSG:3460"),
    ],
    ids=["Bergen", "Vardø", "Fiji"],
)
def test_a_zone_that_a_country_uses_past_its_edge_is_in_order(tmp_path, caplog, xy, crs):
    hamlet.plan(tile_at(tmp_path, xy, crs))
    assert not caplog.messages


def test_only_the_tile_that_strays_is_named(tmp_path, caplog):
    tile_at(tmp_path, GERMANY, "EPSG:25832")
    tile_at(tmp_path, (32_400_000, 5_700_000), "EPSG:25832", "b.las")
    hamlet.plan(tmp_path)
    assert "The points of b.las are at 324" in caplog.text


@pytest.mark.parametrize(
    ("tile", "footprints", "cure"),
    [
        (((32_400_000, 5_700_000), "EPSG:25832"), {}, "tiles were in EPSG:4647 .* pass --crs EPSG:4647.$"),
        ((GERMANY, "EPSG:25833"), {"to": "EPSG:4326"}, "pass --crs EPSG:25832.$"),
        ((GERMANY, "EPSG:25832"), {"xy": (32_400_000, 5_700_000)}, "footprints were in EPSG:4647"),
        ((GERMANY, "EPSG:25832"), {"to": "EPSG:4326", "swap": True}, r"swapped in the footprints\."),
        ((GERMANY[::-1], "EPSG:25832"), {}, r"swapped in the tiles\."),
    ],
)
def test_footprints_that_miss_the_tiles_say_what_would_make_them_meet(tmp_path, tile, footprints, cure):
    path = footprints_at(tmp_path, **{"xy": GERMANY, "crs": "EPSG:25832"} | footprints)
    with pytest.raises(RoofwrightError, match=cure):
        hamlet.plan(tile_at(tmp_path, *tile), footprints=path)


def test_a_footprints_size_tells_degrees_from_metres_whatever_the_file_says(tmp_path, caplog):
    degrees = shapely.from_wkb(pyogrio.raw.read(footprints_at(tmp_path, GERMANY, "EPSG:25832", "EPSG:4326"))[2])
    city = hamlet.plan(tile_at(tmp_path, GERMANY, "EPSG:25832")).reference
    found, _ = reader.read_footprints(
        FootprintFile(str(hamlet.write_footprints(tmp_path / "a.gpkg", degrees, "EPSG:25832"))), city, []
    )
    assert shapely.bounds(found.outlines[0]) == pytest.approx([400_006, 5_700_010, 400_018, 5_700_018], abs=0.01)
    assert "a.gpkg holds degrees, and does not say so" in caplog.text
    local = footprints_at(tmp_path, (0, 0), "EPSG:4326", name="local.geojson")
    assert hamlet.plan(tile_at(tmp_path, (0, 0), None), footprints=local).reference.wkt is None


def test_a_city_keeps_its_results_when_it_gains_a_crs(tmp_path, out):
    tiles = town.write_tiles(tmp_path / "tiles", (XYZ, CLASSES), 30, None)
    with pytest.warns(UserWarning, match="crs"):
        town.build_town(out, tiles, hamlet.write_footprints(tmp_path / "f.gpkg", crs=None))
    columns = "SELECT * REPLACE (ST_AsText(geometry) AS geometry) FROM buildings ORDER BY 1"
    before, (header, features) = town.query(out, columns), town.exported(out)
    assert "referenceSystem" not in header["metadata"]
    build = town.build_town(out, tiles, hamlet.write_footprints(tmp_path / "f.gpkg"))
    assert "points" not in town.made(build)
    assert (town.query(out, columns), town.exported(out)[1]) == (before, features)
    assert town.exported(out)[0]["metadata"]["referenceSystem"].endswith("/28992")


@pytest.mark.parametrize(("xy", "code"), [((1_756_000, 5_912_000), 2193), ((674_000, 6_580_000), 5845)])
def test_a_northing_first_crs_keeps_its_code_in_every_export(tmp_path, out, xy, code):
    wkt = re.sub(r',AXIS\["(Northing|Easting)"[^\]]*\]', "", pyproj.CRS(code).to_wkt("WKT1_GDAL"))
    wkt = re.sub(r"(SPHEROID\[[^\]]*\]\])", r"\1,TOWGS84[0,0,0,0,0,0,0]", wkt)
    tile = town.write_las(
        tmp_path / "a.las", XYZ - town.ORIGIN + (*xy, 0), CLASSES, None, vlrs=[WktCoordinateSystemVlr(wkt)]
    )
    town.build_town(out, tile)
    assert town.exported(out)[0]["metadata"]["referenceSystem"].endswith(f"/{code}")
    assert f'/{code}"' in export(out, tmp_path / "c.city.json").read_text()
    assert re.search(f'srsName="[^"]*:{code}"', export(out, tmp_path / "c.gml").read_text())
    assert f"EPSG:{code}" in export(out, tmp_path / "c.obj").read_text()
    assert f"EPSG:{code}" in json.dumps(read_glb(export(out, tmp_path / "c.glb"))[0])
    info = pyogrio.read_info(export(out, tmp_path / "c.gpkg"), "buildings")
    assert (info["crs"], info["total_bounds"][0]) == (f"EPSG:{code}", pytest.approx(xy[0] + 6, abs=1))
    geo = json.loads(pq.read_metadata(export(out, tmp_path / "c.parquet")).metadata[b"geo"])
    assert geo["columns"]["geometry"]["crs"]["id"]["code"] == code
    tileset = json.loads((export(out, tmp_path / "tiles3d", "--format", "3dtiles") / "tileset.json").read_text())
    assert tileset["asset"]["extras"]["source_crs"] == f"EPSG:{code}"
    assert str(code) in town.query(out, "SELECT ST_CRS(geometry) FROM buildings")[0][0]
