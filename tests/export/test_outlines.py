"""Buildings without a solid are in an export as outlines, or are said to be missing."""

import json
import shutil

import duckdb
import geopandas
import geoparquet_validator
import numpy as np
import pyogrio
import pytest
import shapely
from citysmith.schema import validate_schema

from roofwright.export.formats import FORMATS
from tests.support import odd_town as odd
from tests.support import town

YARD = shapely.MultiPolygon([odd.PLANS[odd.QUOTED], odd.PLANS[odd.ZEROS]])
# With a corner that lies a hair from the next.
STUB = shapely.Polygon(np.add([(0, 0), (9, 0), (9.0003, 0.0001), (9, 9), (0, 9)], town.ORIGIN[:2]))
SHAPES = {"yard": YARD, "stub": STUB, "no area": None, "no-data": shapely.box(-3e38, -3e38, -2e38, -2e38)}


@pytest.fixture(scope="module")
def awkward(city, tmp_path_factory):
    """With SHAPES as footprints that have no ground level, and with the house `007` on a hill."""
    copy = shutil.copytree(city, tmp_path_factory.mktemp("outlines") / "city")
    with duckdb.connect(copy / "city.duckdb") as connection:
        connection.execute("UPDATE store.buildings SET ground_z = 30 WHERE building_id = '007'")
        connection.executemany(
            "INSERT INTO store.buildings (building_id, status, geometry) VALUES (?, 'failed', ST_GeomFromWKB(?))",
            [(name, shapely.to_wkb(shape)) for name, shape in SHAPES.items()],
        )
    return copy


@pytest.mark.parametrize("name", FORMATS)
def test_an_export_says_what_became_of_them(city, tmp_path, capsys, name):
    odd.export(city, tmp_path / "all", "--format", name)
    said = capsys.readouterr()
    if name in ("obj", "wireframe"):
        assert ": 6 buildings as" in said.out
        assert "warning: Left out: 2 buildings without a solid." in said.err
    else:
        assert ": 8 buildings as" in said.out
        assert "Outlines (LoD0) stand for 2 without a solid" in said.out
        assert "Left out" not in said.out + said.err
    out = odd.export(city, tmp_path / "solids", "--format", name, "--solids-only")
    assert "Left out: 2 buildings without a solid." in capsys.readouterr().out
    assert not any(b"bare" in path.read_bytes() for path in [out, *out.rglob("*")] if path.is_file())


def test_outlines_follow_the_solids_and_change_none(city, tmp_path):
    (header, *solids), (whole_header, *whole) = (
        list(map(json.loads, odd.export(city, tmp_path / f"{len(options)}.jsonl", *options).read_bytes().splitlines()))
        for options in (["--solids-only"], [])
    )
    assert (whole[: len(solids)], whole_header["transform"]) == (solids, header["transform"])
    assert whole_header["metadata"]["geographicalExtent"][3] == odd.PLANS[odd.FAR].bounds[2]


def test_an_outline_keeps_its_parts_and_holes_and_lies_on_the_nearest_ground(awkward, tmp_path):
    model = json.loads(odd.export(awkward, tmp_path / "a.json").read_bytes())
    vertices = np.multiply(model["vertices"], model["transform"]["scale"]) + model["transform"]["translate"]

    def faces(name):
        geometries = model["CityObjects"][name]["geometry"]
        return [[vertices[ring] for ring in face] for geometry in geometries for face in geometry["boundaries"]]

    yard = shapely.MultiPolygon([(outer, holes) for outer, *holes in faces("yard")])
    assert (yard.is_valid, yard.symmetric_difference(YARD).area < 1e-6) == (True, True)
    ((stub,),) = faces("stub")
    assert stub[:, 2] == pytest.approx([30] * 4)
    assert faces("no area") == faces("no-data") == []


def test_every_format_with_attributes_holds_a_city_without_any_solid(awkward, tmp_path, capsys):
    names = sorted([*SHAPES, *odd.UNBUILT])

    def exported(name, *options):
        return odd.export(awkward, tmp_path / name, "--where", "lod IS NULL", *options)

    assert sorted(json.loads(exported("a.json").read_bytes())["CityObjects"]) == names
    assert validate_schema(str(exported("a.gml"))).valid
    assert sorted(node["name"] for node in odd.read_glb(exported("a.glb"))[0]["nodes"]) == names
    assert sorted(geopandas.read_parquet(exported("a.parquet")).building_id) == names
    report = geoparquet_validator.check(str(tmp_path / "a.parquet"))
    assert all(geoparquet_validator.conformant(report, part) for part in ("core", "covering"))
    layers = dict(pyogrio.list_layers(exported("a.gpkg")))
    assert list(layers.values()) == ["MultiPolygon Z", "MultiPolygon", "Polygon Z", "LineString Z"]
    assert [len(geopandas.read_file(tmp_path / "a.gpkg", layer=layer)) for layer in layers] == [6, 6, 0, 0]
    assert "Left out" not in capsys.readouterr().err
    exported("tiles", "--format", "3dtiles")
    assert "Left out: 2 buildings without a solid. 3D Tiles have no place" in capsys.readouterr().err
