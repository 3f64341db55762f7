"""Zip files, lists of tiles, and the many spellings of a path."""

import json
import shutil
import zipfile

import pytest

from roofwright.errors import RoofwrightError
from roofwright.io import zips
from roofwright.io.locations import is_url, path_from_url, unpack
from roofwright.survey.inputs import plan_city
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, XYZ
from tests.support.web import LOOPBACK, serving

FOLDER = "l'été %20 2024"


@pytest.fixture
def delivery(tmp_path):
    return town.write_tiles(tmp_path / FOLDER / "laz", (XYZ, CLASSES), width_m=30).parent


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def test_a_zip_file_gives_the_same_buildings_as_its_folder(delivery, tmp_path, out, caplog):
    footprints = hamlet.write_footprints(delivery / "bâti.shp")
    archive = shutil.make_archive(tmp_path / FOLDER, "zip", delivery)
    assert list(hamlet.plan(archive).tiles) == list(hamlet.plan(f"{archive}/laz").tiles) == ["t0", "t1"]
    assert f"pass --footprints {archive}" in caplog.text
    found = hamlet.buildings(hamlet.cut(tmp_path / f"{FOLDER} out", archive, footprints=archive))
    assert found == hamlet.buildings(hamlet.cut(out, delivery, footprints=footprints))
    assert sorted(found) == sorted(hamlet.HOUSES)


def test_a_zip_file_that_no_longer_opens_removes_no_tile(delivery, tmp_path):
    (folder := tmp_path / "in").mkdir()
    hamlet.write(folder / "other.laz")
    archive = zipped(folder / "a.zip", {"t0.laz": (delivery / "laz/t0.laz").read_bytes()})
    first = hamlet.plan(folder)
    archive.write_bytes(archive.read_bytes()[:-100])
    with pytest.raises(RoofwrightError, match=r"a\.zip held tiles, and can no longer be read"):
        plan_city(first.recipe, first)


def test_members_stay_inside_their_archive(tmp_path):
    names = ["../up.laz", f"{tmp_path}/root.laz", "C:\\drive.laz", "a/../../deep.laz"]
    paths = unpack(str(zipped(tmp_path / "a.zip", dict.fromkeys(names, ""))), tmp_path / "inner", bool)
    assert sorted(tmp_path.rglob("*.laz")) == sorted(paths)
    assert [path.is_relative_to(tmp_path / "inner") for path in paths] == [True] * 4


def test_a_zip_file_that_unpacks_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    archive = zipped(tmp_path / "a.zip", {"a.xyz": "1 2 3\n" * 500_000})
    monkeypatch.setattr(zips, "ALWAYS_UNPACKED_BYTES", 1_000_000)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(RoofwrightError, match="would unpack to 3 MB"):
        hamlet.plan(archive)


LISTS = {
    "tiles.txt": b"# May\nlaz/t0.laz\n\n./laz/t1.laz\n",
    "windows.csv": 'path;\r\n"laz\\t0.laz";\r\n"laz\\t1.laz";\r\n'.encode("utf-16"),
    "tiles.vpc": json.dumps({"features": [{"assets": {"data": {"href": f"./laz/t{n}.laz"}}} for n in (0, 1)]}).encode(),
}


@pytest.mark.parametrize("name", LISTS)
def test_a_list_names_its_tiles_on_a_disk_and_on_a_server(delivery, monkeypatch, name):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    hamlet.write(delivery / "laz/unlisted.laz")
    (delivery / name).write_bytes(LISTS[name])
    with serving(delivery) as server:
        for given in (delivery / name, (delivery / name).as_uri(), f"{server.url}/{name}"):
            manifest = hamlet.plan(given)
            assert (list(manifest.tiles), hamlet.errors(manifest)) == (["t0", "t1"], {})
    (delivery / "laz/t1.laz").unlink()
    assert "t1.laz does not exist" in hamlet.errors(hamlet.plan(delivery / name))["t1"]


def test_a_remote_list_names_no_local_file(delivery, monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    (delivery / "tiles.txt").write_text((delivery / "laz/t0.laz").as_uri())
    with serving(delivery) as server, pytest.raises(RoofwrightError, match="names the local file"):
        hamlet.plan(f"{server.url}/tiles.txt")


def test_drives_and_network_shares_are_paths_on_windows():
    assert not any(map(is_url, ["C://tiles", "\\\\nas\\survey", "//nas/survey", "\\\\?\\UNC\\nas\\survey"]))
    for url in ("file://nas/survey/a%20b.laz", "file:////nas/survey/a%20b.laz"):
        assert path_from_url(url, is_windows=True) == "\\\\nas\\survey\\a b.laz"
    assert path_from_url("file:///C:/tiles", is_windows=True) == "C:\\tiles"
