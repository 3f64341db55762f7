"""What `roofwright export` chooses, refuses and leaves behind."""

import datetime as dt
import json
import os
import re
from urllib.parse import unquote

import numpy as np
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from roofwright.cli import main
from roofwright.export import citygml, geopackage
from roofwright.export.buildings import as_text
from roofwright.export.formats import FORMATS
from roofwright.export.obj import obj_name
from roofwright.export.triangles import triangulate
from roofwright.geometry.solid import Solid
from roofwright.io.crs import parse_reference
from roofwright.store import snapshot
from tests.support import odd_town as odd
from tests.support import town

X, Y, _ = town.ORIGIN


def features(path):
    return {each["id"]: each for each in map(json.loads, path.read_bytes().splitlines()[1:])}


def quoted(text):
    return "'{}'".format(text.replace("'", "''"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--where", "building_id = '007' -- and not 7"], [odd.ZEROS]),
        (
            ["--where", f"building_id = {quoted(odd.QUOTED)} OR building_id = {quoted(odd.BARE)}"],
            [odd.QUOTED, odd.BARE],
        ),
        (["--solids-only"], odd.BUILT),
        (["--where", "ST_Area(geometry) = 100"], odd.UNBUILT),
        (["--where", f"ST_DWithin(geometry, ST_Point({X + 8}, {Y + 12}), 3)"], [odd.ZEROS]),
        (["--where", """ "a <b>""note""</b>" LIKE '%é%' """], [odd.ZEROS]),
        (
            ["--where", "building_id NOT IN (SELECT building_id FROM roof_faces WHERE slope_deg > 9)"],
            [odd.SHED, *odd.UNBUILT],
        ),
        (["--box", X + 60, Y + 17, X + 81, Y + 20], [odd.FORMULA, odd.ACCENTS]),
        (["--box", X + 60, Y, X + 100, Y + 60, "--where", "status = 'ok'"], [odd.FORMULA, odd.ACCENTS]),
    ],
)
def test_a_part_is_chosen_by_condition_or_box(city, tmp_path, options, expected):
    part = features(odd.export(city, tmp_path / "a.jsonl", *options))
    _, whole = town.exported(city, outlines=True)
    assert sorted(part) == expected
    assert all(part[name]["CityObjects"] == whole[name]["CityObjects"] for name in part)


def test_a_box_is_in_the_crs_s_units(city_in_feet, tmp_path):
    box = np.divide(odd.PLANS[odd.ZEROS].buffer(-1).bounds, 0.3048)
    assert list(features(odd.export(city_in_feet, tmp_path / "a.jsonl", "--box", *box))) == [odd.ZEROS]


def test_a_level_of_detail_is_chosen_or_fallen_back_from(city, tmp_path):
    found = features(odd.export(city, tmp_path / "a.jsonl", "--lod", "1.3"))
    lods = {name: [each["lod"] for each in found[name]["CityObjects"][name]["geometry"]] for name in ("007", odd.SHED)}
    assert lods == {"007": ["1.3"], odd.SHED: ["1.2"]}
    box = trimesh.load_scene(odd.export(city, tmp_path / "a.glb", "--lod", "1.2", "--where", "building_id = '007'"))
    assert sum(len(mesh.faces) for mesh in box.geometry.values()) == 12


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_takes_small_batches_and_a_city_without_a_crs(city_without_crs, tmp_path, monkeypatch, name):
    monkeypatch.setattr(snapshot, "BATCH_ROWS", 2)
    options = ["--crs", "EPSG:7415"] if name == "3dtiles" else []
    out = odd.export(city_without_crs, tmp_path / "new folder" / "Zoë's", "--format", name, *options)
    assert {path.name for path in out.parent.iterdir()} == {out.name, *["Zoë_s.mtl"] * (name == "obj")}
    if name == "3dtiles":
        assert len(list(out.rglob("*.glb"))) > 2
    elif name == "geoparquet":
        file = pq.ParquetFile(out)
        assert (file.num_row_groups > 2, file.metadata.num_rows) == (True, len(odd.PLANS))
        assert json.loads(file.schema_arrow.metadata[b"geo"])["columns"]["geometry"]["crs"] is None
    elif name == "geopackage":
        info = pyogrio.read_info(out.rename(out.with_suffix(".gpkg")), layer="buildings")
        assert (info["features"], info["crs"]) == (len(odd.PLANS), None)
    elif name == "cityjsonseq":
        assert out.read_bytes() == (city_without_crs / "exports" / "city.city.jsonl").read_bytes()
    else:
        assert not re.search(b"EPSG|srsName|referenceSystem", out.read_bytes())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "a.shp"], "End it in one of"),
        (["--where", "hieght_m > 3"], "height_m"),
        (["--where", "true); DROP VIEW tiles; SELECT (1"], "Give a condition"),
        (["--where", "height_m > 99"], "nothing is written"),
        (["--where", "lod IS NULL", "--out", "a.obj"], "has a solid and meets --where"),
        (["--where", "ST_Volume(geometry) > 1"], "The spatial ones are ST_Area, "),
        (["--box", 4.3, 52.0, 4.4, 52.1], "Its tiles cover --box 85000 447000 85120 447060"),
        (["--box", X + 19, Y + 36, X + 21, Y + 38], "nothing is written"),  # in the courtyard
        (["--box", 9, 9, 1, 1], "west, south, east and north"),
        (["--crs", "EPSG:2154"], "does not reproject"),
        (["--local"], "obj and wireframe"),
        (["--height-offset", 40], "3dtiles"),
        (["--out", ".", "--format", "glb"], "is a folder"),
    ],
)
def test_a_mistake_is_refused_with_its_cure(city, tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    assert main(["export", str(city), "--out", "a.gpkg", *map(str, options)]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_crs_is_given_only_in_the_units_that_were_assumed(city_without_crs, tmp_path, capsys):
    assert main(["export", str(city_without_crs), "--out", str(tmp_path / "a.gml"), "--crs", "EPSG:2994"]) == 2
    assert "other units" in capsys.readouterr().err
    out = odd.export(city_without_crs, tmp_path / "a.gpkg", "--crs", "EPSG:7415")
    assert pyogrio.read_info(out, layer="surfaces")["crs"] == "EPSG:7415"


def test_a_file_is_replaced_only_on_request_and_only_by_a_whole_one(city, tmp_path, monkeypatch, capsys):
    (out := tmp_path / "a.gpkg").write_text("mine")
    command = ["export", str(city), "--out", str(out)]
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    with monkeypatch.context() as patch:
        edges = geopackage._edges

        def interrupted(batch, export):
            if batch.tile == "t1":
                raise KeyboardInterrupt
            return edges(batch, export)

        patch.setattr(geopackage, "_edges", interrupted)
        assert main([*command, "--overwrite"]) == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert main([*command, "--overwrite"]) == 0
    assert len(pyogrio.list_layers(out)) == 4


def test_files_beside_an_export_are_left_alone(city, tmp_path):
    (tmp_path / "a.mtl").write_text("mine")
    assert main(["export", str(city), "--out", str(tmp_path / "a.obj")]) == 2
    for options in ([], ["--overwrite", "--where", "tile = 't1'", "--solids-only"]):
        odd.export(city, tmp_path, "--format", "3dtiles", *options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.mtl", "content", "tileset.json"]
    assert [path.name for path in tmp_path.glob("content/*")] == ["0.glb"]
    assert (tmp_path / "a.mtl").read_text() == "mine"
    os.mkfifo(tmp_path / "pipe.obj")
    assert main(["export", str(city), "--out", str(tmp_path / "pipe.obj"), "--overwrite"]) == 2


TRICKY = st.text(st.sampled_from("_x1F/.-é ") | st.characters(codec="utf-8"), min_size=1, max_size=9)


@given(TRICKY)
def test_any_id_makes_an_xml_name_that_tells_it(text):
    name = citygml.gml_id(text)
    assert etree.Element(name).tag == name
    assert re.sub("_x([0-9A-F]+)_", lambda match: chr(int(match[1], 16)), name.removeprefix("_")) == text


@given(TRICKY)
def test_any_text_is_well_formed_xml_and_one_obj_name(text):
    (element,) = map(etree.fromstring, (f"<a xmlns:gen='g'>{each}</a>" for each in citygml._generic({text: text})))
    kept = citygml.NOT_XML.sub("\ufffd", text)
    assert (element[0].get("name"), element[0][0].text) == (kept, kept)
    assert [unquote(word) for word in obj_name(text).partition("#")[0].split()] == [text]


def test_attributes_without_a_type_become_text():
    values = [True, [1, "é"], {"a": None}, b"\x00\xff", dt.time(9, 30), dt.datetime(2020, 1, 2, tzinfo=dt.UTC)]
    texts = ["true", '[1,"é"]', '{"a":null}', "00ff", "09:30:00", "2020-01-02T00:00:00+00:00"]
    assert list(map(as_text, values)) == texts


def test_citygml_promises_no_northing_first():
    assert pyproj.CRS(3301).axis_info[0].direction == "north"
    assert citygml.srs_name(parse_reference("EPSG:3301")) == "EPSG:3301"
    assert citygml.srs_name(parse_reference("EPSG:7415")) == "urn:ogc:def:crs:EPSG::7415"


@given(st.sets(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1), st.integers(0, 2**32 - 1), st.booleans())
def test_triangles_cover_a_face_exactly_and_use_every_corner(cells, seed, upright):
    """Unions of squares have holes, corners in line and corners that touch, and are put anywhere on a national grid."""
    polygon = max(
        shapely.get_parts(shapely.union_all([shapely.box(x, y, x + 1, y + 1) for x, y in cells])), key=shapely.area
    )
    rings = [np.array(ring.coords[:-1]) for ring in shapely.get_rings(shapely.orient_polygons(polygon))]
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0][:2]
    if upright:
        axes = np.array([[*(axes[0, :2] / np.linalg.norm(axes[0, :2])), 0], [0, 0, 1]])
    flat, numbers = np.unique(np.vstack(rings), axis=0, return_inverse=True)
    face = np.split(numbers.ravel(), np.cumsum([len(ring) for ring in rings[:-1]], dtype=int))
    solid = Solid.from_faces(np.round(flat @ axes + (700_000, 6_600_000, 50), 4), [face], [2])
    triangles = solid.indices[triangulate(solid)[0]]
    (ax, ay), (bx, by) = (flat[triangles[:, 1:]] - flat[triangles[:, :1]]).transpose(1, 2, 0)
    assert (ax * by - ay * bx).min() >= 0
    assert (ax * by - ay * bx).sum() / 2 == polygon.area
    assert set(triangles.ravel()) == set(range(len(flat)))
