import json
import os
import shutil

import dagster as dg
import pytest

from pipelines.instance import open_instance
from roofwright.cli import main
from roofwright.engine.build import open_build
from roofwright.reconstruct.settings import Settings
from roofwright.stages.wireframes import WIREFRAMES
from tests.support import grid, town


def status(site, capsys, *options):
    capsys.readouterr()
    assert main(["status", str(site.out), *options]) == 0
    return capsys.readouterr().out


def test_adding_one_tile_to_a_grid_recomputes_only_it_and_its_neighbours(site, capsys):
    site.lay_out(5, 3)
    (site.tiles / "c2r1.laz").unlink()
    assert site.run() == 0
    before = {stage: site.records(stage) for stage in ("points", "buildings", "solids")}
    grid.write_tile(site.tiles, (2, 1))
    capsys.readouterr()
    assert site.run() == 0
    assert site.redone("points", before["points"]) == ["c2r1"]
    # Both share a house with the new tile. Those to its north and south, and all further off, share none.
    assert site.redone("buildings", before["buildings"]) == ["c1r1", "c2r1", "c3r1"]
    assert site.redone("solids", before["solids"]) == site.last_reported("solids") == ["c1r1", "c2r1", "c3r1"]
    assert "Redoing c1r1, c3r1: the neighbour c2r1 is new" in capsys.readouterr().err
    assert site.contents() == site.fresh()


def test_a_run_reports_to_dagster_what_it_lacks_and_no_more(site):
    site.lay_out(3).build()
    before = site.records("solids")
    assert site.run() == 0
    assert site.last_reported("solids") == ["c0r0", "c1r0", "c2r0"]
    assert site.run() == 0
    assert len(site.last_reported("solids")) == 1
    assert site.records("solids") == before


@pytest.mark.parametrize("with_footprints", [True, False])
def test_a_backfill_of_one_new_tile_also_refreshes_its_neighbours(site, with_footprints):
    site.lay_out(5)
    site.footprints = site.footprints if with_footprints else None
    (site.tiles / "c0r0.laz").unlink()
    site.build()
    before = site.records("solids")
    grid.write_tile(site.tiles, (0, 0))
    site.plan()
    assert site.states() == {"c0r0": "pending", "c1r0": "stale", "c2r0": "done", "c3r0": "done", "c4r0": "done"}
    assert site.backfill("c0r0").success
    assert site.redone("solids", before) == site.last_reported("solids") == ["c0r0", "c1r0"]
    assert site.contents() == site.fresh()


def test_trying_new_settings_on_one_tile_keeps_the_others_results(site):
    site.lay_out(3).build()
    result = site.backfill("c1r0", lod=[1.2])
    assert site.city.read_manifest().recipe.settings.lods == ("1.2",)
    rows = "SELECT DISTINCT tile, state, lod FROM tiles JOIN buildings USING (tile) ORDER BY tile"
    assert town.query(site.out, rows) == [("c0r0", "stale", "2.2"), ("c1r0", "done", "1.2"), ("c2r0", "stale", "2.2")]
    assert len(town.exported(site.out)[1]) == 6
    (warning,) = [check for check in result.get_asset_check_evaluations() if not check.passed]
    assert (warning.check_name, warning.severity) == ("no_tile_stale", dg.AssetCheckSeverity.WARN)
    assert "c0r0: the settings" in warning.metadata["problems"].value

    before = site.records("solids")
    assert site.backfill("c0r0", "c1r0", "c2r0").success
    assert site.redone("solids", before) == ["c0r0", "c2r0"]
    assert site.contents() == site.fresh(settings=Settings(lods=("1.2",)))


@pytest.mark.parametrize("clash", ["footprints", "crs", "half replaced"])
def test_results_that_cannot_stand_beside_the_rest_are_made_again(site, clash):
    site.lay_out(4).build()
    options = {"crs": "EPSG:28992"} if clash == "crs" else {}
    if clash == "footprints":
        grid.write_footprints(site.footprints, grid.cells(3, 1))
    if clash == "half replaced":
        os.truncate(site.city.record("solids", "c3r0"), 0)
    site.plan(**options)
    assert site.backfill("c0r0").success
    assert site.contents() == site.fresh(**options)


def test_a_newer_model_makes_tiles_stale_until_a_run_is_asked_for(site, capsys, monkeypatch):
    site.lay_out(2).build()
    before = site.records("wireframes")

    def outdated(self, build, tile, facts):
        return "version 2 is the champion" if site.records("wireframes")[tile] == before[tile] else None

    monkeypatch.setattr(type(WIREFRAMES), "outdated", outdated)
    assert "Stale\n  c0r0, c1r0: version 2 is the champion" in status(site, capsys)
    assert site.run() == 0
    assert "Redoing c0r0, c1r0: version 2 is the champion." in capsys.readouterr().err
    assert set(site.states().values()) == {"done"}


def test_status_gives_reasons_during_a_run_and_writes_nothing(site, capsys):
    site.lay_out(6)
    (site.tiles / "junk.laz").write_text("not a tile")
    site.build()
    grid.write_tile(site.tiles, (6, 0))
    site.plan()
    grid.write_tile(site.tiles, (0, 0), raised_m=1)
    grid.write_tile(site.tiles, (7, 0))
    with open_build(site.city):
        files = {path: path.stat().st_mtime_ns for path in site.out.rglob("*")}
        shown, listed = status(site, capsys), json.loads(status(site, capsys, "--format", "json"))
        assert {path: path.stat().st_mtime_ns for path in site.out.rglob("*")} == files
    assert listed["counts"] == {"done": 3, "stale": 3, "pending": 1, "failed": 1}
    for words in (
        "3 done, 3 stale, 1 pending, 1 failed",
        f"as process {os.getpid()}",
        "a run would renew it",
        "c7r0.laz",
        f"junk: {site.tiles / 'junk.laz'}",
        "c0r0: the file has changed",
        "c5r0: the neighbour c6r0 is new",
        "c6r0: not read yet",
    ):
        assert words in shown


def test_status_of_a_finished_city_is_short_and_survives_a_move(site, capsys):
    site.lay_out(2).build()
    tiles, database = status(site, capsys).splitlines()
    assert tiles == "Tiles      2 done"
    assert database.startswith("Database   8 buildings, written 20")
    assert database.endswith("UTC")
    shutil.rmtree(site.tiles)
    site.out = site.out.rename(site.folder / "elsewhere")
    assert "2 done" in status(site, capsys)
    assert "out of reach" in status(site, capsys)


def test_another_projects_dagster_home_is_left_alone(site, monkeypatch):
    monkeypatch.delenv("ROOFWRIGHT_CITY")
    monkeypatch.setenv("DAGSTER_HOME", str(site.folder / "theirs"))
    with open_instance(site.city) as instance:
        assert instance.root_directory == str(site.city.dagster_home)
    assert not (site.folder / "theirs").exists()
