import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from distributed import Client

from roofwright.cli import main
from roofwright.engine import cluster as cluster_module
from roofwright.engine import workers as workers_module
from roofwright.engine.workers import Job, Workers
from roofwright.files import RunStopped
from roofwright.paths import PACKAGE
from tests.support.processes import PATIENCE_S, PRIVATE_MOUNTS, can_mount, free_port, running, wait_until

DASK = (sys.executable, "-m", "dask")
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def scheduling():
    port = free_port()
    with (
        running(*DASK, "scheduler", "--port", port, *ON_LOOPBACK) as process,
        Client(f"tcp://127.0.0.1:{port}", timeout=PATIENCE_S, set_as_default=False) as client,
    ):
        yield process, client


@pytest.fixture(scope="module")
def client():
    with scheduling() as (_, client):
        yield client


@contextmanager
def working(client, before=(), **options):
    """A worker's process and address."""
    others = set(client.nthreads())
    command = (*before, *DASK, "worker", client.scheduler.address, "--no-nanny", "--nthreads", "1", *ON_LOOPBACK)
    with running(*command, **options) as process:
        (address,) = wait_until(lambda: set(client.nthreads()) - others, 0.2)
        yield process, address
    wait_until(lambda: client.status != "running" or address not in client.nthreads(), 0.2)


def test_a_cluster_that_loses_a_worker_midway_gives_the_local_result(site, client):
    site.lay_out(6, 3)
    command = (sys.executable, "-m", "roofwright", *site.command("--scheduler", client.scheduler.address))
    with working(client), working(client) as (victim, address), running(*command, stdout=subprocess.PIPE) as run:
        wait_until(lambda: site.records("buildings") or run.poll() is not None, 0.01)
        # Jobs this small are over in a moment, so the worker is held until it is sure to die with some in hand.
        victim.send_signal(signal.SIGSTOP)
        wait_until(lambda: client.processing()[address] or run.poll() is not None, 0.1)
        read = site.records("points")
        assert run.poll() is None
        victim.kill()
        assert b"18 built" in run.communicate(timeout=PATIENCE_S)[0]
        assert run.returncode == 0
    assert site.records("points") == read
    assert site.contents() == site.fresh()
    assert site.city.export.read_bytes() == (site.folder / "fresh-0" / "exports" / "city.city.jsonl").read_bytes()


def refusal(site, capsys, address, *options):
    assert main(site.lay_out(1).command("--scheduler", address, *options)) == 2
    assert not site.out.exists()
    return capsys.readouterr().err


@pytest.mark.skipif(not can_mount(), reason="this system allows no private mounts")
def test_a_worker_without_the_citys_folder_is_refused(site, client, capsys):
    hide = (*PRIVATE_MOUNTS, "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', site.folder)
    with working(client, hide) as (_, address):
        assert f"{address} does not share {site.folder}" in refusal(site, capsys, client.scheduler.address)


@pytest.mark.parametrize("words", ["has another version of Roofwright", "cannot load this Roofwright"])
def test_a_worker_with_other_code_is_refused_even_if_it_joins_later(site, client, capsys, monkeypatch, words):
    monkeypatch.setattr(cluster_module, "NO_WORKERS_S", 1)
    other = shutil.copytree(PACKAGE, site.folder / "other" / "roofwright", ignore=shutil.ignore_patterns("__pycache__"))
    if "version" in words:
        (other / "new.py").touch()
    else:
        (other / "engine" / "cluster.py").unlink()
    with working(client, cwd=other.parent):
        assert words in refusal(site, capsys, client.scheduler.address)
        late = Workers(scheduler=client.scheduler.address)
        with pytest.raises(RunStopped, match=words):
            list(late.run([("job", Job(dict))]))
        late.close()


def test_no_scheduler_and_no_workers_are_refused(site, client, capsys, monkeypatch):
    assert "Give one of them" in refusal(site, capsys, client.scheduler.address, "--workers", "2")
    monkeypatch.setattr(cluster_module, "FIRST_WORKER_S", 0.2)
    assert "has no workers" in refusal(site, capsys, client.scheduler.address)
    monkeypatch.setattr(cluster_module, "CONNECT_S", 0.5)
    for address in (f"tcp://127.0.0.1:{free_port()}", "http://127.0.0.1:1"):
        assert f"No Dask scheduler answers at {address}" in refusal(site, capsys, address)


@pytest.mark.parametrize("loss", ["workers", "scheduler"])
def test_a_run_stops_when_its_cluster_is_gone(monkeypatch, loss):
    monkeypatch.setattr(workers_module, "RECOUNT_S", 0.1)
    monkeypatch.setattr(cluster_module, "NO_WORKERS_S", 0.5 if loss == "workers" else PATIENCE_S)
    monkeypatch.setattr(cluster_module, "CONNECT_S", 3)
    with scheduling() as (scheduler, client), ThreadPoolExecutor() as thread:
        workers = Workers(scheduler=client.scheduler.address)
        run = thread.submit(list, workers.run([("job", Job(dict))]))
        if loss == "scheduler":
            wait_until(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)), 0.1)
            client.close()
            scheduler.kill()
        with pytest.raises(RunStopped, match="no workers left" if loss == "workers" else "is gone"):
            run.result(PATIENCE_S)
        workers.close()
