import os
import signal
import subprocess
import sys
import time

import dagster as dg
import pytest

from pipelines.definitions import definitions
from roofwright.cli import main
from roofwright.engine.workers import Job, Workers
from roofwright.store.city import City
from tests.support import town


def roofwright(*arguments, **options):
    return subprocess.run([sys.executable, "-m", "roofwright", *arguments], capture_output=True, text=True, **options)


def checks(instance):
    (run,) = instance.get_runs(limit=1)
    events = instance.all_logs(run.run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    results = [event.dagster_event.event_specific_data for event in events]
    return {f"{result.asset_key.path[0]}.{result.check_name}": result.passed for result in results}


def test_the_definitions_load():
    dg.Definitions.validate_loadable(definitions)
    names = {key.path[0] for key in definitions.resolve_all_asset_keys()}
    assert names >= {"points", "buildings", "height_maps", "solids", "city_database", "city_exports", "training_set"}


def test_a_run_on_dask_equals_one_in_process_and_is_recorded_in_dagster(tiles, footprints, out, tmp_path):
    done = roofwright("run", tiles, "--footprints", footprints, "--out", out, "--method", "planes", "--workers", "2")
    assert done.returncode == 0, done.stderr
    assert "5 built" in done.stdout
    assert "4 ok" in done.stdout
    assert "5/5 tiles" in done.stderr
    assert "warning" not in done.stderr.lower()
    town.build_town(tmp_path / "serial", tiles, footprints, workers=1)
    assert City(out).export.read_bytes() == City(tmp_path / "serial").export.read_bytes()
    assert town.contents(out) == town.contents(tmp_path / "serial")

    with dg.DagsterInstance.from_config(str(City(out).dagster_home)) as instance:
        assert not instance.telemetry_enabled
        assert list(checks(instance).values()) == [True] * 12
        records = instance.fetch_materializations(dg.AssetKey("solids"), limit=10).records
    shown = {record.partition_key: record.asset_materialization.metadata for record in records}
    assert {tile: each["ok_count"].value for tile, each in shown.items()} == dict(
        town.query(out, "SELECT tile, ok_count FROM tiles")
    )
    assert shown["t4"]["preview"].value.startswith("![preview](data:image/png")


def test_a_bad_tile_exits_with_1_and_a_removed_one_is_forgotten(tiles, out, capsys):
    (tiles / "junk.laz").write_text("not a tile")
    command = ["run", str(tiles), "--out", str(out), "--workers", "1"]
    assert main(command) == 1
    assert "junk.laz is cut short, damaged" in capsys.readouterr().err
    assert town.query(out, "SELECT count(*) FROM buildings WHERE status = 'ok'") == [(4,)]
    with dg.DagsterInstance.from_config(str(City(out).dagster_home)) as instance:
        assert not checks(instance)["solids.no_tile_failed"]
        assert [run.is_failure for run in instance.get_runs()] == [True]
        (tiles / "junk.laz").unlink()
        assert main(command) == 0
        assert "5 unchanged, 1 removed" in capsys.readouterr().out
        assert instance.get_dynamic_partitions("tiles") == ["t0", "t1", "t2", "t3", "t4"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_run_that_is_stopped_leaves_no_process_and_is_finished_by_the_next(tiles, out, tmp_path, how):
    arguments = ["run", str(tiles), "--out", str(out), "--method", "planes"]
    command = [sys.executable, "-m", "roofwright", *arguments, "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not any(out.glob("store/records/buildings/*.json")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(how)
        _, errors = process.communicate(timeout=120)  # which ends only when the last worker has closed the pipe
    assert process.returncode == {signal.SIGKILL: -signal.SIGKILL, signal.SIGINT: 130}[how]
    assert how == signal.SIGKILL or "Traceback" not in errors
    assert main([*arguments, "--workers", "1"]) == 0
    town.build_town(tmp_path / "fresh", tiles)
    assert town.contents(out) == town.contents(tmp_path / "fresh")
    with dg.DagsterInstance.from_config(str(City(out).dagster_home)) as instance:
        assert [run.is_finished for run in instance.get_runs()] == [True, True]


def test_a_lost_row_fails_the_count_check(tiles, out, capsys, monkeypatch):
    from roofwright.stages import solids

    real = solids.read_batch
    monkeypatch.setattr(solids, "read_batch", lambda *where: real(*where)[1:])
    assert main(["run", str(tiles / "t4.laz"), "--out", str(out), "--workers", "1"]) == 1
    assert "solids, t4: 0 rows, not 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["absent"], "absent does not exist"),
        (["--crs", "EPSG:0"], "no CRS that PROJ knows"),
        (["--crs", "EPSG:4326"], "not a map projection"),
        (["--lod", "3"], "1.2, 1.3, 2.2"),
        (["--detail", "2"], "from 0 to 1"),
        (["--id-column", "id"], "--footprints"),
        (["--footprints", "absent.gpkg"], "absent.gpkg does not exist"),
        (["--footprints", __file__], "cannot be read as footprints"),
    ],
)
def test_a_refusal_exits_with_2_and_writes_nothing(tiles, out, capsys, options, words):
    assert main(["run", str(tiles), *options, "--out", str(out)]) == 2
    assert words in capsys.readouterr().err
    assert not out.exists()


def test_someone_elses_files_are_not_overwritten(tiles, out, capsys):
    (out / "store").mkdir(parents=True)
    assert main(["run", str(tiles), "--out", str(out)]) == 2
    assert "new or empty folder" in capsys.readouterr().err


def test_a_folder_that_duckdb_cannot_write_to_is_refused(tiles, tmp_path, capsys):
    assert main(["run", str(tiles), "--out", str(tmp_path / "really?")]) == 2
    assert "because of the ?" in capsys.readouterr().err


def test_the_demo_runs_without_open3d(tmp_path):
    (tmp_path / "open3d.py").write_text("raise ImportError('not installed')")
    done = roofwright("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "demo-city/exports/city.city.jsonl" in done.stdout
    assert town.query(tmp_path / "demo-city", "SELECT count(*) > 20, avg((lod = '2.2')::INT) > 0.9 FROM buildings") == [
        (True, True)
    ]


def test_help_loads_nothing_heavy():
    code = "import sys; from roofwright.cli import build_parser; build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "dagster", "duckdb", "pyarrow"} & set(loaded)


def test_workers_import_no_dagster_and_outlive_a_job_that_kills_them():
    workers = Workers(2)
    jobs = {"fatal": Job(lambda: os._exit(1)), "modules": Job(lambda: "dagster" in __import__("sys").modules)}
    try:
        outcomes = {name: outcome for job in jobs.items() for name, outcome in workers.run([job])}
    finally:
        workers.close()
    assert "died" in str(outcomes["fatal"].error)
    assert outcomes["modules"].value is False
