"""Dagster's picture of the tiles, beside that of `roofwright status`."""

import os
import signal
from types import SimpleNamespace

import dagster as dg
import pytest
import yaml
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest

from assets import partitions
from assets.graph import TILE_SPECS
from pipelines.city import QUIET
from pipelines.definitions import definitions
from pipelines.instance import open_instance
from roofwright.engine.workers import Job
from roofwright.orchestration import prepare_home
from roofwright.stages import outliers
from roofwright.stages.solids import SOLIDS
from roofwright.stages.status import city_status
from roofwright.store.records import Record
from tests.support import grid, town
from tests.support.forker import forking
from tests.support.processes import wait_until
from tests.support.ticks import Ticks

ASSETS = [stage.name for stage in TILE_SPECS]


def cut_short(path):
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    return whole


def assert_views_agree(site):
    """Returns the states. Dagster has no colour for pending: such a tile is missing, or red if its run died."""
    status, colours = city_status(site.city).tiles, site.colours("solids")
    wanted = {"done": {"MATERIALIZED"}, "stale": {"MATERIALIZED"}, "failed": {"FAILED"}, "pending": {None, "FAILED"}}
    assert [each.tile for each in status if colours[each.tile] not in wanted[each.state]] == []
    stale = {key for key, colour in site.colours("stale_tiles").items() if colour != "MATERIALIZED"}
    assert stale == {f"{each.tile}: {each.reason.replace(',', '')}" for each in status if each.state == "stale"}
    return [each.state for each in status]


def unsynced(site):
    """The assets that Dagster's own data versions mark. Only its web server has a public way to ask."""
    graph = definitions.resolve_asset_graph()
    with open_instance(site.city) as instance:
        resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        places = [(asset, "c0r0") for asset in ASSETS] + [("city_database", None), ("city_exports", None)]
        return [asset for asset, tile in places if resolver.get_stale_causes(dg.AssetKey(asset), tile)]


def latest(site, asset, tile):
    with open_instance(site.city) as instance:
        wanted = dg.AssetRecordsFilter(dg.AssetKey(asset), asset_partitions=[tile])
        return instance.fetch_materializations(wanted, limit=1).records[0].asset_materialization


def test_the_views_agree_after_a_kill_a_failure_a_changed_file_and_a_promotion(site, monkeypatch):
    pytest.importorskip("mlflow")
    pytest.importorskip("torch")
    from roofwright.nets.registry.versions import open_registry
    from tests.nets.test_city import other_weights

    site.lay_out(4)
    whole, ticks = cut_short(site.tiles / "c3r0.laz"), Ticks(site, monkeypatch)
    with forking() as forker:
        process = forker.start(site.command("--workers", "1"))
        wait_until(lambda: site.records("buildings"), 0.005)
        os.kill(process, signal.SIGKILL)
        forker.wait(process)
    assert not ticks.look()
    assert assert_views_agree(site) == ["pending"] * 3 + ["failed"]
    assert list(site.colours("points").values()) == ["MATERIALIZED"] * 3 + ["FAILED"]

    assert site.run("--method", "auto") == 1
    assert assert_views_agree(site) == ["done"] * 3 + ["failed"]
    assert {site.colours(asset)["c3r0"] for asset in ASSETS} == {"FAILED"}
    assert site.run_outcomes() == [False, False]
    assert len(town.exported(site.out)[1]) == 6

    (site.tiles / "c3r0.laz").write_bytes(whole)
    before, version = site.records("solids"), latest(site, "solids", "c0r0").tags["dagster/data_version"]
    assert site.backfill("c3r0").success
    assert site.redone("solids", before) == ["c2r0", "c3r0"]  # they share a house
    assert assert_views_agree(site) == ["done"] * 4

    grid.write_tile(site.tiles, (0, 0), raised_m=1)
    assert not ticks.look()
    assert assert_views_agree(site) == ["stale", "stale", "done", "done"]
    assert unsynced(site) == ["points"]
    assert site.launch(partitions.stretch_tags(list(site.colours("stale_tiles"))), "rebuild_stale_tiles").success
    assert assert_views_agree(site) == ["done"] * 4
    assert latest(site, "solids", "c0r0").tags["dagster/data_version"] != version
    assert unsynced(site) == []

    with open_registry(site.out / "mlflow", "bwformer") as registry:
        first, run = registry.ensure_champion(), registry.start_run("new", {})
        registry.promote(registry.register(run, "new", other_weights()), first)
    assert not ticks.look()
    assert assert_views_agree(site) == ["stale"] * 4
    assert unsynced(site) == ["wireframes"]
    assert site.backfill("c1r0").success
    assert assert_views_agree(site) == ["stale", "done", "stale", "stale"]
    shown = {name: entry.value for name, entry in latest(site, "solids", "c1r0").metadata.items()}
    assert {"preview", "ok_count", "failed_count", "flagged_count", "flag_counts", "rmse_p50_m"} <= set(shown)
    assert shown["model_version"] == "2"
    assert f"/runs/{run}?" in shown["mlflow"]
    assert shown["viewer"].startswith("http://127.0.0.1:3002/#c1r0-")


def test_a_run_in_batches_shows_each_failure_at_its_asset_and_below(site, monkeypatch):
    """With ranges of one tile, c0r0 has the range of its batch, and c1r0 fails outside it."""
    monkeypatch.setattr(partitions, "BATCH_SIZE", 2)
    monkeypatch.setattr(partitions, "SHORT_RANGE", 1)
    job = type(SOLIDS).job

    def failing_job(self, build, tile):
        return Job(lambda: 1 / 0) if tile == "c1r0" else job(self, build, tile)

    monkeypatch.setattr(type(SOLIDS), "job", failing_job)
    assert site.lay_out(3).run() == 1
    assert assert_views_agree(site) == ["done", "failed", "done"]
    assert [site.colours(asset)["c1r0"] for asset in ASSETS] == ["MATERIALIZED"] * 6 + ["FAILED"]
    assert site.run_outcomes() == [False, True, False]

    # A backfill from the asset graph leaves the database to a later run, which Dagster withholds after a failure.
    site.city.database.unlink()
    tags = partitions.stretch_tags(["c1r0", "c2r0"]) | {"dagster/backfill": "any"}
    with open_instance(site.city) as instance:
        definitions.resolve_implicit_global_asset_job_def().execute_in_process(
            QUIET, instance, tags=tags, asset_selection=list(map(dg.AssetKey, ASSETS)), raise_on_error=False
        )
    assert assert_views_agree(site) == ["done", "failed", "done"]
    assert site.city.database.exists()


def test_more_partitions_than_sqlite_takes_variables_are_registered(site):
    tiles = [f"t{number}" for number in range(33_000)]
    with open_instance(site.city) as instance:
        assert partitions.register_tiles(instance, tiles) == tiles


@pytest.mark.parametrize("config", [{"detail": 2.0}, {"lod": [3.0]}, {"method": "x"}, {"device": "cpu"}, {"speed": 1}])
def test_config_that_cannot_be_honoured_is_refused_before_there_is_a_run(site, config):
    site.lay_out(1).plan()
    before = site.city.read_manifest()
    for run_config in ({"resources": {"build": {"config": config}}}, {"ops": {"city": {"config": config}}}):
        with pytest.raises(dg.DagsterInvalidConfigError):
            dg.validate_run_config(definitions.resolve_job_def("build_city"), run_config)
    assert site.city.read_manifest() == before


def test_the_settings_of_another_job_are_refused(site):
    site.lay_out(1).plan()
    with open_instance(site.city) as instance, pytest.raises(dg.DagsterResourceFunctionError) as refusal:
        definitions.resolve_job_def("train_pbwr").execute_in_process(
            {"resources": {"build": {"config": {"detail": 0.2}}}}, instance
        )
    assert "does not read the settings of build" in str(refusal.value.__cause__)


def test_the_graph_leads_from_the_files_and_from_training_to_the_solids():
    specs = {spec.key.path[0]: spec for spec in definitions.resolve_all_asset_specs()}
    parents = {name: {dep.asset_key.path[0] for dep in spec.deps} for name, spec in specs.items()}
    assert set().union(*parents.values()) <= set(specs)
    assert parents["points"] == {"source_files"}
    assert parents["classes"] == {"points", "segmentation_champion"}
    assert parents["buildings"] >= {"points", "classes", "footprints"}
    assert parents["wireframes"] == {"buildings", "height_maps", "bwformer_champion", "pbwr_champion"}


@pytest.mark.parametrize("is_users_home", [False, True])
def test_settings_that_name_the_former_event_log_keep_their_history(site, monkeypatch, is_users_home):
    if is_users_home:
        monkeypatch.setenv("DAGSTER_HOME", str(site.folder / "theirs"))
    home, noted = prepare_home(site.city), dg.AssetMaterialization("noted")

    @dg.job
    def earlier():
        dg.op(name="note")(lambda context: context.log_event(noted))()

    with open_instance(site.city) as instance:  # the former class wrote the same files
        run_id = earlier.execute_in_process(instance=instance).run_id
    storage = {"module": "pipelines.event_log", "class": "PooledEventLog"}
    storage["config"] = {"base_dir": str(home / "history" / "runs")}
    with (home / "dagster.yaml").open("a") as settings:
        yaml.safe_dump({"event_log_storage": storage}, settings)
    with open_instance(site.city) as ours, dg.DagsterInstance.from_config(str(home)) as of_the_ui:
        for instance in (ours, of_the_ui):
            assert instance.get_run_by_id(run_id).is_success
            assert instance.all_logs(run_id)
            assert instance.get_latest_materialization_event(noted.asset_key).run_id == run_id


def test_tiles_stand_out_by_their_flags_or_their_fit(monkeypatch):
    def tile(count=20, flagged=2, rmse_m=0.15):
        counts = {f"{status}_count": count * (status == "ok") for status in outliers.STATUSES}
        return Record(facts=counts | {"flagged_count": flagged, "rmse_p50_m": rmse_m})

    records = {"a": tile(), "b": tile(flagged=5), "c": tile(rmse_m=0.2), "small": tile(2, 2, 3.0)}
    records |= {"flagged": tile(flagged=12), "loose": tile(rmse_m=0.5), "unbuilt": tile(rmse_m=None)}
    monkeypatch.setattr(outliers, "kept_results", lambda build, name: records[name])
    city = SimpleNamespace(tiles=list(records))
    assert outliers.often_flagged(city) == {"flagged": "60% of its buildings are flagged, and 10% in the median tile"}
    assert outliers.poorly_fitted(city) == {"loose": "its median RMSE is 0.50 m, and 0.15 m in the median tile"}
