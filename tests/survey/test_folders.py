import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from roofwright.errors import RoofwrightError
from roofwright.io import footprints, las, xyz
from roofwright.store.city import City
from roofwright.survey.discovery import name_tiles
from roofwright.survey.inputs import list_files, plan_city
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, XYZ


def test_tiles_are_found_in_any_case_and_depth_and_named_apart(tmp_path):
    for name in ("A.LAZ", "north/b.las", "south/b.las", "Zoë's [new], tile.copc.laz", "../elsewhere/c.Las"):
        hamlet.write(tmp_path / "in" / name)
    (tmp_path / "in/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in/north/loop").symlink_to(tmp_path / "in")
    assert list(hamlet.plan(tmp_path / "in", tmp_path / "in/A.LAZ").tiles) == [
        "A",
        "Zoë_s_new_tile",
        "c",
        "north_b",
        "south_b",
    ]
    names = name_tiles(["/a/c.las", "/a/c.laz", "/a/C.las", "/a/@city.las", f"/a/{'屋' * 83}.las"]).values()
    assert len({name.casefold() for name in names}) == 5
    assert all(len(name.encode()) <= 200 and "@" not in name for name in names)


def test_odd_characters_in_any_path_change_nothing(tmp_path):
    folder = tmp_path / """Zoë's "tiles" [2024] a=b; 50% #1 *?!"""
    town.write_tiles(folder, (XYZ, CLASSES), width_m=30)
    (folder / "t0.laz").rename(folder / 'l\'église "Süd" $(x).LAZ')
    outlines = shutil.move(hamlet.write_footprints(tmp_path / "f.gpkg"), folder / "bâti d'ici!.gpkg")
    town.build_town(out := tmp_path / """cité d'or "A" [1]""", folder, outlines, method="planes")
    rows = town.query(out, "SELECT building_id, status, point_count FROM buildings ORDER BY 1")
    assert rows == [(name, "ok", 384) for name in sorted(hamlet.HOUSES)]


def test_stray_files_beside_the_tiles_are_no_tiles(tmp_path, tile, caplog):
    strays = {
        "notes.txt": "Flown on 3 May 2024\nStrips 1 2 3 and 4.\n",
        "index.csv": "name,minx,miny,maxx,maxy\ntile,85000,447000,85060,447030\n",
        "control.csv": "x,y,z\n85001.5,447001.5,1.0\n",
        "dtm.asc": "ncols 3\nnrows 200\nxllcorner 0\nyllcorner 0\ncellsize 1\n" + "1.5 1.5 1.5\n" * 200,
        "empty.txt": "",
        "._tile.laz": "\0\5",
        ".trash/old.laz": "",
        "tile.lax": "LASX",
        "tile.laz.part": "LASF",
        "Thumbs.db": "",
        "city/roofwright.json": "{}",
        "city/exports/points.xyz": "1 2 3",
    }
    for name, text in strays.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(hamlet.plan(tmp_path).tiles) == ["tile"]
    assert not caplog.messages
    np.savetxt(tmp_path / "trajectory.txt", XYZ[:500] + 900)
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    (tmp_path / "model.ply").write_text(
        f"ply\nformat ascii 1.0\nelement vertex 1\n{properties}element face 1\nend_header\n0 0 0\n3 0 0 0\n"
    )
    assert list(hamlet.plan(tmp_path).tiles) == ["tile"]
    assert "model.ply, trajectory.txt. Name any that is a tile" in caplog.text
    assert list(hamlet.plan(tmp_path, tmp_path / "trajectory.txt").tiles) == ["tile", "trajectory"]


def test_files_that_cannot_be_used_are_named_and_the_others_finish(tmp_path, out, clean):
    folder = hamlet.write(tmp_path / "in/good.laz").parent
    (folder / "page.laz").write_text("<html>404</html>")
    (folder / "gone.las").symlink_to(tmp_path / "nowhere")
    (folder / "words.xyz").write_text("no points here")
    if sys.platform == "linux":
        shutil.copy(folder / "good.laz", os.fsencode(folder) + b"/caf\xe9.laz")
    build = hamlet.cut(out, folder)
    errors = hamlet.errors(build.manifest)
    assert {*errors, "good"} == set(build.tiles) >= {"page", "gone", "words"}
    assert all(build.manifest.tiles[tile].path in error for tile, error in errors.items())
    assert hamlet.buildings(build) == clean
    (folder / "good.laz").unlink()
    with pytest.raises(RoofwrightError, match=r"(?s)gone\.las.*page\.laz.*words\.xyz"):
        hamlet.plan(folder)


def test_a_named_file_is_las_if_it_begins_that_way(tmp_path, tile):
    assert np.array_equal(hamlet.read(tile.rename(tmp_path / "download"))[0].xyz, XYZ)


def test_a_tile_keeps_its_name_when_a_namesake_arrives(tmp_path):
    hamlet.write(tmp_path / "north/b.laz")
    hamlet.write(tmp_path / "south_b.laz")
    first = hamlet.plan(tmp_path)
    hamlet.write(tmp_path / "south/b.laz")
    second = plan_city(first.recipe, first)
    assert len(second.tiles) == 3
    assert second.tiles.items() >= first.tiles.items()
    assert plan_city(first.recipe, second) == second


def test_files_that_are_being_copied_wait(tmp_path, tile):
    first = hamlet.plan(tmp_path)
    for path in (tile, tmp_path / "new.laz"):
        path.write_bytes(b"LASF")
    stamps = list_files(first.recipe)
    assert list(stamps) == [str(tmp_path / "new.laz"), str(tile)]
    assert stamps[str(tile)] != first.tiles["tile"].stamp
    assert plan_city(first.recipe, first, unsettled=stamps) == first
    with pytest.raises(RoofwrightError, match="No whole"):
        plan_city(first.recipe, None, unsettled=stamps)


def test_a_stored_plan_opens_no_unchanged_file_again(tmp_path, tile, out, monkeypatch):
    (tmp_path / "notes.txt").write_text("Flown in May.")
    options = {"units_m": (1.0, 1.0), "building_classes": (6,), "target_crs": "EPSG:25831"}
    planned = hamlet.plan(tmp_path, footprints=hamlet.write_footprints(tmp_path / "f.gpkg"), **options)
    City(out).write_manifest(planned)
    for module, name in ((las, "read_header"), (xyz, "read_header"), (footprints, "check_footprints")):
        monkeypatch.delattr(module, name)
    assert plan_city(planned.recipe, City(out).read_manifest()) == planned


def test_planning_local_tiles_loads_neither_fsspec_nor_gdal(tile):
    code = "import sys; from roofwright.survey import inputs as i; i.plan_city(i.Recipe((sys.argv[1],)))"
    code += "; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tile], text=True).split()
    assert "laspy" in loaded
    assert not {"fsspec", "pyogrio", "scipy", "numba"} & set(loaded)
