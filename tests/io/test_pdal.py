import json
import shutil
import subprocess

import numpy as np
import pyproj
import pytest

from roofwright.errors import RoofwrightError
from roofwright.stages.points import POINTS
from roofwright.survey import cells
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, XYZ

needs_pdal = pytest.mark.skipif(not shutil.which("pdal"), reason="`pdal` is not on PATH")
ONLY_ROOFS = {"type": "filters.range", "limits": "Classification[6:6]"}


def converted(tile, name, **options):
    """The tile in another format, by PDAL itself."""
    writer = {"filename": str(tile.with_name("converted").with_suffix(name[name.rindex(".") :])), **options}
    subprocess.run(["pdal", "pipeline", "--stdin"], input=json.dumps([str(tile), writer]), text=True, check=True)
    (tile.parent / "in").mkdir(exist_ok=True)
    return shutil.move(writer["filename"], tile.parent / "in" / name)


def pipeline(folder, *stages):
    (folder / "pipeline.json").write_text(json.dumps({"pipeline": stages}))
    return str(folder / "pipeline.json")


def write_ept(folder):
    """The root node alone, which may hold any number of points."""
    town.write_las(folder / "ept-data/0-0-0-0.laz", XYZ, CLASSES, None, "1.2")
    (folder / "ept-hierarchy").mkdir()
    (folder / "ept-hierarchy/0-0-0-0.json").write_text(json.dumps({"0-0-0-0": len(XYZ)}))
    low, high = np.floor(XYZ.min(axis=0)), np.ceil(XYZ.max(axis=0))
    schema = [
        {"name": a, "type": "signed", "size": 4, "scale": 0.001, "offset": o} for a, o in zip("XYZ", low, strict=True)
    ]
    description = {
        "bounds": [*low, *(low + 64)],
        "boundsConforming": [*low, *high],
        "dataType": "laszip",
        "hierarchyType": "json",
        "points": len(XYZ),
        "schema": [*schema, {"name": "Classification", "type": "unsigned", "size": 1}],
        "span": 128,
        "srs": {"wkt": pyproj.CRS("EPSG:28992").to_wkt("WKT1_GDAL")},
        "version": "1.0.0",
    }
    (folder / "ept.json").write_text(json.dumps(description))


@needs_pdal
def test_bpf_gives_the_same_buildings_whatever_its_name(tile, out, clean):
    path = converted(tile, "-a; touch $(b) `c` 'd' \"é\" [1]*.bpf", offset_x=85_000, offset_y=447_000, offset_z=0)
    assert hamlet.buildings(hamlet.cut(out, path.parent)) == clean


@needs_pdal
def test_e57_gives_the_same_points(tmp_path):
    if "writers.e57" not in subprocess.check_output(["pdal", "--drivers"], text=True):
        pytest.skip("this PDAL has no E57 plugin")
    local = XYZ - town.ORIGIN  # since PDAL writes it in single precision
    cloud, _ = hamlet.read(converted(town.write_las(tmp_path / "a.las", local, CLASSES, None), "a.e57").parent)
    np.testing.assert_allclose(cloud.xyz, local, rtol=0, atol=1e-3)


@needs_pdal
def test_an_ept_folder_is_one_cloud_with_its_crs_and_can_be_cut_into_cells(tmp_path, out, clean, monkeypatch):
    write_ept(tmp_path / "in/town")
    monkeypatch.setattr(cells, "MOST_TILE_POINTS", 5000)
    monkeypatch.setattr(cells, "CELL_POINTS", 4000)
    build = hamlet.cut(out, tmp_path / "in")
    assert (build.tiles, build.manifest.reference.epsg) == (["town~1", "town~2"], 28992)
    assert hamlet.buildings(build) == clean


@needs_pdal
@pytest.mark.parametrize("name", ["a.laz", "a.csv"])
def test_a_pipeline_filters_each_tile_and_writes_none_of_its_own_files(tmp_path, name, caplog):
    if name == "a.laz":
        hamlet.write(tmp_path / name)
    else:
        np.savetxt(tmp_path / name, np.column_stack([XYZ, CLASSES]), "%.3f", ";", header="x;y;z;class")
    path = pipeline(tmp_path, "input.las", ONLY_ROOFS, {"type": "writers.las", "filename": str(tmp_path / "out.las")})
    assert np.array_equal(hamlet.read(tmp_path / name, pdal_pipeline=path)[0].xyz, XYZ[CLASSES == 6])
    assert "only the filters are used" in caplog.text
    assert not (tmp_path / "out.las").exists()


@needs_pdal
def test_a_pipeline_sees_every_dimension_and_a_changed_one_reads_the_tiles_again(tmp_path, out):
    tile = hamlet.write(tmp_path / "a.laz", intensity=np.arange(len(XYZ)))
    counts = []
    for limit in (6999, 6999, 4999):
        path = pipeline(tmp_path, {"type": "filters.range", "limits": f"Intensity[0:{limit}]"})
        build = hamlet.cut(out, tile, pdal_pipeline=path)
        counts.append((build.facts(POINTS, "a")["point_count"], bool(build.made["points"])))
    assert counts == [(7000, True), (7000, False), (5000, True)]


@needs_pdal
@pytest.mark.parametrize("version", ["1.2", "1.4"])
def test_classes_and_flags_come_through_a_pipeline_as_they_were(tmp_path, version):
    flags = {
        name: np.arange(len(XYZ)) % step == 0 for name, step in {"withheld": 7, "key_point": 5, "synthetic": 3}.items()
    }
    tile = hamlet.write(tmp_path / "a.laz", version=version, **flags)
    path = pipeline(tmp_path, {"type": "filters.range", "limits": "Z[-99:99]"})
    (direct, _), (filtered, _) = hamlet.read(tile), hamlet.read(tile, pdal_pipeline=path)
    assert np.array_equal(filtered.xyz, direct.xyz)
    assert np.array_equal(filtered.classes, direct.classes)
    assert not len(hamlet.read(town.write_las(tile, XYZ[:0], CLASSES[:0]), pdal_pipeline=path)[0])


@needs_pdal
def test_a_pipeline_that_reprojects_sets_the_citys_crs(tmp_path):
    tile = town.write_las(tmp_path / "a.las", XYZ, CLASSES, "EPSG:25831", "1.2")
    path = pipeline(tmp_path, {"type": "filters.reprojection", "in_srs": "EPSG:25831", "out_srs": "EPSG:25832"})
    assert hamlet.plan(tile, pdal_pipeline=path).reference.epsg == 25832
    expected = pyproj.Transformer.from_crs(25831, 25832).transform(*XYZ.T)
    np.testing.assert_allclose(hamlet.read(tile, pdal_pipeline=path)[0].xyz.T, expected, rtol=0, atol=1e-3)


@needs_pdal
def test_what_pdal_cannot_do_is_told_by_file(tmp_path, tile):
    (tmp_path / "broken.bpf").write_bytes(b"BPF!0003 and no more")
    with pytest.raises(RoofwrightError, match=r"broken\.bpf: PDAL failed"):
        hamlet.read(tmp_path / "broken.bpf")
    with pytest.raises(RoofwrightError, match=r"tile\.laz: PDAL failed.*filters\.nonesuch"):
        hamlet.read(tile, pdal_pipeline=pipeline(tmp_path, {"type": "filters.nonesuch"}))
    for text, cause in {"[{": "not JSON", '["a.las"]': "no filter", '{"a": 1}': "no PDAL pipeline"}.items():
        (tmp_path / "bad.json").write_text(text)
        with pytest.raises(RoofwrightError, match=rf"bad\.json.*{cause}"):
            hamlet.plan(tile, pdal_pipeline=str(tmp_path / "bad.json"))


def test_without_pdal_its_inputs_say_what_to_install(tmp_path, tile, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    write_ept(tmp_path / "town")
    for name in ("scan.E57", "scan.bpf", "scan.nitf"):
        (tmp_path / name).write_text("anything")
    errors = hamlet.errors(hamlet.plan(tmp_path, tmp_path / "scan.nitf"))
    assert len(errors) == 4
    assert all("install PDAL" in error and str(tmp_path) in error for error in errors.values())
    with pytest.raises(RoofwrightError, match=r"--pdal-pipeline.*install PDAL"):
        hamlet.plan(tile, pdal_pipeline=pipeline(tmp_path, ONLY_ROOFS))
