"""`roofwright train`, MLflow and the schedule, with their real parts."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import dagster as dg
import pytest
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteInstigatorOrigin, RemoteRepositoryOrigin
from dagster._core.scheduler import instigation

from pipelines.models import SCHEDULES
from roofwright.cli import DONE, INTERRUPTED, REFUSED, main
from roofwright.cli.leaderboard import ENTRIES
from roofwright.errors import RoofwrightError
from roofwright.nets.registry.models import find_model
from roofwright.nets.registry.plan import ModelFolder, Plan
from roofwright.nets.registry.versions import open_registry
from roofwright.nets.weight_files import shipped_weights
from roofwright.nets.weights import read_weights
from roofwright.orchestration import CITY_VARIABLE
from roofwright.reconstruct.methods import METHODS
from roofwright.simulate import read_samples
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.scanner import load_open3d
from roofwright.simulate.simulation import open_simulation
from roofwright.simulate.tables import read_manifest
from roofwright.training import stages
from roofwright.training.bwformer import BWFormerTask, make_task
from roofwright.training.held_out import held_out_samples
from roofwright.training.job import open_job, reason_to_skip
from tests.support import town

retrain_bwformer = SCHEDULES["bwformer"]
PATIENCE_S = 300
SHORT = ["--steps", "2", "--batch-size", "2", "--device", "cpu"]


def simulate(folder, count):
    assert main(["simulate", "--out", str(folder), "--count", str(count), "--density", "8", "--workers", "1"]) == DONE


def champion(folder):
    return find_model(str(folder), "bwformer").origin


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """Version 1 is the shipped network, and version 2 a new one that has learned nothing."""
    try:
        load_open3d()
    except RoofwrightError as error:
        pytest.skip(str(error))
    folder = tmp_path_factory.mktemp("first") / "a town"
    simulate(folder, 30)
    assert main(["train", str(folder), "--preset", "compact", *SHORT]) == DONE
    return folder.rename(folder.with_name("gone"))


@pytest.fixture
def folder(trained, tmp_path):
    """A copy, so every test also shows that a registry survives a move."""
    return Path(shutil.copytree(trained, tmp_path / "town"))


def test_a_run_is_recorded_and_a_worse_version_is_not_promoted(folder):
    with open_registry(folder / "mlflow", "bwformer") as registry:
        run = registry.client.get_run(registry.version(2).run_id)
        pictures = registry.client.list_artifacts(run.info.run_id, "predictions")
    assert run.info.status == "FINISHED"
    assert run.data.params["data_fingerprint"] == read_manifest(folder / "training" / "set")["fingerprint"]
    assert (run.data.params["steps"], run.data.params["width"]) == ("2", "64")
    assert {"loss/edges", "learning_rate", "validation/edge_f1", "held_out/score"} <= set(run.data.metrics)
    assert [picture.path for picture in pictures] == ["predictions/step-0000002.png"]
    assert champion(folder) == "version 1"
    assert not list(folder.rglob("checkpoint*"))


def test_a_better_version_is_promoted_and_one_command_rolls_it_back(folder):
    assert main(["train", str(folder), "--rollback"]) == REFUSED
    assert main(["train", str(folder), "--rollback", "9"]) == REFUSED
    assert main(["train", str(folder), "--rollback", "2"]) == DONE
    assert main(["train", str(folder), "--from", "shipped", *SHORT]) == DONE
    assert champion(folder) == "version 3"
    assert main(["train", str(folder), "--rollback"]) == DONE
    assert champion(folder) == "version 2"
    assert "have changed" in reason_to_skip(ModelFolder(folder, "bwformer"))


def test_an_interrupted_training_goes_on_in_the_same_run(folder, monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(BWFormerTask, "validate", interrupt)
        assert main(["train", str(folder), *SHORT]) == INTERRUPTED
    assert reason_to_skip(ModelFolder(folder, "bwformer")) is None
    monkeypatch.setattr(BWFormerTask, "losses", None)  # both steps are in the checkpoint
    assert main(["train", str(folder), *SHORT]) == DONE
    with open_registry(folder / "mlflow", "bwformer") as registry:
        run = registry.client.get_run(registry.version(3).run_id)
        assert len(registry.client.search_runs([run.info.experiment_id])) == 3
    assert run.data.params["started_from"] == "version 1"


@pytest.mark.parametrize(
    "options", ["--steps 0", "--minutes nan", "--from missing", "--preset paper --from shipped", "--mlflow here"]
)
def test_a_bad_request_leaves_the_plan_as_it_was(trained, options):
    before = ModelFolder(trained, "bwformer").read_plan()
    assert main(["train", str(trained), *options.split()]) == REFUSED
    assert ModelFolder(trained, "bwformer").read_plan() == before


def test_the_schedule_skips_a_folder_that_is_new_or_busy(folder, tmp_path, monkeypatch):
    monkeypatch.setenv(CITY_VARIABLE, str(tmp_path))
    assert "Nothing has been trained" in retrain_bwformer().skip_message
    monkeypatch.setenv(CITY_VARIABLE, str(folder))
    with open_job(ModelFolder(folder, "bwformer"), Plan(seed=5)):
        assert "Another run" in retrain_bwformer().skip_message
        assert main(["train", str(folder), *SHORT]) == REFUSED
    assert isinstance(retrain_bwformer(), dg.RunRequest)


@pytest.mark.parametrize(("network", "figure"), [("pbwr", "edge_f1"), ("completion", "chamfer")])
def test_the_other_networks_share_the_registry_and_have_schedules_of_their_own(folder, monkeypatch, network, figure):
    monkeypatch.setenv(CITY_VARIABLE, str(folder))
    assert "Nothing has been trained" in SCHEDULES[network]().skip_message
    assert main(["train", str(folder), "--network", network, "--city", str(folder)]) == REFUSED
    assert main(["train", str(folder), "--network", network, "--preset", "compact", *SHORT]) == DONE
    with open_registry(folder / "mlflow", network) as registry:
        assert f"held_out/{figure}" in registry.client.get_run(registry.version(2).run_id).data.metrics
    assert find_model(str(folder), network).is_shipped
    assert "have changed" in SCHEDULES[network]().skip_message
    assert main(["train", str(folder), "--network", network, "--rollback", "2"]) == DONE
    assert (find_model(str(folder), network).version, champion(folder)) == ("2", "version 1")


def test_a_city_teaches_the_scan_model_and_its_champion_scans_the_next_set(folder, tmp_path, monkeypatch):
    monkeypatch.setenv(CITY_VARIABLE, str(folder))
    train = ["train", str(folder), "--network", "diffusion"]
    assert main([*train, *SHORT]) == REFUSED  # it is no city yet
    houses = {f"h{k}": (x, y, x + 12, y + 8) for k, (x, y) in enumerate(product(range(4, 280, 20), (5, 25, 45)))}
    footprints = town.write_footprints(tmp_path / "plans.gpkg", list(map(town.plan, houses.values())), id=list(houses))
    town.build_town(folder, town.write_tiles(tmp_path / "tiles", town.scan(houses)), footprints)
    assert main([*train, *SHORT]) == DONE
    assert "have changed" in SCHEDULES["diffusion"]().skip_message
    assert main([*train, "--rollback", "2"]) == DONE
    assert (
        main(
            [
                "simulate",
                "--out",
                str(folder),
                "--count",
                "8",
                "--density",
                "4",
                "--learned-share",
                "0.5",
                "--workers",
                "1",
            ]
        )
        == DONE
    )
    manifest = read_manifest(folder / "training" / "set")
    assert manifest["scan_model_version"] == "2"
    assert 0 < manifest["patterns"]["learned"] < 8
    town.build_town(folder, town.write_tiles(tmp_path / "fewer", town.scan(dict(list(houses.items())[1:]))), footprints)
    assert isinstance(SCHEDULES["diffusion"](), dg.RunRequest)


def test_the_leaderboard_scores_every_method_on_the_same_sets_and_logs_it(folder, capsys):
    command = ["leaderboard", str(folder), "--count", "1", "--device", "cpu", "--format", "json"]
    assert main([*command, "--city", str(folder / "nowhere")]) == REFUSED
    capsys.readouterr()
    assert main(command) == DONE
    rows = {(row["set"], row["method"]): row for row in json.loads(capsys.readouterr().out)}
    assert set(rows) == set(product({name for name, _ in rows}, ENTRIES))
    assert all(row["valid"] == 1 and row["seconds"] > 0 and row["faces"] >= 5 for row in rows.values())
    assert all(rows["airborne dense", method]["iou"] > 0.85 for method in METHODS)
    assert all(row["edge_f1_low"] == row["edge_f1"] == row["edge_f1_high"] for row in rows.values())  # one building
    with open_registry(folder / "mlflow", "leaderboard") as registry:
        runs = registry.client.search_runs(
            [registry.client.get_experiment_by_name("roofwright/leaderboard").experiment_id]
        )
    logged = {run.info.run_name: run.data for run in runs}
    assert set(logged) == set(ENTRIES)
    assert logged["pbwr"].metrics["drone_hidden/rmse_m"] == rows["drone hidden", "pbwr"]["rmse_m"]
    assert logged["pbwr"].params["pbwr_version"].startswith("shipped")


def test_held_out_samples_are_drawn_while_the_same_run_holds_the_set(folder):
    shutil.rmtree(folder / "training" / "held_out")
    with open_simulation(folder, Recipe(), workers=1):
        assert len(held_out_samples(folder)[0]) == read_manifest(folder / "training" / "set")["splits"]["test"]


def test_a_plan_of_format_1_opens_and_keeps_its_key(tmp_path):
    folder = ModelFolder(tmp_path, "bwformer")
    folder.own.mkdir(parents=True)
    (folder.own / "plan.json").write_text(
        """{"format_version": 1, "finished": "abc", "plan": {"preset": null, "start": "shipped", "steps": 9,
        "minutes": 1.5, "batch_size": null, "learning_rate": null, "seed": 3, "device": "cpu", "mlflow": null}}"""
    )
    plan, finished = folder.read_plan()
    assert (plan, finished) == (Plan(start="shipped", steps=9, minutes=1.5, seed=3, device="cpu"), "abc")
    assert plan.key("data") == "598c9a73959d52f72dc1de0bfe55f9bb"


def test_a_plan_of_format_2_opens_and_keeps_its_key():
    """Never make this fixture anew."""
    plan, finished = ModelFolder(Path(__file__).with_name("format_2"), "bwformer").read_plan()
    assert finished == "abc"
    assert plan == Plan(preset="compact", steps=9, minutes=1.5, seed=3, device="cpu", cities=("one", "two"))
    assert plan.key("data") == "7410596010e3d25fd473cf3158b70808"


def test_labelled_samples_are_the_real_ones(trained):
    first, *rest = read_samples(trained, "train")
    shipped = read_weights(shipped_weights("bwformer"), "bwformer")
    task = make_task(shipped, None, [replace(first, source="labelled"), *rest], [])
    assert (len(task.real), len(task.synthetic)) == (1, len(rest))


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.3)
    return found


def is_free(port):
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    return port if is_free(port + 1) else free_ports()


@contextmanager
def serving(folder):
    """The address of MLflow's pages, which must go when the command does."""
    port = free_ports()
    command = [sys.executable, "-m", "roofwright", "ui", str(folder), "--port", str(port)]
    server = subprocess.Popen(command, start_new_session=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    try:
        wait_for(lambda: server.poll() is not None or not is_free(port + 1))
        assert server.poll() is None
        yield f"http://127.0.0.1:{port + 1}"
        server.kill()
        wait_for(lambda: is_free(port + 1))
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)


def test_the_daemon_retrains_on_new_data_and_the_ui_serves_mlflow(folder, monkeypatch):
    held_out = read_manifest(folder / "training" / "held_out")
    simulate(folder, 40)
    # The schedule was switched on two days ago, so the daemon owes it a tick as soon as it starts.
    repository = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin("roofwright"), "__repository__")
    state = instigation.InstigatorState(
        RemoteInstigatorOrigin(repository, retrain_bwformer.name),
        instigation.InstigatorType.SCHEDULE,
        instigation.InstigatorStatus.RUNNING,
        instigation.ScheduleInstigatorData(retrain_bwformer.cron_schedule, time.time() - 2 * 86400),
    )
    with dg.DagsterInstance.from_config(str(folder / "dagster")) as instance:
        instance.add_instigator_state(state)
        with serving(folder) as address:
            scheduled = dg.RunsFilter(tags={"dagster/schedule_name": retrain_bwformer.name})
            (run,) = wait_for(lambda: [run for run in instance.get_runs(scheduled) if run.is_finished])
            assert run.is_success
            assert b"MLflow" in urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address).read()
            assert "have changed" in reason_to_skip(ModelFolder(folder, "bwformer"))
            assert read_manifest(folder / "training" / "held_out") == held_out

            # The same server stands in for a team's.
            monkeypatch.setenv("NO_PROXY", "127.0.0.1")
            with open_job(ModelFolder(folder, "bwformer"), Plan(steps=1, batch_size=2, mlflow=address)) as job:
                assert stages.train_model(job)["version"] == 4
            assert champion(address) == "version 1"
            with monkeypatch.context() as patch:  # a base install asks through the REST API
                patch.setitem(sys.modules, "mlflow", None)
                assert champion(address) == "version 1"
