import struct
import subprocess
import sys

import laspy
import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from laspy.vlrs.known import WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList

from roofwright.errors import RoofwrightError
from roofwright.io import las
from roofwright.stages.notices import notices
from roofwright.stages.points import POINTS
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, XYZ

FORMS = [("a.las", "1.2"), ("a.las", "1.4"), ("a.laz", "1.2"), ("a.laz", "1.4")]
VERSIONS = {"1.1": range(2), "1.2": range(4), "1.3": range(6), "1.4": range(11)}
LEGACY_COUNT, COUNT, BOUNDS, RECORD_COUNT, LATE_RECORDS = 107, 247, 179, 100, 235  # bytes of the header


def patch(path, start, layout, *values):
    data = bytearray(path.read_bytes())
    struct.pack_into(layout, data, start, *values)
    path.write_bytes(data)
    return path


def recount(path, version, count):
    return patch(path, COUNT, "<Q", count) if version == "1.4" else patch(path, LEGACY_COUNT, "<I", count)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_every_version_and_point_format_with_extra_bytes_gives_the_same_points(tmp_path, name):
    for version, formats in VERSIONS.items():
        for point_format in formats:
            header = laspy.LasHeader(version=version, point_format=point_format)
            header.scales, header.offsets = [0.001] * 3, town.ORIGIN
            header.add_extra_dim(laspy.ExtraBytesParams("echo_width", "f4"))
            cloud = laspy.LasData(header)
            cloud.xyz, cloud.classification = XYZ[::20], CLASSES[::20]
            cloud.write(tmp_path / name)
            read, _ = hamlet.read(tmp_path / name)
            assert np.array_equal(read.xyz, XYZ[::20])
            assert np.array_equal(read.classes, CLASSES[::20])


def test_noise_and_withheld_points_are_dropped_and_overlap_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(las, "CHUNK_POINTS", 2)
    flags = {"withheld": [0, 0, 1, 0, 0], "overlap": [0, 0, 0, 1, 0]}
    cloud, count = hamlet.read(town.write_las(tmp_path / "a.laz", XYZ[:5], [7, 18, 6, 6, 12], **flags))
    assert (cloud.xyz.tolist(), cloud.classes.tolist(), count.dropped_count) == (XYZ[3:5].tolist(), [6, 12], 3)


def test_empty_tiles_and_one_of_a_single_point_change_nothing(tmp_path, out, clean):
    hamlet.write(tmp_path / "in/whole.laz")
    for index, (name, version) in enumerate(FORMS):
        town.write_las(tmp_path / f"in/empty{index}{name}", XYZ[:0], CLASSES[:0], None, version)
    town.write_las(tmp_path / "in/one.laz", XYZ[:1] + 500, [2])
    build = hamlet.cut(out, tmp_path / "in")
    assert [build.facts(POINTS, tile)["point_count"] for tile in build.tiles] == [0, 0, 0, 0, 1, len(XYZ)]
    assert hamlet.buildings(build) == clean


@pytest.mark.parametrize(("name", "version"), FORMS)
def test_a_file_cut_short_is_refused_by_name_before_it_is_read(tmp_path, name, version):
    whole = hamlet.write(tmp_path / name, version=version).read_bytes()
    for kept in (0, 3, 200, 400, len(whole) // 2, len(whole) - 31, len(whole) - 7):
        (tmp_path / name).write_bytes(whole[:kept])
        with pytest.raises(RoofwrightError, match=f"{name}.*again"):
            hamlet.plan(tmp_path / name)


@pytest.mark.parametrize(("name", "version"), FORMS)
def test_a_wrong_count_is_refused_by_name(tmp_path, name, version):
    xyz, classes = town.scan()  # two chunks of LAZ
    path = town.write_las(tmp_path / name, xyz, classes, version=version)
    for count in (0, 1, 50_000, len(xyz) - 900, len(xyz) - 1, len(xyz) + 1, len(xyz) + 900, 10**6):
        with pytest.raises(RoofwrightError, match=f"{name}.*{count:,}.*lasinfo -repair"):
            hamlet.read(recount(path, version, count))


def test_padding_after_the_points_is_not_taken_for_points(tmp_path):
    for padding in (bytes(512), b"written by a tool that signs its files at the end"):
        path = hamlet.write(tmp_path / "a.las")
        path.write_bytes(path.read_bytes() + padding)
        assert np.array_equal(hamlet.read(path)[0].xyz, XYZ)


@pytest.mark.parametrize(
    "bounds", [[0] * 6, [85_010, 85_000, 447_010, 447_000, 5, 0], [1, 9, 1, 9, 1, 9], [np.nan] * 6]
)
def test_wrong_bounds_are_reported_and_do_no_harm(tmp_path, out, clean, bounds):
    path = patch(hamlet.write(tmp_path / "stale.las"), BOUNDS, "<6d", *bounds)
    build = hamlet.cut(out, path)
    assert hamlet.buildings(build) == clean
    (notice,) = notices(build)
    assert "stale.las has wrong bounds" in notice
    assert hamlet.plan(path, footprints=hamlet.write_footprints(tmp_path / "f.gpkg")).footprints_stamp


@pytest.mark.parametrize(("name", "version"), FORMS)
def test_garbage_among_the_points_is_refused_by_name(tmp_path, name, version):
    path = hamlet.write(tmp_path / name, version=version)
    patch(path, path.stat().st_size // 2, "600s", np.random.default_rng(0).bytes(600))
    with pytest.raises(RoofwrightError, match=f"{name} is damaged"):
        hamlet.read(path)


def test_a_crs_after_the_points_is_read_and_its_loss_is_noticed(tmp_path):
    cloud = laspy.read(hamlet.write(tmp_path / "a.laz", crs=None))
    cloud.evlrs = VLRList([WktCoordinateSystemVlr(pyproj.CRS(town.CRS).to_wkt())])
    cloud.write(path := tmp_path / "late.laz")
    assert hamlet.plan(path).reference.epsg == 7415
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(RoofwrightError, match=r"late\.laz is cut short"):
        hamlet.plan(path)


@given(st.sampled_from(FORMS), st.integers(4, 374), st.integers(0, 255))
def test_any_wrong_byte_in_a_header_loses_no_point_unseen(tmp_path_factory, form, start, value):
    path = town.write_las(tmp_path_factory.mktemp("las") / form[0], XYZ[:200], CLASSES[:200], None, form[1])
    try:
        _, count = hamlet.read(patch(path, start, "B", value))
    except RoofwrightError as error:
        assert path.name in str(error)  # noqa: PT017
    else:
        assert count.source_count == 200


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_headers_that_claim_billions_are_refused_at_once_in_little_memory(tmp_path):
    def tiny(name, version="1.4"):
        return town.write_las(tmp_path / "in" / name, XYZ[:9], CLASSES[:9], version=version)

    paths = [recount(tiny(f"{v}{n}", v), v, 4 * 10**9 if v == "1.2" else 10**13) for n, v in FORMS]
    paths += [patch(tiny("records.las"), RECORD_COUNT, "<I", 4 * 10**9)]
    paths += [patch(tiny("late.las"), LATE_RECORDS, "<QI", paths[-1].stat().st_size - 1, 4 * 10**9)]
    for form in ("ascii", "binary_little_endian"):
        properties = "".join(f"property double {axis}\n" for axis in "xyz")
        paths.append(tmp_path / "in" / f"{form}.ply")
        paths[-1].write_text(f"ply\nformat {form} 1.0\nelement vertex 5000000000\n{properties}end_header\n1 2 3\n")
    # The limit is on processor time, which a busy machine does not stretch.
    code = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (10**9,) * 2); "
        "resource.setrlimit(resource.RLIMIT_CPU, (20, 20)); from roofwright.cli import main; "
        "sys.exit(sum(main(['run', path, '--out', sys.argv[1]]) for path in sys.argv[2:]))"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "city", *paths], capture_output=True, text=True)
    assert done.returncode == 2 * len(paths), done.stderr
    assert [path.name in line for path, line in zip(paths, done.stderr.splitlines(), strict=True)] == [True] * len(
        paths
    )
    assert not (tmp_path / "city").exists()


def test_every_real_format_is_read_whole_or_refused_by_name(real_data, capfd):
    refused, early = {}, "pdal_simple-laszip-compressor-version-1.2r0.laz"
    for path in sorted((real_data / "formats").rglob("*.la[sz]")):
        try:
            cloud, count = hamlet.read(path)
        except RoofwrightError as error:
            refused[path.name] = str(error)
            continue
        if path.name == early:
            assert np.array_equal(cloud.xyz, hamlet.read(path.with_name("laspy_simple.laz"))[0].xyz)
        else:
            assert len(cloud) + count.dropped_count == len(laspy.read(path).points)
        assert bool(count.warning) == (path.name == "laspy_simple1_3.las")  # whose bounds were not scaled
    assert list(refused) == ["laspy_simple1_4.las"]  # a raster's rows and columns, called degrees
    assert all(name in message for name, message in refused.items())
    assert "panicked" not in capfd.readouterr().err
