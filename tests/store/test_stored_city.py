"""Each format_N.tar.xz holds a city of that format, less Dagster's history, and its inputs. Never make one anew."""

import json
import re
import shutil
import tarfile
from pathlib import Path

import pytest

from roofwright.cli import main
from roofwright.reconstruct.settings import Settings
from roofwright.store.city import MANIFEST_NAME
from tests.support import grid, town
from tests.support.ticks import Ticks

BUILT = [f"c{column}r0-{house}" for column in range(3) for house in ("border", "middle")]
SETTINGS = Settings(lods=("1.2", "2.2"))


@pytest.fixture
def stored(site, request):
    with tarfile.open(Path(__file__).with_name(f"format_{getattr(request, 'param', 1)}.tar.xz")) as archive:
        archive.extractall(site.folder, filter="data")
    # A city names its inputs by absolute paths, which the archive cannot know.
    manifest = site.out / MANIFEST_NAME
    manifest.write_text(re.sub(r'"(tiles(?!":)|footprints\.gpkg)', rf'"{site.folder}/\1', manifest.read_text()))
    return site


def answer(capsys, *arguments):
    capsys.readouterr()
    assert main([*map(str, arguments), "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


def built(site):
    return [row[0] for row in town.query(site.out, "SELECT building_id FROM buildings WHERE status = 'ok' ORDER BY 1")]


@pytest.mark.parametrize("stored", [1, 2, 3, 4, 5], indirect=True)
@pytest.mark.parametrize("has_inputs", [True, False])
def test_it_opens_whole(stored, capsys, has_inputs):
    if not has_inputs:
        shutil.rmtree(stored.tiles)
        stored.footprints.unlink()
    counts = {"buildings": 8, "roof_faces": 12, "wireframe_edges": 42, "tiles": 3}
    views = ", ".join(f"(SELECT count(*) FROM {view}) AS {view}" for view in counts)
    assert answer(capsys, "sql", stored.out, f"SELECT {views}, sum(storeys) AS storeys FROM buildings") == [
        counts | {"storeys": 16}
    ]
    assert main(["export", str(stored.out), "--out", str(stored.folder / "all.city.json")]) == 0
    objects = json.loads((stored.folder / "all.city.json").read_text())["CityObjects"]
    lods = {name: [each["lod"] for each in objects[name]["geometry"]] for name in objects}
    assert [lods.pop(name) for name in BUILT] == [["1.2", "2.2"]] * len(BUILT)
    assert list(lods.values()) == [["0"]] * 2
    assert {tile["state"] for tile in answer(capsys, "status", stored.out)["tiles"]} <= {"done", "stale"}


@pytest.mark.parametrize("stored", [2], indirect=True)
def test_a_city_of_format_2_keeps_its_model_and_choices_until_a_run_renews_it(stored):
    choices = town.query(stored.out, "SELECT DISTINCT choice, model_version[:7] FROM buildings WHERE status = 'ok'")
    assert choices == [("asked: bwformer kept", "shipped")]
    assert stored.run("--lod", "1.2,2.2") == 0
    assert stored.contents() == stored.fresh(settings=SETTINGS)


@pytest.mark.parametrize("stored", [3], indirect=True)
def test_a_city_of_format_3_keeps_its_method_and_its_wish_for_completion(stored):
    recipe = stored.city.read_manifest().recipe
    assert (recipe.method, recipe.complete) == ("polyfit", True)
    assert town.query(
        stored.out, "SELECT DISTINCT method FROM buildings WHERE generated_count >= 0 AND lod = '2.2'"
    ) == [("polyfit",)]
    assert stored.run("--lod", "1.2,2.2") == 0
    assert stored.contents() == stored.fresh(settings=SETTINGS)


@pytest.mark.parametrize("stored", [4], indirect=True)
def test_a_city_of_format_4_keeps_its_flags_and_its_whole_footprints(stored):
    assert stored.city.read_manifest().recipe.whole_footprints
    checked = "SELECT DISTINCT flags, built_area_m2 = footprint_area_m2 FROM buildings WHERE status = 'ok'"
    assert sorted(town.query(stored.out, checked)) == [([], True), (["mostly_unseen", "cut_by_survey_edge"], True)]
    assert stored.run("--lod", "1.2,2.2") == 0
    assert stored.contents() == stored.fresh(settings=SETTINGS)


@pytest.mark.parametrize("stored", [5], indirect=True)
def test_a_city_of_format_5_keeps_its_areas_and_its_unmapped_roofs(stored):
    areas = "SELECT DISTINCT round(ground_area_m2 - built_area_m2, 1) FROM buildings WHERE status = 'ok'"
    assert town.query(stored.out, areas) == [(0,)]
    assert town.query(stored.out, "SELECT round(area_m2 / 6) FROM unmapped_roofs") == [(6,)]
    assert stored.run("--lod", "1.2,2.2") == 0
    assert stored.contents() == stored.fresh(settings=SETTINGS)


def test_a_run_renews_it(stored, capsys):
    tiles = answer(capsys, "status", stored.out)["tiles"]
    assert {(tile["state"], tile["reason"]) for tile in tiles} == {("stale", "made by another version of Roofwright")}
    assert stored.run("--lod", "1.2,2.2") == 0
    assert "Redoing c0r0, c1r0, c2r0: made by another version" in capsys.readouterr().err
    assert set(stored.states().values()) == {"done"}
    assert stored.contents() == stored.fresh(settings=SETTINGS)


def test_one_partition_takes_no_results_away(stored):
    assert stored.backfill("c0r0").success
    assert town.query(stored.out, "SELECT state, ok_count FROM tiles") == [("done", 2), ("stale", 2), ("stale", 2)]
    assert built(stored) == sorted(town.exported(stored.out)[1]) == BUILT
    assert town.exported(stored.out)[1]["c2r0-middle"]["CityObjects"]["c2r0-middle"]["attributes"]["storeys"] == 2
    checked = "SELECT DISTINCT tile, flags, built_area_m2 > 0 FROM buildings WHERE status = 'ok' ORDER BY 1"
    assert town.query(stored.out, checked) == [("c0r0", [], True), ("c1r0", None, None), ("c2r0", None, None)]
    assert "which had no flags, made 4 buildings" in stored.city.report.read_text(encoding="utf-8")


def test_a_new_tile_neither_rebuilds_it_nor_takes_results_away(stored, monkeypatch):
    ticks = Ticks(stored, monkeypatch)
    assert not any(ticks.tick() for _ in range(2))
    before = stored.records("solids")
    grid.write_tile(stored.tiles, (3, 0))
    ticks.settle_and_run()
    assert stored.redone("solids", before) == ["c2r0", "c3r0"]
    assert list(stored.states().values()) == ["stale", "stale", "done", "done"]
    assert built(stored) == sorted(town.exported(stored.out)[1]) == [*BUILT, "c3r0-border", "c3r0-middle"]


def test_a_backfill_without_its_inputs_is_refused_and_loses_nothing(stored):
    (stored.tiles / "c1r0.laz").unlink()
    files = {path: path.read_bytes() for path in stored.city.store.rglob("*.*")}
    result = stored.backfill("c0r0")
    assert not result.success
    assert "c1r0.laz must be read again" in str([event.event_specific_data for event in result.all_events])
    assert {path: path.read_bytes() for path in stored.city.store.rglob("*.*")} == files
    assert built(stored) == BUILT


@pytest.mark.parametrize("command", [("status",), ("sql", "SELECT 1"), ("ui",)])
def test_a_newer_format_is_refused_by_name(stored, capsys, command):
    manifest = stored.out / MANIFEST_NAME
    manifest.write_text('{"format_version": 99, "layout": "unknown"}')
    assert main([command[0], str(stored.out), *command[1:]]) == 2
    assert re.search(r"format version 99.*Upgrade", capsys.readouterr().err)
