"""Viewing, exporting and querying cities that are old, moved, or being written."""

import json
import shutil
import tarfile
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from roofwright.cli import main
from roofwright.cli.sql import named_queries
from roofwright.export.formats import FORMATS
from roofwright.store.city import City
from roofwright.viewer.server import Viewer
from tests.support import odd_town as odd


@pytest.fixture
def released(tmp_path):
    """As the first release stored it, somewhere else, and without its inputs."""
    with tarfile.open(Path(__file__).with_name("format_1.tar.xz")) as archive:
        archive.extractall(tmp_path / "unpacked", filter="data")
    return shutil.move(tmp_path / "unpacked" / "city", tmp_path / "moved")


def files(city):
    return {path: path.stat().st_mtime_ns for path in city.rglob("*")}


def look_at_all(city, out):
    """Returns what the viewer says of the best-fitting building."""
    before = files(city)
    for name in FORMATS:
        odd.export(city, out / name, "--format", name)
    # A release that had no outlines wrote the solids as they are written now.
    solids = [line for line in City(city).export.read_bytes().splitlines() if b'"Solid"' in line]
    assert (out / "cityjsonseq").read_bytes().splitlines()[1 : 1 + len(solids)] == solids
    assert [main(["sql", str(city), name]) for name in named_queries()] == [0] * len(named_queries())
    with Viewer(City(city), 0) as viewer:
        parts = json.loads(viewer.answer("/data/city", {})[2])["parts"]
        assert {viewer.answer("/data/part", {"number": str(number)})[0] for number in range(len(parts))} == {200}
        assert viewer.answer("/data/flagged", {})[0] == 200
        best = json.loads(viewer.answer("/data/worst", {})[2])[-1]["building_id"]
        building = json.loads(viewer.answer("/data/building", {"id": best})[2])
    assert files(city) == before
    return building


def test_a_city_of_the_first_release_opens(released, tmp_path):
    building = look_at_all(released, tmp_path / "out")
    assert len(building["points"]) == 3 * int(dict(building["attributes"])["point_count"])


def test_a_city_opens_whole_while_a_run_takes_its_store_apart(city, city_in_feet, tmp_path):
    copy = shutil.copytree(city, tmp_path / "city")
    lock = City(copy).lock()
    shutil.rmtree(copy / "store")
    shutil.copy(city_in_feet / "roofwright.json", copy)  # a run first writes what it was asked for
    building = look_at_all(copy, tmp_path / "out")
    lock.release()
    assert (building["points"], len(building["edges"]) > 0) == (None, True)


@pytest.mark.parametrize("damage", ["missing", "newer"])
def test_an_old_city_s_solids_are_never_mixed_with_another_run_s(released, city, tmp_path, capsys, damage):
    path = max((released / "store" / "solids").iterdir(), key=lambda each: each.stat().st_size)
    if damage == "missing":
        path.unlink()
    else:
        shutil.copy(City(city).table("buildings", "t0"), City(released).table("buildings", path.stem))
    assert main(["export", str(released), "--out", str(tmp_path / "a.glb")]) == 2
    assert f"tile {path.stem}" in capsys.readouterr().err


def test_a_level_that_was_not_built_is_refused(released, tmp_path, capsys):
    odd.export(released, tmp_path / "a.obj", "--lod", "1.3")  # which LoD1.2 stands in for
    for path in (released / "store" / "solids").iterdir():
        pq.write_table(pq.ParquetFile(path).read().filter(pc.field("lod") == "2.2"), path)
    assert main(["export", str(released), "--out", str(tmp_path / "b.obj"), "--lod", "1.3"]) == 2
    assert "no solid at LoD1.3 or below" in capsys.readouterr().err


@pytest.mark.parametrize("command", [["view"], ["export", "--out", "a.glb"]])
def test_what_is_no_whole_city_is_refused(released, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)

    def refusal(folder):
        assert main([*command, str(folder)]) == 2
        return capsys.readouterr().err

    assert "is not a city" in refusal(tmp_path)
    City(released).database.write_bytes(b"not a database" * 1000)
    assert "cannot be read" in refusal(released)
    City(released).database.unlink()
    assert "no database yet" in refusal(released)
