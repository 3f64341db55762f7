import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct

from roofwright.cloud import Cloud
from roofwright.errors import RoofwrightError
from roofwright.io import las
from roofwright.stages.inputs import name_tiles, plan_city
from roofwright.store import points
from roofwright.store.manifest import Recipe
from tests.city import town

FOOT_M, SURVEY_FOOT_M = 0.3048, 1200 / 3937
FEW = np.array([[1000.0, 2000, 30], [1001, 2001, 31], [1002, 2002, 32], [1003, 2003, 33], [1004, 2004, 34]])


def read(path):
    chunks = list(las.read_chunks(path, las.read_header(path).reference().units_m))
    return points.joined([cloud for cloud, _ in chunks]), sum(dropped for _, dropped in chunks)


def geo_keys(keys):
    directory = GeoKeyDirectoryVlr()
    directory.geo_keys = [GeoKeyEntryStruct(key, 0, 1, value) for key, value in keys.items()]
    directory.geo_keys_header.number_of_keys = len(keys)
    return directory


def test_noise_and_withheld_points_are_dropped_and_overlap_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(las, "CHUNK_POINTS", 2)
    flags = {"withheld": [0, 0, 1, 0, 0], "overlap": [0, 0, 0, 1, 0]}
    cloud, dropped = read(town.write_las(tmp_path / "a.laz", FEW, [7, 18, 6, 6, 12], **flags))
    assert (cloud.xyz.tolist(), cloud.classes.tolist(), dropped) == (FEW[3:].tolist(), [6, 12], 3)


@pytest.mark.parametrize(
    ("options", "units_m"),
    [
        ({"crs": "EPSG:2994"}, (FOOT_M, FOOT_M, FOOT_M)),
        ({"crs": "EPSG:2994+6360"}, (FOOT_M, FOOT_M, SURVEY_FOOT_M)),
        ({"crs": "EPSG:2991+6360"}, (1, 1, SURVEY_FOOT_M)),
        ({"crs": None, "version": "1.2", "vlrs": [geo_keys({3072: 2994, 4099: 9001})]}, (FOOT_M, FOOT_M, 1)),
        ({"crs": None, "version": "1.2", "vlrs": [geo_keys({3072: 2991, 4096: 6360})]}, (1, 1, SURVEY_FOOT_M)),
        ({"crs": None, "version": "1.2", "vlrs": [geo_keys({3072: 26995, 3076: 9003})]}, (SURVEY_FOOT_M,) * 3),
    ],
)
def test_points_come_in_metres(tmp_path, options, units_m):
    cloud, _ = read(town.write_las(tmp_path / "a.las", FEW, [2] * 5, **options))
    np.testing.assert_allclose(cloud.xyz, FEW * units_m, rtol=0, atol=6e-5)


@pytest.mark.parametrize("name", ["cut.las", "cut.laz"])
@pytest.mark.parametrize("lost_bytes", [30, 31, 3000, 10**9])
def test_a_file_cut_short_is_refused_by_name(tmp_path, name, lost_bytes):
    path = town.write_las(tmp_path / name, *town.scan())
    path.write_bytes(path.read_bytes()[:-lost_bytes])
    with pytest.raises(RoofwrightError, match=f"{name}.*again"):
        read(path)


def test_every_real_format_is_read_or_refused_by_name(real_data):
    refused = {}
    for path in sorted((real_data / "formats").rglob("*.la[sz]")):
        try:
            reference = plan_city(Recipe((str(path),))).reference
            count = sum(len(cloud) + dropped for cloud, dropped in las.read_chunks(path, reference.units_m))
        except RoofwrightError as error:
            refused[path.name] = str(error)
        else:
            assert count == len(laspy.read(path).points)
    in_degrees = {"laspy_simple1_4.las", "pdal_epsg_4326.las"}
    assert set(refused) == {*in_degrees, "pdal_simple-laszip-compressor-version-1.2r0.laz"}
    assert all(name in message for name, message in refused.items())


def test_tiles_without_a_crs_get_one_warning_between_them(tmp_path, caplog):
    recipe = Recipe((str(town.write_tiles(tmp_path, crs=None)),))
    assert plan_city(recipe).reference.epsg is None
    assert ["--crs" in message for message in caplog.messages] == [True]
    caplog.clear()
    assert plan_city(Recipe(recipe.inputs, crs="EPSG:7415")).reference.epsg == 7415
    assert not caplog.messages


def test_the_fullest_of_agreeing_crss_is_the_citys(tmp_path):
    for name, crs in {"a": None, "b": "EPSG:28992", "c": "EPSG:7415"}.items():
        town.write_las(tmp_path / f"{name}.las", FEW, [2] * 5, crs)
    assert plan_city(Recipe((str(tmp_path),))).reference.epsg == 7415


def test_tiles_in_different_crss_are_refused_with_the_list(tmp_path):
    town.write_las(tmp_path / "a.las", FEW, [2] * 5, "EPSG:2154")
    town.write_las(tmp_path / "b.las", FEW, [2] * 5, "EPSG:7415")
    with pytest.raises(RoofwrightError, match=r"EPSG:7415.*b\.las.*EPSG:2154.*a\.las"):
        plan_city(Recipe((str(tmp_path),)))


def test_tiles_are_found_in_any_case_and_depth_and_named_apart(tmp_path):
    for name in ("A.LAZ", "north/b.las", "south/b.las", "Zoë's [new], tile.copc.laz"):
        town.write_las(tmp_path / name, FEW, [2] * 5)
    for stray in ("notes.txt", "._A.LAZ"):
        (tmp_path / stray).write_text("not a tile")
    tiles = plan_city(Recipe((str(tmp_path), str(tmp_path / "A.LAZ")))).tiles
    assert list(tiles) == ["A", "Zoë_s_new_tile", "north_b", "south_b"]
    assert len(name_tiles([tmp_path / "c.las", tmp_path / "c.laz", tmp_path / "C.las"])) == 3


@given(st.integers(0, 9), st.lists(st.floats(-10, 110), min_size=4, max_size=4))
def test_a_window_holds_exactly_the_points_inside_it(tmp_path_factory, seed, edges):
    xyz = np.random.default_rng(seed).uniform(0, 100, (3 * points.GROUP_POINTS, 3))
    marks = xyz[:, 2].astype(np.uint8)
    path = tmp_path_factory.getbasetemp() / f"window{seed}.parquet"
    if not path.exists():
        points.write_points(path, Cloud(xyz, marks, marks, marks))
    low, high = np.sort(np.reshape(edges, (2, 2)), axis=0)
    found = points.read_points(path, (*low, *high))
    inside = ((xyz[:, :2] >= low) & (xyz[:, :2] <= high)).all(axis=1)
    assert np.array_equal(np.sort(found.xyz, axis=0), np.sort(xyz[inside], axis=0))
    assert np.array_equal(found.classes, found.xyz[:, 2].astype(np.uint8))
