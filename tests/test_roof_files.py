"""Single roofs: reading clouds, the wireframe command, and the Python API."""

import subprocess
import sys
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import roofwright
from roofwright import RoofwrightError, Wireframe, read_roof_cloud, reconstruct_building, write_wireframe
from roofwright.cli import main
from roofwright.geometry.wireframe_score import score_wireframe
from roofwright.io.obj import read_wireframe

ORIGIN = np.array([534_900.0, 6_580_400.0, 30.0])
PLAN = np.mgrid[0.125:12:0.25, 0.125:8:0.25].reshape(2, -1).T
ROOF = (np.column_stack([PLAN, 9 - 0.75 * np.abs(PLAN[:, 1] - 4)]) + ORIGIN).round(3)
TRUTH = Wireframe(
    np.array([[x, y, z] for x in (0, 12) for y, z in ((0, 6), (4, 9), (8, 6))]) + ORIGIN,
    np.array([[0, 1], [1, 2], [3, 4], [4, 5], [0, 3], [1, 4], [2, 5]]),
    np.array([4, 4, 4, 4, 3, 0, 3], np.uint8),
)
clouds = arrays(np.int64, st.tuples(st.integers(1, 6), st.just(3)), elements=st.integers(-(10**9), 10**9)).map(
    lambda millimetres: millimetres / 1000
)


def write_ply(path, points, form="binary_little_endian", kind="double", count=None):
    header = f"ply\nformat {form} 1.0\ncomment a roof\nelement vertex {count or len(points)}\nproperty uchar red\n"
    header += "".join(f"property {kind} {axis}\n" for axis in "xyz") + "element face 0\nproperty list uchar int v\n"
    code = (">" if "big" in form else "<") + ("f8" if kind == "double" else "f4")
    rows = np.array([(7, *point) for point in points], [("red", "u1"), *((axis, code) for axis in "xyz")])
    body = "".join(f"7 {x} {y} {z}\n" for x, y, z in points).encode() if form == "ascii" else rows.tobytes()
    path.write_bytes(f"{header}end_header\n".encode() + body)


def write_las(path, points, classes, crs=None):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.offsets, header.scales = points[0].round(), np.full(3, 0.001)
    if crs:
        header.add_crs(pyproj.CRS(crs))
    cloud = laspy.LasData(header)
    cloud.xyz, cloud.classification = points, classes
    cloud.write(path)


@given(
    clouds,
    st.sampled_from(
        [(" ", "."), ("\t", "."), (",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), (" ", ",")]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from([[], ["Dach Süd 2024"], ["X", "Y", "Z", "R"], ["//X", "Y", "Z", "R"]]),
)
def test_text_in_any_dress_gives_its_points(tmp_path_factory, points, marks, encoding, newline, heading):
    (separator, decimal), path = marks, tmp_path_factory.mktemp("text") / "roof.XYZ"
    rows = [heading, *([f"{value:.3f}".replace(".", decimal) for value in point] + ["255"] for point in points)]
    path.write_bytes(newline.join(map(separator.join, rows)).encode(encoding))
    assert read_roof_cloud(path) == pytest.approx(points, abs=1e-9)


def test_a_header_says_which_columns_are_which(tmp_path):
    (tmp_path / "roof.csv").write_text('name,"Z (m)",Easting,Northing\na,3,1,2\nb,6,4,5\n')
    assert read_roof_cloud(tmp_path / "roof.csv").tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.xyz", b"1 2 3\n4 five 6\n", "line 2"),
        ("a.xyz", b"1 2 3 9\n4 6 9\n", "line 2"),
        ("a.csv", b"1,5.5,6.5,7.5\n2,5.6,6.5,7.5\n3,5.7,6.5,7.5\n", "counts the rows"),
        ("a.csv", b"z,x,y\nn/a,2,3\n4,5,6\n", "line 2"),
        ("a.csv", b"x , y , z\n1,2,3\n#N/A,5,6\n", "line 3"),
        ("a.xyz", b"n/a 2 3\n4 5 6\n", "line 1"),
        ("a.csv", b"x,y,z\n534,908.4,6,580,425.2,38.8\n", "thousands"),
        ("a.xyz", b"", "no row holds"),
        ("a.xyz", b"LASF\0\0\x01", "binary"),
        ("a.ply", b"1 2 3", "no PLY header"),
        ("a.laz", b"1 2 3", "damaged"),
        ("a.e57", b"", "no known kind"),
    ],
)
def test_a_bad_cloud_is_refused_by_name(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RoofwrightError, match=f"{name}.*{cause}"):
        read_roof_cloud(tmp_path / name)


@given(clouds, st.sampled_from(["ascii", "binary_little_endian", "binary_big_endian"]))
def test_ply_gives_its_points(tmp_path_factory, points, form):
    path = tmp_path_factory.mktemp("ply") / "roof.ply"
    write_ply(path, points, form)
    assert np.array_equal(read_roof_cloud(path), points)


@pytest.mark.parametrize(("options", "cause"), [({"count": 10**12}, "ends after"), ({"kind": "float"}, "precision")])
def test_ply_that_lost_points_or_digits_is_refused(tmp_path, options, cause):
    write_ply(tmp_path / "roof.ply", ROOF, **options)
    with pytest.raises(RoofwrightError, match=cause):
        read_roof_cloud(tmp_path / "roof.ply")


def test_obj_keeps_corners_edges_and_kinds(tmp_path):
    write_wireframe(tmp_path / "roof.obj", TRUTH)
    read = read_wireframe(tmp_path / "roof.obj")
    assert np.array_equal(read.corners, TRUTH.corners)
    assert sorted(zip(read.edges.tolist(), read.kinds, strict=True)) == sorted(
        zip(TRUTH.edges.tolist(), TRUTH.kinds, strict=True)
    )


def test_obj_chains_and_backward_indices(tmp_path):
    (tmp_path / "roof.obj").write_text("v 0 0 0\nv 1 0 0 # east\nv 1 1 0\nl 1 2 -1\nl 2/2 1/1\n")
    assert read_wireframe(tmp_path / "roof.obj").edges.tolist() == [[0, 1], [1, 2]]


@given(
    st.lists(st.lists(st.sampled_from(["v", "l", "f", "g", "1", "2", "-3", "0", "nan", "x"]), max_size=5), max_size=8)
)
def test_any_obj_is_read_whole_or_refused(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("obj") / "roof.obj"
    path.write_text("v 0 0 0\nv 1 0 0\n" + "\n".join(map(" ".join, rows)))
    try:
        read = read_wireframe(path)
    except RoofwrightError:
        return
    assert np.isfinite(read.corners[read.edges]).all()
    assert (read.edges >= 0).all()


def test_the_command_draws_each_kind_of_file_and_goes_on_past_a_bad_one(tmp_path, capsys):
    folder, foot_m = tmp_path / "in", 1200 / 3937
    folder.mkdir()
    np.savetxt(folder / "text.xyz", ROOF, fmt="%.3f")
    write_ply(folder / "mesh.ply", ROOF)
    write_las(folder / "metres.laz", np.vstack([ROOF, ROOF + np.array([9, 0, -6])]), np.repeat([6, 2], len(ROOF)))
    write_las(folder / "feet.las", ROOF / foot_m, np.ones(len(ROOF), int), "EPSG:2263")
    (folder / "bad.xyz").write_text("no points")
    assert main(["wireframe", str(folder), "--method", "planes", "--out", str(tmp_path / "out")]) == 1
    assert "bad.xyz" in capsys.readouterr().err
    for name, unit_m in {"text": 1, "mesh": 1, "metres": 1, "feet": foot_m}.items():
        drawn = read_wireframe(tmp_path / "out" / f"{name}.obj")
        assert (
            score_wireframe(Wireframe(drawn.corners * unit_m, drawn.edges, drawn.kinds), TRUTH, 0.25).figures()[
                "edge_f1"
            ]
            == 1
        )


def test_two_clouds_of_one_name_are_refused_before_anything_is_written(tmp_path):
    for name in ("roof.xyz", "roof.ply"):
        (tmp_path / name).touch()
    assert main(["wireframe", str(tmp_path), "--out", str(tmp_path / "out")]) == 2
    assert not (tmp_path / "out").exists()


def test_real_roofs_with_no_outline(real_data, tmp_path):
    assert main(["wireframe", str(real_data / "building3d/xyz"), "--method", "planes", "--out", str(tmp_path)]) == 0
    truths = sorted((real_data / "building3d/wireframe").glob("*.obj"))
    scores = [score_wireframe(read_wireframe(tmp_path / path.name), read_wireframe(path)) for path in truths]
    assert sum(scores[1:], scores[0]).figures()["edge_f1"] >= 0.72


def test_the_api_with_a_footprint_and_ground():
    footprint = shapely.box(*ORIGIN[:2], *(ORIGIN[:2] + np.array([12, 8])))
    result = reconstruct_building(ROOF.tolist(), footprint=footprint, ground_z=30, lods=["1.2", "2.2"])
    assert (result.status, list(result.solids), len(result.solid.faces)) == ("ok", ["1.2", "2.2"], 7)
    assert result.attributes.volume_m3 == pytest.approx(720, abs=0.1)


def test_the_api_invents_no_height_without_ground():
    attributes = reconstruct_building(ROOF).attributes
    assert (attributes.ground_z, attributes.height_m, attributes.volume_m3) == (None, None, None)
    assert attributes.ridge_z == pytest.approx(39, abs=0.01)


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        (PLAN, {}, "shape"),
        ([[0, 0, np.nan]], {}, "NaN"),
        (np.vstack([ROOF, [0, 0, 0]]), {}, "one building"),
        (ROOF, {"footprint": "POLYGON"}, "shapely"),
        (ROOF, {"lods": ["3"]}, "LoD"),
        (ROOF, {"detail": 2}, "detail"),
    ],
)
def test_the_api_refuses_bad_arguments(points, options, cause):
    with pytest.raises(RoofwrightError, match=cause):
        reconstruct_building(points, **options)


def test_the_example_in_the_manual(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[1] / "docs/python.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(page.split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out == "ok gable 720\n"
    assert len(read_wireframe(tmp_path / "house.obj").edges) == 7


def test_the_api_loads_no_pipeline():
    names = sorted(set(roofwright.__all__) - {"compare_cities", "Comparison"})  # which read cities' databases
    code = f"from roofwright import {', '.join(names)}; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "roofwright.api" in loaded
    assert not {"dagster", "duckdb", "distributed", "open3d"} & set(loaded)
