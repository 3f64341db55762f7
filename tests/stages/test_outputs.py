import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import shapely

from roofwright.cli import main
from roofwright.geometry.solid import Solid
from roofwright.geometry.validate import defect
from roofwright.reconstruct.result import Attributes
from roofwright.reconstruct.settings import LODS, Settings
from roofwright.store.city import City
from tests.support import town

FOOT_M, SURVEY_FOOT_M = 0.3048, 1200 / 3937


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """At every level of detail, with two houses as one building, in a folder with an awkward name."""
    folder = tmp_path_factory.mktemp("outputs")
    west, border, _, east = map(town.plan, town.HOUSES.values())
    given = town.write_footprints(folder / "f.gpkg", [shapely.MultiPolygon([west, border]), east], id=["pair", "east"])
    out = folder / "Zoë's [city] a=b"
    town.build_town(out, town.write_tiles(folder / "tiles"), given, settings=Settings(LODS))
    return out


def solids(header, feature):
    vertices = np.multiply(feature["vertices"], header["transform"]["scale"]) + header["transform"]["translate"]
    for member in feature["CityObjects"].values():
        for geometry in member.get("geometry", []):
            (faces,) = geometry["boundaries"]
            used = sorted({index for face in faces for ring in face for index in ring})
            faces = [[[used.index(index) for index in ring] for ring in face] for face in faces]
            yield Solid.from_faces(vertices[used], faces, [min(v, 2) for v in geometry["semantics"]["values"][0]])


def test_the_views_measure_a_known_house(city):
    names = {row[0] for row in town.query(city, "DESCRIBE buildings")}
    assert names >= {field.name for field in dataclasses.fields(Attributes)} | {"model_version", "geometry", "tile"}
    east = "WHERE building_id = 'east'"
    (row,) = town.query(city, f"SELECT ground_z, height_m, volume_m3, ST_AsWKB(geometry) FROM buildings {east}")
    assert row[:3] == pytest.approx((town.GROUND_Z, 9, 96 * 7), rel=0.05)
    assert shapely.from_wkb(row[3]).equals(town.plan(town.HOUSES["east"]))
    faces = town.query(city, f"SELECT slope_deg, cos(radians(azimuth_deg)), area_m2 FROM roof_faces {east} ORDER BY 2")
    np.testing.assert_allclose(faces, [(45, -1, 48 * 2**0.5), (45, 1, 48 * 2**0.5)], rtol=0.02)
    ridge = town.query(city, f"SELECT length_m, y1, z1, z2 FROM wireframe_edges {east} AND kind = 'ridge'")
    np.testing.assert_allclose(ridge, [(12, town.ORIGIN[1] + 14, town.RIDGE_Z, town.RIDGE_Z)], rtol=0, atol=0.05)
    assert town.query(city, "SELECT sum(point_count), sum(building_count) FROM tiles") == [(72_000, 2)]


def test_a_method_without_a_network_maps_no_roof(city):
    assert pq.read_table(City(city).table("height_maps", "t4")).num_rows == 0


def test_cityjson_has_parts_levels_and_semantics(city):
    header, features = town.exported(city)
    assert header["transform"]["scale"] == [1e-4] * 3
    assert header["metadata"]["referenceSystem"].endswith("/EPSG/0/7415")
    pair = features["pair"]["CityObjects"]
    assert [pair[child]["type"] for child in pair["pair"]["children"]] == ["BuildingPart"] * 2
    geometries = features["east"]["CityObjects"]["east"]["geometry"]
    assert [geometry["lod"] for geometry in geometries] == list(LODS)
    semantics, (faces,) = geometries[-1]["semantics"], geometries[-1]["boundaries"]
    middle_y = np.mean(features["east"]["vertices"], axis=0)[1]
    for face, value in zip(faces, semantics["values"][0], strict=True):
        if (surface := semantics["surfaces"][value])["type"] == "RoofSurface":
            is_south = np.take(features["east"]["vertices"], face[0], axis=0)[:, 1].mean() < middle_y
            assert surface["slope_deg"] == pytest.approx(45, abs=1)
            assert (abs(surface["azimuth_deg"] - 180) < 1) == is_south
    assert [defect(solid) for feature in features.values() for solid in solids(header, feature)] == [None] * 9


def test_cjio_reads_the_export(city, tmp_path):
    # In a process of its own, because importing cjio changes how `json` writes every float.
    command = [Path(sys.executable).with_name("cjio"), "stdin", "save", tmp_path / "city.city.json"]
    subprocess.run(command, input=City(city).export.read_bytes(), check=True)
    model = json.loads((tmp_path / "city.city.json").read_text())
    assert model["metadata"]["referenceSystem"].endswith("/7415")
    assert len(model["CityObjects"]) == 4


@pytest.mark.skipif(not shutil.which("val3dity"), reason="val3dity is not on PATH")
def test_val3dity_passes_the_export(city, tmp_path):
    subprocess.run(["val3dity", City(city).export, "--report", tmp_path / "r.json"], capture_output=True, check=True)
    report = json.loads((tmp_path / "r.json").read_text())
    assert [feature["validity"] for feature in report["features"]] == [True, True]


def test_feet_give_measures_in_metres_and_geometry_in_feet(tmp_path, out):
    tiles = town.write_tiles(tmp_path / "tiles", crs="EPSG:2994+6360", units_m=(FOOT_M, FOOT_M, SURVEY_FOOT_M))
    in_feet = shapely.transform(town.plan(town.HOUSES["east"]), lambda xy: xy / FOOT_M)
    town.build_town(out, tiles, town.write_footprints(tmp_path / "f.gpkg", [in_feet], "EPSG:2994", id=["east"]))
    (row,) = town.query(out, "SELECT footprint_area_m2, height_m, ST_AsWKB(geometry) FROM buildings")
    assert row[:2] == pytest.approx((96, 9), abs=0.1)
    assert shapely.from_wkb(row[2]).hausdorff_distance(in_feet) < 1e-6
    header, features = town.exported(out)
    (solid,) = solids(header, features["east"])
    np.testing.assert_allclose(solid.vertices.max(axis=0), (*in_feet.bounds[2:], 10 / SURVEY_FOOT_M), rtol=0, atol=0.2)


def test_a_moved_city_opens_in_the_plain_client_from_anywhere(tiles, out, tmp_path):
    town.build_town(out, tiles)
    moved = shutil.move(out, tmp_path / "elsewhere")
    code = "import duckdb, sys; print(duckdb.connect(sys.argv[1]).sql('SELECT count(*) FROM buildings').fetchall())"
    assert (
        subprocess.check_output([sys.executable, "-c", code, moved / "city.duckdb"], cwd="/", text=True) == "[(4,)]\n"
    )
    assert town.made(town.build_town(moved, tiles)) == {}


def test_an_open_client_stops_neither_a_run_nor_a_query(tiles, footprints, out, capsys):
    town.build_town(out, tiles)
    code = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1]); c.execute('CREATE TABLE mine AS SELECT 1');"
        "print(flush=True); input(); print(c.sql('SELECT count(*) FROM buildings').fetchall())"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, out / "city.duckdb"], **pipes) as client:
        client.stdout.readline()
        assert main(["sql", str(out), "SELECT count(*) AS n FROM buildings", "--format", "csv"]) == 0
        town.build_town(out, tiles, footprints)
        assert client.communicate("\n")[0] == "[(4,)]\n"
    assert capsys.readouterr().out == "n\n4\n"
    assert town.query(out, "SELECT min(building_id) FROM buildings") == [("border",)]


def test_sql_prints_each_format(city, capsys):
    def printed(*options):
        sql = "SELECT building_id, 1.5 AS x, geometry FROM buildings WHERE building_id = 'east'"
        assert main(["sql", str(city), sql, *options]) == 0
        return capsys.readouterr().out

    (row,) = json.loads(printed("--format", "json"))
    assert (row["building_id"], row["x"], shapely.from_wkt(row["geometry"]).area) == ("east", 1.5, 96)
    assert printed("--format", "csv").startswith('building_id,x,geometry\neast,1.5,"POLYGON ((')
    assert "POLYGON" in printed()
    assert main(["sql", str(city), "DROP VIEW tiles"]) == 2
    assert "read-only" in capsys.readouterr().err
