import os
import re
import shutil
from dataclasses import replace

import pytest

from roofwright.engine import build as build_module
from roofwright.engine.build import open_build
from roofwright.errors import RoofwrightError
from roofwright.reconstruct.settings import Settings
from roofwright.stages.database import DATABASE
from roofwright.stages.solids import SOLIDS
from roofwright.store.city import MANIFEST_NAME, City
from roofwright.store.records import WHOLE_CITY
from roofwright.survey.inputs import plan_city
from tests.support import town

ALL = ["t0", "t1", "t2", "t3", "t4"]
AFTER_BUILDINGS = ("height_maps", "wireframes", "completions", "solids")


@pytest.fixture
def again(tiles, footprints, out, tmp_path):
    """Builds the town, and gives a function that builds it again, checks it against a fresh one, and says what ran."""
    town.build_town(out, tiles, footprints)

    def run(given=footprints, **options):
        build = town.build_town(out, tiles, given, **options)
        shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
        town.build_town(tmp_path / "fresh", tiles, given, **options)
        assert town.contents(out) == town.contents(tmp_path / "fresh")
        assert files(out) == files(tmp_path / "fresh")
        return town.made(build)

    return run


def files(city):
    return sorted(path.relative_to(city) for path in city.rglob("*") if path.is_file())


def test_an_unchanged_city_writes_nothing(again, out):
    outputs = [City(out).database, City(out).export]
    before = [path.stat().st_mtime_ns for path in outputs]
    assert again() == {}
    assert [path.stat().st_mtime_ns for path in outputs] == before


def test_a_touched_file_is_read_and_no_more(again, tiles):
    os.utime(tiles / "t1.laz", (0, 0))
    assert again() == {"points": ["t1"]}


def test_a_changed_tile_refreshes_only_the_buildings_that_reach_into_it(again, tiles, tmp_path):
    xyz, classes = town.scan()
    xyz[classes == 6, 2] += 1
    shutil.copy(town.write_tiles(tmp_path / "raised", (xyz, classes)) / "t3.laz", tiles)
    (owner,) = town.query(tmp_path / "city", "SELECT tile FROM buildings WHERE building_id = 'long'")[0]
    redone = again()
    assert "t3" in redone.pop("seams")
    assert redone == {"points": ["t3"], "buildings": [owner, "t3"]} | {stage: [owner] for stage in AFTER_BUILDINGS}


@pytest.mark.parametrize("with_footprints", [True, False])
def test_a_tile_can_leave_and_come_back(again, tiles, footprints, tmp_path, with_footprints):
    given = footprints if with_footprints else None
    again(given)
    shutil.move(tiles / "t2.laz", tmp_path)
    assert "t4" not in again(given)["buildings"]
    shutil.move(tmp_path / "t2.laz", tiles)
    redone = again(given)
    assert redone["points"] == ["t2"]
    assert "t4" not in redone["buildings"]


def test_settings_redo_only_the_stages_that_they_affect(again):
    assert again(settings=Settings(lods=("1.2",))) == {"solids": ALL}
    assert "points" not in again(ignore_classes=True)
    assert "classes" not in again()


def test_footprints_redo_only_their_own_tiles(again, footprints):
    town.write_footprints(footprints, storeys=[1, 2, 3, 4])
    assert again() == {}
    shapes = [town.plan(box) for box in (town.HOUSES | {"east": (270, 10, 280, 18)}).values()]
    town.write_footprints(footprints, shapes, id=list(town.HOUSES))
    assert again() == {stage: ["t4"] for stage in ("buildings", *AFTER_BUILDINGS)}


def test_new_code_redoes_its_stage(again, monkeypatch):
    real = build_module.code_version
    monkeypatch.setattr(build_module, "code_version", lambda code: "new" if code is type(SOLIDS) else real(code))
    assert again() == {"solids": ALL}


def test_lost_and_half_written_files_are_repaired(again, out):
    city = City(out)
    city.table("roof_faces", "t0").write_bytes(b"PAR1")
    city.record("solids", "t4").unlink()
    city.table("solids", "t1").with_name(".left.draft").write_bytes(b"PAR1")
    city.database.unlink()
    assert again() == {"solids": ["t0", "t4"]}


def test_a_broken_tile_fails_alone_and_recovers(again, tiles, out):
    whole = (tiles / "t4.laz").read_bytes()
    (tiles / "t4.laz").write_bytes(whole[: len(whole) // 2])
    again()
    assert town.query(out, "SELECT tile FROM tiles WHERE state = 'failed' AND reason LIKE '%t4.laz%'") == [("t4",)]
    assert town.query(out, "SELECT building_id, tile, status FROM buildings WHERE status != 'ok'") == [
        ("east", "t4", "failed")
    ]
    (tiles / "t4.laz").write_bytes(whole)
    assert again()["solids"] == ["t4"]


def test_the_database_keeps_the_results_of_a_stale_tile(again, tiles, out):
    recipe = replace(City(out).read_manifest().recipe, settings=Settings(lods=("1.2",)))
    with open_build(City(out), plan_city(recipe), workers=1) as build:
        build.update(DATABASE, [WHOLE_CITY])
    assert town.query(out, "SELECT state, building_count FROM tiles WHERE tile = 't4'") == [("stale", 1)]
    again()


def test_a_second_run_is_refused_while_the_first_goes_on(again, tiles, out):
    with open_build(City(out)), pytest.raises(RoofwrightError, match="Another run"):
        town.build_town(out, tiles)
    assert again() == {}


def test_a_newer_format_is_refused_untouched(again, tiles, out):
    manifest = out / MANIFEST_NAME
    newer = re.sub(r'"format_version": \d+', '"format_version": 99', manifest.read_text())
    manifest.write_text(newer)
    with pytest.raises(RoofwrightError, match=r"format version 99.*Upgrade"):
        town.build_town(out, tiles)
    assert manifest.read_text() == newer
