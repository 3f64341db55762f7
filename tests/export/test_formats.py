"""Each format, read back by a program that shares no code with its writer."""

import datetime as dt
import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from urllib.parse import unquote

import geopandas
import geoparquet_validator
import numpy as np
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely
import tinyobjloader
import trimesh
from citysmith.schema import validate_schema
from lxml import etree

from roofwright.geometry.wireframe import EDGE_KINDS
from roofwright.io.obj import read_wireframe
from tests.support import odd_town as odd
from tests.support import town
from tests.support.odd_town import assert_same_corners, column, export, true_corners

SURFACES = {"GroundSurface", "WallSurface", "RoofSurface"}
NOTE_TEXT = odd.COLUMNS[odd.NOTE][0]


def assert_true_to_the_city(city, faces_by_id, outlines=odd.UNBUILT):
    """Faces are lists of rings in metres. Those of an outline lie on the ground and look up."""
    corners, volumes = true_corners(city), column(city, "volume_m3")
    assert sorted(faces_by_id) == sorted([*odd.BUILT, *outlines])
    for name in outlines:
        odd.assert_is_outline(faces_by_id.pop(name), name)
    for name, faces in faces_by_id.items():
        assert_same_corners(np.vstack([ring for face in faces for ring in face]), corners[name])
        assert odd.volume(faces) == pytest.approx(volumes[name], rel=1e-4)


def faces_of(multipolygon, units_m):
    rings = map(shapely.get_rings, multipolygon.geoms)
    return [[shapely.get_coordinates(ring, include_z=True) * units_m for ring in face] for face in rings]


def plan_code(crs):
    crs = pyproj.CRS(crs)
    return crs.to_epsg() or crs.sub_crs_list[0].to_epsg()


def test_the_town_has_what_these_tests_are_about(city):
    assert column(city, "status")[odd.SHED] == "fallback"
    holes = town.query(city, "SELECT ST_AsWKB(geometry) FROM roof_faces WHERE building_id LIKE 'O''B%'")
    assert any(shapely.from_wkb(wkb).interiors for (wkb,) in holes)


def test_a_whole_sequence_is_the_one_that_the_run_wrote(any_city, tmp_path):
    city, *_ = any_city
    assert export(city, tmp_path / "a.jsonl").read_bytes() == (city / "exports" / "city.city.jsonl").read_bytes()


@pytest.mark.parametrize("name", ["a.city.json", "a.city.jsonl"])
def test_cjio_reads_cityjson(any_city, tmp_path, name):
    city, units_m, epsg = any_city
    path = export(city, tmp_path / name)
    cjio = [Path(sys.executable).with_name("cjio"), "stdin" if name.endswith("l") else path]
    subprocess.run([*cjio, "save", tmp_path / "read.json"], input=path.read_bytes(), check=True, capture_output=True)
    model = json.loads((tmp_path / "read.json").read_text(encoding="utf-8"))
    transform = json.loads(path.read_bytes().splitlines()[0])["transform"]  # cjio prints it with too few digits
    vertices = (np.multiply(model["vertices"], transform["scale"]) + transform["translate"]) * units_m
    objects, faces = model["CityObjects"], {}
    for name, member in objects.items():
        if name in odd.UNBUILT:
            (geometry,) = member["geometry"]
            assert (geometry["type"], geometry["lod"], member["attributes"]["status"]) == (
                "MultiSurface",
                "0",
                "no_points",
            )
            faces[name] = [[vertices[ring] for ring in face] for face in geometry["boundaries"]]
        elif geometry := member.get("geometry"):
            assert {surface["type"] for surface in geometry[-1]["semantics"]["surfaces"]} == SURFACES
            owner = member.get("parents", [name])[0]
            faces.setdefault(owner, []).extend([vertices[r] for r in face] for face in geometry[-1]["boundaries"][0])
    assert_true_to_the_city(city, faces)
    assert model["metadata"]["referenceSystem"].endswith(f"/{epsg}")
    given = {odd.NOTE: NOTE_TEXT, "postcode": "01234", "number": 2**53 + 1, "built": "1901-02-03", "listed": True}
    assert given.items() <= objects[odd.ZEROS]["attributes"].items()


def test_citygml_follows_the_official_schemas(any_city, tmp_path):
    city, units_m, epsg = any_city
    path = export(city, tmp_path / "a.gml")
    report = validate_schema(str(path))
    assert (report.checked, report.valid, report.messages) == (True, True, [])
    root = etree.parse(path).getroot()
    polygons = {f"#{each.get('{http://www.opengis.net/gml}id')}": each for each in root.iter("{*}Polygon")}
    buildings, faces = {each.findtext("{*}name"): each for each in root.iter("{*}Building")}, {}
    for name, building in buildings.items():
        linked = [polygons[link] for link in building.xpath(".//bldg:lod2Solid//@xlink:href", namespaces=root.nsmap)]
        kinds = {etree.QName(each.xpath("../../../..")[0]).localname for each in linked}
        assert kinds == (set() if name in (odd.SHED, *odd.UNBUILT) else SURFACES)
        assert len(building.findall("{*}lod0FootPrint")) == (name in odd.UNBUILT)
        faces[name] = [
            [np.array(ring.text.split(), float).reshape(-1, 3) * units_m for ring in polygon.iter("{*}posList")]
            for polygon in linked or building.iter("{*}Polygon")
        ]
    assert_true_to_the_city(city, faces)
    house = buildings[odd.ZEROS]
    values = {each.get("name"): each.findtext("{*}value") for each in house}
    assert (values[odd.NOTE], values["postcode"], values["number"]) == (NOTE_TEXT, "01234", str(2**53 + 1))
    kinds = {each.get("name"): etree.QName(each).localname for each in buildings[odd.QUOTED]}
    assert (kinds["point_count"], kinds["number"]) == ("intAttribute", "stringAttribute")  # as one passes 32 bits
    assert (house.findtext("{*}roofType"), len(house.findall("{*}lod1Solid"))) == ("1030", 1)
    slopes = house.xpath(".//bldg:RoofSurface/*[@name='slope_deg']/*/text()", namespaces=root.nsmap)
    assert list(map(float, slopes)) == pytest.approx([45, 45], abs=1)
    assert len(buildings[odd.MARKUP].findall(".//{*}BuildingPart")) == 2
    crs = pyproj.CRS(root.find(".//{*}Envelope").get("srsName"))
    assert (plan_code(crs), crs.axis_info[2].unit_conversion_factor) == (epsg, pytest.approx(units_m[2], rel=1e-9))


def test_geopandas_reads_geopackage(any_city, tmp_path):
    city, units_m, epsg = any_city
    path = export(city, tmp_path / "a.gpkg")
    layers = {name: geopandas.read_file(path, layer=name) for name, _ in pyogrio.list_layers(path)}
    assert {plan_code(layer.crs) for layer in layers.values()} == {epsg}
    buildings = layers["buildings"].set_index("building_id")
    assert_true_to_the_city(city, {name: faces_of(shape, units_m) for name, shape in buildings.geometry.items()})
    house = buildings.loc[odd.ZEROS]
    assert list(house[[odd.NOTE, "postcode", "number", "fid"]]) == [NOTE_TEXT, "01234", 2**53 + 1, "mine"]
    areas_m2 = layers["outlines"].set_index("building_id").area * units_m[0] ** 2
    assert dict(areas_m2) == pytest.approx({name: plan.area for name, plan in odd.PLANS.items()})
    assert list(buildings.loc[odd.UNBUILT].status) == ["no_points"] * 2
    assert sorted(set(layers["surfaces"].building_id)) == odd.BUILT
    surfaces = layers["surfaces"].query("building_id == '007'")
    assert Counter(surfaces.surface) == {"GroundSurface": 1, "WallSurface": 4, "RoofSurface": 2}
    roofs = surfaces.query("surface == 'RoofSurface'")
    assert list(abs(roofs.azimuth_deg - 180) < 1) == list(roofs.centroid.y < house.geometry.envelope.centroid.y)
    assert [(len(layers["wireframe_edges"]),)] == town.query(city, "SELECT count(*) FROM wireframe_edges")
    assert layers["wireframe_edges"].has_z.all()


def test_geoparquet_passes_its_validator_and_geopandas(any_city, tmp_path):
    city, units_m, epsg = any_city
    path = export(city, tmp_path / "a.parquet")
    report = geoparquet_validator.check(str(path))
    assert geoparquet_validator.conformant(report, "core")
    assert geoparquet_validator.conformant(report, "covering")
    buildings = geopandas.read_parquet(path).set_index("building_id")
    assert plan_code(buildings.crs) == plan_code(buildings["outline_"].crs) == epsg
    assert_true_to_the_city(city, {name: faces_of(shape, units_m) for name, shape in buildings.geometry.items()})
    house = buildings.loc[odd.ZEROS]
    assert list(house[[odd.NOTE, "outline", "built"]]) == [NOTE_TEXT, "mine", dt.date(1901, 2, 3)]
    for face, surface in zip(faces_of(house.geometry, units_m), house.surfaces, strict=True):
        assert (surface["surface"] == "RoofSurface") == (face[0][:, 2].min() > town.EAVE_Z - 1)
    east = np.divide(odd.PLANS[odd.FORMULA].bounds, units_m[0])
    assert list(geopandas.read_parquet(path, bbox=tuple(east)).building_id) == [odd.FORMULA]
    assert pq.ParquetFile(path).num_row_groups == 4
    assert list(buildings.surfaces[odd.BARE]) == [{"surface": "GroundSurface", "slope_deg": None, "azimuth_deg": None}]


def read_obj(path):
    reader = tinyobjloader.ObjReader()
    assert reader.ParseFromFile(str(path)), reader.Error()
    assert not reader.Warning()
    return np.reshape(reader.GetAttrib().vertices, (-1, 3)), reader.GetShapes(), reader.GetMaterials()


@pytest.mark.parametrize("local", [False, True])
def test_tinyobjloader_reads_obj(any_city, tmp_path, local):
    city, units_m, epsg = any_city
    path = export(city, tmp_path / "my city.obj", *["--local"] * local)
    vertices, shapes, materials = read_obj(path)
    comments = dict(line[2:].split(" ", 1) for line in path.read_text("utf-8").splitlines() if line[0] == "#")
    assert comments["crs"] == f"EPSG:{epsg}"
    if local:
        assert np.abs(vertices).max() < 100
        vertices = vertices / units_m + np.array(comments["origin"].split(), float)
    faces = {}
    for shape in shapes:
        triangles = np.reshape([index.vertex_index for index in shape.mesh.indices], (-1, 3))
        assert trimesh.Trimesh(vertices, triangles, process=False).is_watertight
        kinds = np.array([materials[number].name for number in shape.mesh.material_ids])
        assert set(kinds) == SURFACES
        assert np.ptp(vertices[triangles[kinds == "GroundSurface"], 2]) == 0
        faces[unquote(shape.name)] = vertices[triangles][:, None] * units_m
    assert_true_to_the_city(city, faces, outlines=[])


def test_tinyobjloader_reads_wireframes(any_city, tmp_path):
    city, units_m, _ = any_city
    path = export(city, tmp_path / "edges.obj", "--format", "wireframe")
    # This reader drops a group that holds only lines, so it is given the objects alone.
    (tmp_path / "objects.obj").write_bytes(re.sub(rb"(?m)^g \w+\n", b"", path.read_bytes()))
    vertices, shapes, _ = read_obj(tmp_path / "objects.obj")
    corners, lengths_m = true_corners(city), {}
    for shape in shapes:
        ends = vertices[np.reshape([index.vertex_index for index in shape.lines.indices], (-1, 2))] * units_m
        gaps_m = np.linalg.norm(ends.reshape(-1, 1, 3) - corners[unquote(shape.name)], axis=2)
        assert gaps_m.min(axis=1).max() < 1e-5
        lengths_m[unquote(shape.name)] = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum()
    true = town.query(city, "SELECT building_id, sum(length_m) FROM wireframe_edges GROUP BY ALL")
    assert lengths_m == pytest.approx(dict(true), abs=1e-4)
    kinds = Counter(EDGE_KINDS[kind] for kind in read_wireframe(path).kinds)
    assert kinds == dict(town.query(city, "SELECT kind, count(*) FROM wireframe_edges GROUP BY ALL"))


def test_trimesh_reads_glb(any_city, tmp_path):
    city, units_m, epsg = any_city
    path = export(city, tmp_path / "a.glb")
    document, _ = odd.read_glb(path)
    trimesh.exchange.gltf.validate(document)
    scene, faces = trimesh.load_scene(path, process=False), {}
    assert plan_code(scene.metadata["wkt"]) == epsg
    origin_m = np.multiply(scene.metadata["origin"], units_m)
    for node in scene.graph.nodes_geometry:
        transform, geometry = scene.graph[node]
        mesh = scene.geometry[geometry].copy().apply_transform(transform)
        x, up, south = mesh.triangles.T
        assert mesh.visual.material.name in SURFACES
        name = node if node in odd.UNBUILT else scene.graph.transforms.parents[node]
        is_floor = mesh.visual.material.name == "GroundSurface" and name in odd.BUILT
        assert np.allclose(mesh.face_normals[:, 1], -1) == is_floor
        triangles = np.transpose([x, -south, up]) + origin_m
        faces.setdefault(name, []).extend(triangles[:, None])
    assert_true_to_the_city(city, faces)
    (house,) = [node["extras"] for node in document["nodes"] if node["name"] == odd.ZEROS]
    assert (house["building_id"], house["roof_type"], house[odd.NOTE]) == ("007", "gable", NOTE_TEXT)
