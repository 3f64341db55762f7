"""Awkward paths, a full disk, faults of our own, and Windows as far as Linux can imitate it."""

import errno
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pyogrio
import pytest

from roofwright import files
from roofwright.cli import main
from roofwright.export.formats import FORMATS
from roofwright.store.city import City
from tests.support import hamlet, town
from tests.support import odd_town as odd
from tests.support.processes import PRIVATE_MOUNTS, can_mount

AWKWARD = "My%20maps é 屋 #1!"


def test_a_city_and_its_exports_may_lie_in_any_folder(tile, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(tile), "--out", AWKWARD, "--workers", "1", "--method", "planes"]) == 0
    assert Path(AWKWARD, "dagster", "history", "runs.db").stat().st_size
    for name, form in FORMATS.items():
        out = odd.export(AWKWARD, Path(AWKWARD, AWKWARD + "".join(form.suffixes[:1] or name)), "--format", name)
        assert out.stat().st_size
    geopackage = shutil.copy(Path(AWKWARD, f"{AWKWARD}.gpkg"), tile.with_suffix(".gpkg"))
    assert pyogrio.read_info(geopackage, layer="buildings")["features"] == len(hamlet.HOUSES)
    assert {path.name for path in tmp_path.iterdir()} == {tile.name, geopackage.name, AWKWARD}


@pytest.mark.parametrize(
    ("command", "encoding", "words"),
    [
        (["sql", "FROM buildings"], "utf-8", odd.ACCENTS),
        (["sql", "FROM buildings", "--format", "csv"], "utf-8", odd.ACCENTS),
        (["export", "--out", "é屋.glb"], "cp1252", "é\\u5c4b.glb"),
    ],
)
def test_output_may_be_redirected_under_a_code_page(city, tmp_path, monkeypatch, command, encoding, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main([command[0], str(city), *command[1:]]) == 0
    assert words in stream.buffer.getvalue().decode(encoding)


@pytest.fixture
def held(monkeypatch):
    """As on Windows, a file cannot be replaced for so many tries, by its name."""
    tries, replace = {}, Path.replace

    def refusing(draft, path):
        if tries.get(path.name):
            tries[path.name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    return tries


def test_a_database_that_a_reader_holds_is_waited_for_and_never_lost(tile, out, held, capsys):
    town.build_town(out, tile)
    before = City(out).database.read_bytes()
    held["city.duckdb"] = 99
    with pytest.raises(files.RunStopped, match=r"city\.duckdb cannot be replaced.*Close that program"):
        town.build_town(out, tile, settings=town.Settings(("1.2",)))
    assert City(out).database.read_bytes() == before
    held["city.duckdb"] = 2
    assert town.made(town.build_town(out, tile, settings=town.Settings(("1.2",)))) == {}
    assert town.query(out, "SELECT DISTINCT lod FROM buildings") == [("1.2",)]


def test_an_export_that_a_gis_holds_is_left_as_it_was(city, tmp_path, held, capsys):
    (tmp_path / "a.glb").write_text("old")
    held["a.glb"] = 99
    assert main(["export", str(city), "--out", str(tmp_path / "a.glb"), "--overwrite"]) == 2
    assert "Close that program" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_on_windows_an_export_does_not_hold_the_database(city, tmp_path, monkeypatch):
    copy = shutil.copytree(city, tmp_path / "city")

    def write(path, _):
        duckdb.connect(City(copy).database).close()  # for writing, which any reader prevents
        path.touch()

    monkeypatch.setattr("roofwright.export.glb.write", write)
    monkeypatch.setattr(sys, "platform", "win32")
    odd.export(copy, tmp_path / "a.glb")


def test_the_ui_needs_no_exec(city, tmp_path, monkeypatch):
    copy, started = shutil.copytree(city, tmp_path / AWKWARD), []
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(os, "execve")
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(sys, "argv", ["roofwright"])
    monkeypatch.setattr("dagster._cli.main", lambda: started.append(sys.argv[1]))
    with pytest.raises(SystemExit):
        main(["ui", str(copy), "--port", "0"])
    home = os.environ["DAGSTER_HOME"]
    assert (started, Path(home).resolve(), "%" in home) == (["dev"], City(copy).dagster_home, False)


def test_a_fault_of_our_own_is_owned_up_to(city, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("roofwright.export.geopackage._edges", lambda *_: {}["x"])
    assert main(["export", str(city), "--out", str(tmp_path / "a.gpkg")]) == 1
    said = capsys.readouterr().err
    assert said.startswith("roofwright: a fault in Roofwright, not in your data (KeyError: 'x', in ")
    assert "disk" not in said


FULL_DISK = """
import subprocess, sys
from roofwright.cli import main
city, folder, *formats = sys.argv[1:]
for size in ("4k", "120k"):
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder], check=True)
    for name in formats if size == "4k" else ["geopackage"]:
        assert main(["export", city, "--out", f"{folder}/a", "--format", name]) == 2, name
"""


@pytest.mark.skipif(not can_mount(), reason="this system allows no private mounts")
def test_a_full_disk_is_named_by_every_writer(city, tmp_path):
    formats = [name for name in FORMATS if name != "wireframe"]  # which fits the smallest disk
    command = [*PRIVATE_MOUNTS, sys.executable, "-c", FULL_DISK, city, tmp_path, *formats]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(f"{tmp_path}/a cannot be written: the disk is full") == len(formats) + 1, done.stderr
