"""PLY and text as tiles. test_roof_files.py has the forms that single roofs come in, and the OBJ reader."""

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roofwright.errors import RoofwrightError
from roofwright.io import ply, text, xyz
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, XYZ

ROWS = [(*point, code) for point, code in zip(XYZ.tolist(), CLASSES.tolist(), strict=True)]


def as_text(heading, row, newline="\n", rows=ROWS):
    return newline.join([*heading, *(row.format(*each) for each in rows), ""])


def as_ply(form, rows=ROWS, count=None):
    names = "".join(f"property double {axis}\n" for axis in "xyz") + "property float scalar_Classification\n"
    header = f"ply\nformat {form} 1.0\nelement vertex {len(rows) if count is None else count}\n{names}end_header\n"
    body = (
        as_text([], "{} {} {} {}", rows=rows).encode() if form == "ascii" else np.array(rows, "f8,f8,f8,f4").tobytes()
    )
    return header.encode() + body


def points_of(reader, path):
    return np.vstack([np.empty((0, 3)), *(chunk.cloud.xyz for chunk in reader.read_chunks(str(path)))])


FILES = {
    "plain.csv": as_text(["x,y,z,classification"], "{},{},{},{}").encode(),
    "excel.CSV": as_text(["Höhen 2024;;;", "", "Class;Z (m);Y;X"], "{3};{2};{1};{0}", "\r\n")
    .replace(".", ",")
    .encode("utf-8-sig"),
    "unicode.txt": as_text(["X\tY\tZ\tClass"], "{}\t{}\t{}\t{}\r\n", "\r\n").encode("utf-16"),
    "cloudcompare.xyz": as_text(["//X Y Z Classification"], "{:.6f} {:.6f} {:.6f} {:.6f}").encode(),
    "quoted.tsv": as_text(['"name"\t"x"\t"y"\t"z"\t"class"'], '"a b"\t"{}"\t"{}"\t"{}"\t"{}"', "\r").encode(),
    "thousands.csv": as_text(["x,y,z,class", "m,m,m,-"], '"{:,.3f}","{:,.3f}",{:.3f},{}').encode(),
    "text.ply": as_ply("ascii").replace(b"\n", b"\r\n"),
    "binary.PLY": as_ply("binary_little_endian"),
}


@pytest.mark.parametrize("name", FILES)
def test_text_and_ply_in_a_folder_give_the_same_buildings_as_laz(tmp_path, out, clean, monkeypatch, name):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 50_000)
    monkeypatch.setattr(ply, "CHUNK_POINTS", 1000)
    (tmp_path / name).write_bytes(FILES[name])
    (tmp_path / "readme.txt").write_text("Flown on 3 May 2024.\n")
    build = hamlet.cut(out, tmp_path, crs=town.CRS)
    (source,) = build.manifest.tiles.values()
    assert source.header.point_count == pytest.approx(len(XYZ), rel=0.1)
    assert hamlet.buildings(build) == clean


def test_text_without_classes_is_classified_as_laz_would_be(tmp_path, tile):
    (tmp_path / "bare.pts").write_text(as_text([str(len(ROWS))], "{} {} {} -1204 255 255 255"))
    found = hamlet.buildings(hamlet.cut(tmp_path / "text", tmp_path / "bare.pts"))
    assert len(found) == 3
    assert found == hamlet.buildings(hamlet.cut(tmp_path / "laz", tile, ignore_classes=True))


@pytest.mark.parametrize(
    "row", ["85.012,5;5.447.020,25;1.204", "85 012,5;5 447 020,25;1 204", "85'012.5\t5'447'020.25\t1'204"]
)
def test_thousands_separators_are_read_where_they_can_be_nothing_else(tmp_path, row):
    (tmp_path / "a.csv").write_text(row)
    assert points_of(xyz, tmp_path / "a.csv").tolist() == [[85012.5, 5447020.25, 1204]]
    (tmp_path / "a.csv").write_text("85.012,5;447.020,25;6.1")
    with pytest.raises(RoofwrightError, match="line 1"):
        points_of(xyz, tmp_path / "a.csv")


def test_a_header_alone_is_an_empty_tile(tmp_path):
    (tmp_path / "a.xyz").write_text("x y z\n")
    assert len(hamlet.read(tmp_path / "a.xyz")[0]) == 0


def test_latitudes_and_longitudes_need_their_crs(tmp_path):
    latitudes, longitudes = pyproj.Transformer.from_crs(28992, 4326).transform(XYZ[:, 0], XYZ[:, 1])
    path = tmp_path / "a.csv"
    np.savetxt(path, np.column_stack([latitudes, longitudes, XYZ[:, 2]]), "%.9f", ",", header="lat,lon,alt")
    with pytest.raises(RoofwrightError, match="--crs EPSG:4326"):
        hamlet.plan(path)
    np.testing.assert_allclose(hamlet.read(path, crs="EPSG:4326", target_crs=town.CRS)[0].xyz, XYZ, rtol=0, atol=0.003)
    np.savetxt(path, np.column_stack([longitudes, latitudes, XYZ[:, 2]]), "%.4f")
    with pytest.raises(RoofwrightError, match=r"a\.csv.*rounded to 0\.0001 degrees"):
        hamlet.plan(path, crs="EPSG:4326")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", as_text([], "{},{},{}").replace(".", ",").encode(), "not x, y and z in that order"),
        ("a.xyz", as_text([], "7.5 {} {} {}").encode(), "not x, y and z in that order"),
        ("a.csv", as_text(["Y;X;Hoehe"], "{1};{0};{2}").encode(), "names no height"),
        ("a.xyz", b"ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3\n4 5 6\n", "raster"),
        ("a.xyz", as_text([], "{} {} {}").encode()[:-12], f"line {len(ROWS)} "),
        ("a.pts", as_text([str(len(ROWS) + 1)], "{} {} {}").encode(), "ends after"),
        ("a.ply", as_ply("ascii", count=len(ROWS) + 1), "ends after"),
        ("a.ply", as_ply("ascii", count=len(ROWS) - 1), "its header says"),
        ("a.ply", as_ply("binary_little_endian")[:-5], "ends after"),
        ("a.ply", as_ply("binary_little_endian", count=9), "its header says"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused_by_name(tmp_path, monkeypatch, name, content, cause):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 50_000)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RoofwrightError, match=f"{name}.*{cause}"):
        hamlet.read(tmp_path / name)


@pytest.mark.parametrize(
    "marker", ["-9999", "-9999.00", "-32768", "-3.4028235e+38", "1.70141e38", "-999.99", "-99", "9999", "0", "nan", ""]
)
@pytest.mark.parametrize("share", [0.1, 0.9])
def test_heights_that_mean_no_data_are_dropped_with_a_warning(tmp_path, monkeypatch, marker, share):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 5000)
    points, is_void = XYZ[:900] + np.array([0, 0, 400]), np.random.default_rng(0).random(900) < share
    rows = [(x, y, marker if void else z) for (x, y, z), void in zip(points.tolist(), is_void, strict=True)]
    (tmp_path / "a.xyz").write_text(as_text([], "{};{};{}", rows=rows))
    cloud, count = hamlet.read(tmp_path / "a.xyz")
    np.testing.assert_allclose(cloud.xyz, points[~is_void], rtol=0, atol=1e-6)
    assert (count.source_count, count.dropped_count) == (900, is_void.sum())
    assert f"a.xyz: {is_void.sum()} " in count.warning


@pytest.mark.parametrize(
    "heights", [[0, 0, 0, 45], [0, 0.2, 5], [-99, -98, -80], [9990, 9999], [0, 0], [3, 8, 99], [400, 410, 999]]
)
def test_real_heights_that_look_like_no_data_are_kept(tmp_path, heights):
    (tmp_path / "a.xyz").write_text("".join(f"{500 + i} 600 {z}\n" for i, z in enumerate(heights)))
    cloud, count = hamlet.read(tmp_path / "a.xyz")
    assert (cloud.xyz[:, 2].tolist(), count.warning) == (heights, None)


def test_a_broken_table_among_text_tiles_is_no_stray(tmp_path):
    (tmp_path / "good.csv").write_bytes(FILES["plain.csv"])
    (tmp_path / "bad.csv").write_bytes(FILES["plain.csv"].replace(b"\n", b"\nn/a,", 1))
    assert list(hamlet.errors(hamlet.plan(tmp_path))) == ["bad"]


CELLS = st.sampled_from(
    ["1", "-2.5", "3,5", "1e2", "+7", "", " ", "nan", "inf", "x", '"4"', "1_0", "#", "0x1", "1.2.3"]
)


@given(st.sampled_from([";", ",", "\t", " "]), st.lists(st.lists(CELLS, min_size=2, max_size=4), max_size=4))
def test_the_quick_way_through_text_agrees_with_the_careful_one(tmp_path_factory, separator, rows):
    path = tmp_path_factory.mktemp("text") / "a.xyz"
    path.write_text("\n".join(map(separator.join, [["10.5", "20.5", "30.5"], *rows])))
    outcomes = []
    for quick in (xyz._plain_table, lambda *_: None):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(xyz, "_plain_table", quick)
            try:
                outcomes.append(points_of(xyz, path).tolist())
            except RoofwrightError as error:
                outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]


@given(st.sampled_from(list(FILES)), st.integers(0, 400), st.binary(max_size=3), st.integers(0, 3))
def test_any_damage_to_text_or_ply_is_read_or_refused_by_name(tmp_path_factory, name, start, new, lost):
    whole = as_ply("ascii" if "text" in name else "binary_little_endian", ROWS[:9]) if ".ply" in name.lower() else None
    whole = whole or FILES[name][:600]
    path, reader = tmp_path_factory.mktemp("text") / name, ply if ".ply" in name.lower() else xyz
    path.write_bytes(whole[:start] + new + whole[start + lost :])
    for attempt in (lambda: reader.read_header(str(path)).bounds, lambda: points_of(reader, path)):
        try:
            assert np.isfinite(attempt()).all()
        except RoofwrightError as error:
            assert name in str(error)  # noqa: PT017
