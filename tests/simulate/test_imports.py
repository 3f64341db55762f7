import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roofwright.errors import RoofwrightError
from roofwright.geometry.polygons import UnusableShape
from roofwright.geometry.repair import repaired
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE, Solid
from roofwright.geometry.wireframe import EAVE, Wireframe
from roofwright.io.shapes import read_models, shape_files
from roofwright.simulate.generator import placed
from roofwright.simulate.labels import simplified, true_wireframe
from roofwright.simulate.shape import generate_shape, solid_shape
from tests.simulate.houses import FLAT, HIP, cityjson, house, triangulated_obj, volume_m3, written

GML = """<?xml version="1.0" encoding="{encoding}"?>
<CityModel xmlns="http://www.opengis.net/citygml/2.0" xmlns:b="http://www.opengis.net/citygml/building/2.0"
  xmlns:gml="http://www.opengis.net/gml" xmlns:xlink="http://www.w3.org/1999/xlink">
<cityObjectMember><b:Building gml:id="Zürich">{body}</b:Building></cityObjectMember></CityModel>"""


def gml_surfaces(solid):
    polygons = []
    for number, (ring,) in enumerate(solid.faces):
        positions = " ".join(map(str, solid.vertices[ring + ring[:1]].ravel()))
        polygons.append(
            f'<b:boundedBy><b:WallSurface><b:lod2MultiSurface><gml:Polygon gml:id="p{number}"><gml:exterior>'
            f"<gml:LinearRing><gml:posList>{positions}</gml:posList></gml:LinearRing>"
            "</gml:exterior></gml:Polygon></b:lod2MultiSurface></b:WallSurface></b:boundedBy>"
        )
    return "".join(polygons)


def gml(body, encoding="UTF-8"):
    return GML.format(body=body, encoding=encoding)


def gml_solid(count):
    return (
        "<b:lod2Solid>" + "".join(f'<gml:surfaceMember xlink:href="#p{n}"/>' for n in range(count)) + "</b:lod2Solid>"
    )


def sequence(solids):
    header = cityjson({})
    features = [cityjson({name: solid}) | {"type": "CityJSONFeature", "id": name} for name, solid in solids.items()]
    return "\n".join(map(json.dumps, [header, *features])) + "\n\n"


def only_solid(path):
    (model,) = read_models(path)
    return repaired(model.polygons)


FILES = {
    "a.city.json": lambda _: json.dumps(cityjson({"Zürich": house()}), ensure_ascii=False),
    "a.city.jsonl": lambda _: sequence({"Zürich": house()}),
    "surfaces.gml": lambda encoding: gml(gml_surfaces(house()), encoding),
    "linked.gml": lambda encoding: gml(gml_solid(7) + gml_surfaces(house()), encoding),
    "A.OBJ": lambda _: "# Zürich\n" + triangulated_obj(house()),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("codec", "declared"), [("utf-8", "UTF-8"), ("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16")])
def test_every_format_gives_the_same_house(tmp_path, name, codec, declared):
    (tmp_path / name).write_text(FILES[name](declared), encoding=codec, newline="\r\n")
    solid = only_solid(tmp_path / name)
    assert volume_m3(solid) == pytest.approx(270)
    assert Counter(solid.surfaces.tolist()) == {0: 1, 1: 4, 2: 2}
    assert len(solid.vertices) == 10


@given(st.integers(0, 10_000), st.randoms(use_true_random=True))
def test_shuffled_flipped_triangles_merge_into_the_true_wireframe(tmp_path_factory, index, random):
    shape = generate_shape(3, index)
    rows = triangulated_obj(shape.solid).splitlines()
    faces = [row if random.random() < 0.5 else "f " + " ".join(row.split()[:0:-1]) for row in rows if row[0] == "f"]
    random.shuffle(faces)
    path = written(tmp_path_factory.mktemp("obj") / "a.obj", "\n".join([row for row in rows if row[0] == "v"] + faces))
    solid = only_solid(path)
    assert volume_m3(solid) == pytest.approx(volume_m3(shape.solid), rel=1e-3)
    wireframe = true_wireframe(solid)
    assert len(wireframe.edges) == len(shape.wireframe.edges)
    assert sorted(wireframe.corners.round(4).tolist()) == sorted(shape.wireframe.corners.round(4).tolist())


def test_jogs_and_kinks_leave_the_label_and_true_corners_stay():
    outline = [(0, 0), (4, 0), (4, 0.04), (10, 0), (10, 6), (6, 6.03), (3, 6), (3, 6.4), (0, 6.4)]
    ring = np.column_stack([np.arange(9), np.roll(np.arange(9), -1)])
    clean = simplified(Wireframe(np.column_stack([outline, np.full(9, 3.0)]), ring, np.full(9, EAVE, np.uint8)))
    assert clean.corners[:, :2].tolist() == [[0, 0], [10, 0], [10, 6], [3, 6], [3, 6.4], [0, 6.4]]
    assert np.bincount(clean.edges.ravel()).tolist() == [2] * 6


def without(solid, surface):
    kept = np.flatnonzero(solid.surfaces != surface)
    return Solid.from_faces(solid.vertices, [solid.faces[face] for face in kept], solid.surfaces[kept])


def test_a_missing_floor_is_supplied_and_a_missing_roof_is_not():
    assert volume_m3(repaired(without(house(), GROUND_SURFACE))) == pytest.approx(270)
    for profiles in (FLAT, [[(0.0, 1.0)], []] * 2):
        with pytest.raises(UnusableShape, match="open"):
            repaired(without(house(profiles), ROOF_SURFACE))


@pytest.mark.parametrize(("box", "reason"), [((0, 0, 1, 1), "too small"), ((0, 0, 300, 20), "too large")])
def test_sizes_that_teach_nothing_are_refused(box, reason):
    with pytest.raises(UnusableShape, match=reason):
        solid_shape("a", "a", "imported", house(FLAT, box))


def test_the_origin_leads_back_to_map_coordinates():
    solid = placed(house(), 0.3, (534_900.25, 6_580_400.5, 41.2))
    shape = solid_shape("a", "a", "imported", solid)
    assert np.abs(shape.solid.vertices).max() < 10
    assert shape.solid.vertices + shape.origin == pytest.approx(solid.vertices, abs=1e-6)


def test_parts_share_their_building_and_other_objects_are_passed_over(tmp_path):
    document = cityjson({"left": house(), "right": house(HIP), "box": house(), "bridge": house(), "broken": house()})
    objects = document["CityObjects"]
    for name in ("left", "right"):
        objects[name] |= {"type": "BuildingPart", "parents": ["whole"]}
    objects["whole"] = {"type": "Building", "children": ["left", "right"]}
    objects["box"]["geometry"][0]["lod"] = 1
    objects["bridge"]["type"] = "Bridge"
    objects["broken"]["geometry"][0]["boundaries"][0][0][0][0] = 9999
    assert [(m.name, m.building, m.problem) for m in read_models(written(tmp_path / "a.json", document))] == [
        ("left", "whole", None),
        ("right", "whole", None),
        ("box", "box", "no LoD2 geometry"),
        ("broken", "broken", "damaged geometry"),
    ]


def test_citygml_parts_are_shapes_and_installations_are_not(tmp_path):
    chimney = f"<b:BuildingInstallation>{gml_surfaces(house(FLAT, (1, 1, 2, 2), 9))}</b:BuildingInstallation>"
    part = f'<b:consistsOfBuildingPart><b:BuildingPart gml:id="part">{gml_surfaces(house())}{chimney}</b:BuildingPart>'
    path = written(tmp_path / "a.gml", gml(part + "</b:consistsOfBuildingPart>"))
    assert [(model.name, model.building) for model in read_models(path)] == [("part", "Zürich")]
    assert volume_m3(only_solid(path)) == pytest.approx(270)


def test_a_citygml_link_to_nowhere_spoils_only_its_building(tmp_path):
    (model,) = read_models(written(tmp_path / "a.gml", gml(gml_solid(8) + gml_surfaces(house()))))
    assert model.problem == "damaged geometry"


def test_each_solid_of_a_multisolid_is_a_part(tmp_path):
    document = cityjson({"a": house(), "b": house(HIP)})
    shells = [document["CityObjects"].pop(name)["geometry"][0]["boundaries"] for name in "ab"]
    assert [model.problem for model in read_models(written(tmp_path / "a.json", document))] == [
        "a file with no buildings"
    ]
    geometry = {"type": "MultiSolid", "lod": "2", "boundaries": shells}
    document["CityObjects"]["a"] = {"type": "Building", "geometry": [geometry]}
    models = list(read_models(written(tmp_path / "a.json", document)))
    assert [(model.name, model.building) for model in models] == [("a", "a"), ("a/1", "a")]
    assert [volume_m3(repaired(model.polygons)) for model in models] == pytest.approx([270, 252])


def test_obj_groups_are_buildings_only_if_they_stand_apart(tmp_path):
    def rows(solid, group_of):
        faces = zip(solid.faces, solid.surfaces, strict=True)
        return [f"v {x} {y} {z}" for x, y, z in solid.vertices] + [
            f"g {group_of(surface)}\nf " + " ".join(str(index - 10) for index in ring) for (ring,), surface in faces
        ]

    street = rows(house(), lambda _: "one") + rows(house(box=(20, 0, 30, 6)), lambda _: "two")
    assert [model.name for model in read_models(written(tmp_path / "a.obj", "\n".join(street)))] == ["one", "two"]
    assert volume_m3(only_solid(written(tmp_path / "a.obj", "\n".join(rows(house(), str))))) == pytest.approx(270)


def test_feet_become_metres(tmp_path):
    path = written(tmp_path / "a.json", cityjson({"a": house()}, "https://www.opengis.net/def/crs/EPSG/0/2263"))
    assert volume_m3(only_solid(path)) == pytest.approx(270 * 0.3048**3, rel=1e-3)


def test_obj_objects_negative_indices_and_y_up(tmp_path):
    solid = house()
    rows = [f"v {x} {z} {-y}" for x, y, z in solid.vertices]
    rows += ["f " + " ".join(f"{index - len(solid.vertices)}//1" for index in ring) for (ring,) in solid.faces]
    models = list(read_models(written(tmp_path / "a.obj", "\n".join(["o one", *rows, "o two", *rows]))))
    assert [model.name for model in models] == ["one", "two"]
    assert repaired(models[1].polygons).vertices.max(axis=0) == pytest.approx((10, 6, 6))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", "", "not valid JSON"),
        ("a.json", '{"type": "FeatureCollection"}', 'not of type "CityJSON"'),
        ("a.json", cityjson({}) | {"vertices": [[1, 2]]}, "damaged"),
        ("a.json", cityjson({}, "EPSG:4979"), "no map projection"),
        ("a.jsonl", "", "is empty"),
        ("a.jsonl", sequence({"a": house()})[:-40], "Line 2"),
        ("a.gml", gml("")[:-9], "not well-formed"),
        ("a.xml", "<svg/>", "not <CityModel>"),
        ("a.gml", '<!DOCTYPE CityModel [<!ENTITY a "b">]><CityModel>&a;</CityModel>', "DOCTYPE"),
        ("a.obj", "v 1,5 2 3", "Line 1"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nl 1 2", "no faces"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, content, message):
    with pytest.raises(RoofwrightError, match=message) as error:
        list(read_models(written(tmp_path / name, content)))
    assert name in str(error.value)


@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=5), min_size=1, max_size=12), st.integers(0, 7))
def test_any_polygons_are_repaired_or_refused_with_a_reason(rings, kept):
    solid = house()
    faces = solid.faces[:kept] + [[ring] for ring in rings]
    try:
        volume = volume_m3(repaired(Solid.from_faces(solid.vertices, faces, [1] * len(faces))))
    except UnusableShape as reason:
        volume = len(str(reason))
    assert volume > 0


def test_paths_without_shapes_are_refused(tmp_path):
    for path, message in ((tmp_path, "holds no shapes"), (tmp_path / "a.json", "does not exist")):
        with pytest.raises(RoofwrightError, match=message):
            shape_files([path])


@pytest.mark.parametrize(
    ("name", "count", "usable"),
    [("3dbag/tile_901_trimmed.jsonl", 52, 52), ("other/EssenExample.gml", 117, 110), ("other/vienna.jsonl", 490, 460)],
)
def test_real_city_models(real_data, name, count, usable):
    models, good = list(read_models(real_data / "shapes" / name)), 0
    for model in models:
        try:
            good += bool(len(true_wireframe(repaired(model.polygons)).edges))
        except UnusableShape:
            continue
    assert len(models) == count
    assert good >= usable
