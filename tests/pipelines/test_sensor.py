import shutil
import signal
import sys
from datetime import timedelta

import dagster as dg
import pytest

from assets import liveness
from pipelines.definitions import definitions
from pipelines.instance import open_instance
from roofwright.engine.build import open_build
from roofwright.stages.arrivals import PATIENCE
from roofwright.stages.wireframes import WIREFRAMES
from tests.support import grid, town
from tests.support.processes import running, serving, wait_until
from tests.support.ticks import Ticks


@pytest.fixture
def ticks(site, monkeypatch):
    site.lay_out(3).build()
    return Ticks(site, monkeypatch)


def test_a_dropped_tile_reaches_sql_unaided_although_a_killed_run_held_the_pool(site, monkeypatch, capfd):
    site.lay_out(2)
    monkeypatch.setenv("ROOFWRIGHT_WATCH_SECONDS", "2")
    with running(sys.executable, "-m", "roofwright", *site.command("--workers", "1")) as run:
        wait_until(lambda: site.records("points"), 0.01)
        run.send_signal(signal.SIGKILL)
    with open_instance(site.city) as instance:
        (killed,) = instance.get_runs()
        assert (killed.status, killed.run_op_concurrency.all_pools) == (dg.DagsterRunStatus.STARTED, {"gpu"})
        with serving(site.out, "--workers", "1"):
            shutil.copy(grid.write_tile(site.folder / "elsewhere", (2, 0)), site.tiles)
            wait_until(lambda: any(run.is_finished and run.run_id != killed.run_id for run in instance.get_runs()), 2)
        assert [run.is_success for run in instance.get_runs()] == [True, False]
        assert instance.get_materialized_partitions(dg.AssetKey("solids")) == {"c0r0", "c1r0", "c2r0"}
    assert "DEBUG" not in capfd.readouterr().err
    assert town.query(site.out, "SELECT status FROM buildings WHERE building_id = 'c2r0-middle'") == [("ok",)]
    assert site.contents() == site.fresh()


def test_a_file_is_left_alone_until_it_has_finished_copying(site, ticks):
    whole, target = grid.write_tile(site.folder / "elsewhere", (3, 0)).read_bytes(), site.tiles / "c3r0.laz"
    for share in (0, 0.3, 0.6):
        target.write_bytes(whole[: int(share * len(whole))])
        assert not ticks.tick()
    assert not ticks.tick(PATIENCE - 2)  # the copy stalls
    assert "c3r0.laz" in ticks.message
    assert "c3r0" not in site.states()
    before = site.records("solids")
    target.write_bytes(whole)
    ticks.settle_and_run()
    assert site.redone("solids", before) == site.last_reported("solids") == ["c2r0", "c3r0"]
    assert site.contents() == site.fresh()
    assert "Nothing new" in ticks.message


def test_a_file_that_is_being_overwritten_does_not_hold_up_another_or_lose_its_results(site, ticks):
    known = site.tiles / "c0r0.laz"
    whole = known.read_bytes()
    grid.write_tile(site.tiles, (3, 0))
    assert not ticks.tick()
    known.write_bytes(whole[:2000])
    assert site.launch(ticks.tick()).success
    assert town.query(site.out, "SELECT state, count(*), min(ok_count) FROM tiles GROUP BY ALL") == [("done", 4, 2)]


def test_changed_and_removed_tiles_and_new_footprints_are_followed(site, ticks):
    grid.write_tile(site.tiles, (0, 0), raised_m=1)
    (site.tiles / "c2r0.laz").unlink()
    ticks.settle_and_run()
    assert site.contents() == site.fresh()
    with open_instance(site.city) as instance:
        assert instance.get_dynamic_partitions("tiles") == ["c0r0", "c1r0"]
    grid.write_footprints(site.footprints, grid.cells(1, 1))
    ticks.settle_and_run()
    assert site.contents() == site.fresh()


def test_a_large_batch_is_taken_in_over_several_looks_and_built_in_one_run(site, ticks, monkeypatch):
    monkeypatch.setattr("roofwright.stages.arrivals.FILES_A_LOOK", 1)
    grid.write_tiles(site.tiles, [(3, 0), (4, 0)])
    assert not any(ticks.tick() for _ in range(2))
    assert list(site.states())[-1] == "c3r0"
    tags = ticks.tick()
    assert [tags[f"dagster/asset_partition_range_{end}"] for end in ("start", "end")] == ["c2r0", "c4r0"]


def test_a_broken_file_fails_once_and_a_stray_one_starts_nothing(site, ticks):
    (site.tiles / "notes.txt").write_text("Delivered on Monday.")
    assert not any(ticks.tick() for _ in range(3))
    assert "Nothing new" in ticks.message
    (site.tiles / "junk.laz").write_text("not a tile")
    assert not ticks.tick()
    assert not site.launch(ticks.tick(PATIENCE)).success
    assert (site.states()["junk"], site.colours("points")["junk"]) == ("failed", "FAILED")
    assert not ticks.look()
    assert not any(ticks.tick(PATIENCE) for _ in range(2))


def test_a_folder_that_is_emptied_or_missing_removes_no_results(site, ticks):
    for path in list(site.tiles.iterdir()):
        path.unlink()
    grid.write_tile(site.tiles, (3, 0))
    assert not any(ticks.tick() for _ in range(2))
    assert "3 input files are gone" in ticks.message
    shutil.rmtree(site.tiles)
    assert not any(ticks.tick() for _ in range(2))
    assert list(site.states().values()) == ["done"] * 3


def test_it_waits_for_the_lock_and_tries_a_failed_run_again(site, ticks, monkeypatch):
    grid.write_tile(site.tiles, (3, 0))
    with open_build(site.city):
        assert not any(ticks.tick() for _ in range(2))
    assert "Another run" in ticks.message
    with monkeypatch.context() as patch:
        patch.setattr("roofwright.store.database.write_database", None)
        assert not site.launch(ticks.tick()).success
    ticks.ahead_s = 0
    assert not ticks.tick(0)
    assert "The next try" in ticks.message
    assert site.launch(ticks.tick()).success
    assert site.contents() == site.fresh()


def test_a_newer_model_does_not_make_it_rebuild_the_city(site, ticks, monkeypatch):
    monkeypatch.setattr(type(WIREFRAMES), "outdated", lambda _, build, tile, facts: "older" if tile == "c0r0" else None)
    assert not ticks.tick()
    before = site.records("wireframes")
    grid.write_tile(site.tiles, (3, 0))
    ticks.settle_and_run()
    assert site.redone("wireframes", before) == ["c2r0", "c3r0"]
    stale = "SELECT tile, reason, ok_count FROM tiles WHERE state = 'stale'"
    assert town.query(site.out, stale) == [("c0r0", "older", 2)]


def test_only_runs_that_are_dead_are_closed(site, ticks, monkeypatch):
    job = definitions.resolve_job_def("build_city")
    with open_instance(site.city) as instance:
        alive, dead, starting = (instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTED) for _ in range(3))
        held = liveness.mark_alive(site.city, alive.run_id)
        liveness.mark_alive(site.city, dead.run_id).release()

        def finished():
            liveness.close_killed_runs(instance, site.city)
            return [instance.get_run_by_id(run.run_id).is_finished for run in (alive, dead, starting)]

        assert finished() == [False, True, False]
        monkeypatch.setattr(liveness, "START_WITHIN", timedelta(0))
        assert finished() == [False, True, True]
        held.release()
        assert finished() == [True, True, True]
    assert not list((site.city.dagster_home / "alive").iterdir())
