import os
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from pipelines.instance import open_instance
from roofwright.engine.build import open_build
from roofwright.files import RunStopped, replacing
from tests.support import grid
from tests.support.forker import forking
from tests.support.processes import PRIVATE_MOUNTS, can_mount, running, wait_until
from tests.support.sites import Site

KILLS = 20
FILE_CHANGES = 45  # a little fewer than a run over two tiles makes
CELLS = grid.cells(2, 1)


@pytest.fixture(scope="module")
def forker():
    with forking() as forker:
        yield forker


def resurvey(site, raised_m):
    for cell in CELLS:
        grid.write_tile(site.tiles, cell, raised_m)


def two_states(site):
    """What the city holds with its houses as they are, and raised by a metre."""
    site.lay_out(len(CELLS))
    states = []
    for raised_m in (0, 1):
        resurvey(site, raised_m)
        states.append(site.fresh())
    assert states[0][0] != states[1][0]
    return states


def kill_after(process, processor_s):
    """Processor time, so that a busy machine does not move the moment."""
    watched = psutil.Process(process)
    wait_until(lambda: watched.status() == psutil.STATUS_ZOMBIE or sum(watched.cpu_times()[:2]) >= processor_s, 0.005)
    os.kill(process, signal.SIGKILL)


def test_twenty_kills_at_random_moments_lose_nothing(site, forker):
    states, command = two_states(site), site.command("--workers", "1")
    code, run_s = forker.run(command)
    assert code == 0
    chance, raised_m, kills, kept_tiles = random.Random(6), 1, 0, 0
    while kills < KILLS:
        if is_new := chance.random() < 0.3:
            shutil.rmtree(site.out)
        raised_m = 1 - raised_m
        resurvey(site, raised_m)
        finished = {}
        # The run that is to recover may be killed too. Most of a small run's time is Dagster's, so every other kill is
        # aimed between two changes to the store.
        for is_aimed in chance.sample([True, False], 2):
            process = forker.start(command, chance.randrange(FILE_CHANGES) if is_aimed else None)
            if not is_aimed:
                kill_after(process, chance.uniform(0, 0.7 * run_s))
            code, _ = forker.wait(process)
            assert code in (0, -signal.SIGKILL)
            kills += bool(code)
            if not is_new:
                export, tables = site.contents()
                assert export in [state[0] for state in states]
                assert tables in [state[1] for state in states]
            if site.city.exists():
                done = [tile for tile, state in site.states().items() if state == "done"]
                finished = {tile: site.records("solids")[tile] for tile in done} | finished

        assert forker.run(command)[0] == 0
        assert site.contents() == states[raised_m]
        assert finished.items() <= site.records("solids").items()
        assert not list(site.out.rglob(".*.draft*"))
        with open_instance(site.city) as instance:
            assert all(run.is_finished for run in instance.get_runs())
        kept_tiles += len(finished)
    assert kept_tiles


def test_of_two_runs_at_once_one_is_refused_or_they_take_turns(site, forker):
    site.lay_out(2)
    lods = ("1.2", "2.2")
    processes = [forker.start(site.command("--workers", "1", "--lod", lod)) for lod in lods]
    assert sorted(forker.wait(process)[0] for process in processes) in ([0, 2], [0, 0])
    assert site.contents() == site.fresh(settings=site.city.read_manifest().recipe.settings)


def test_a_worker_that_outlives_its_run_puts_no_file_in_place(site):
    site.lay_out(1).build()
    target = site.city.table("points", "c0r0")
    whole = target.read_bytes()

    def slow_job():
        with replacing(target) as draft:
            first.lease.check()
            killed.__exit__(None, None, None)
            with open_build(site.city):
                draft.write_bytes(b"from the killed run")

    killed = open_build(site.city)
    first = killed.__enter__()
    with pytest.raises(RunStopped):
        first.lease.call(slow_job)
    assert target.read_bytes() == whole


READER = """
import duckdb, sys, time
query = "SELECT (SELECT round(max(roof_max_z)) FROM buildings), round(max(z1)), count(*) FROM wireframe_edges"
held = duckdb.connect(sys.argv[1], read_only=True) if sys.argv[2] == "holds" else None
while True:
    with held.cursor() if held else duckdb.connect(sys.argv[1], read_only=True) as connection:
        print(*connection.execute(query).fetchall()[0], flush=True)
    time.sleep(0.02)
"""


def test_sql_readers_see_the_whole_old_state_or_the_whole_new_one(site):
    site.lay_out(len(CELLS)).build()
    logs = {kind: site.folder / kind for kind in ("holds", "reconnects")}

    def seen(kind):
        return set(logs[kind].read_text().split("\n")[:-1])

    with logs["holds"].open("w") as first, logs["reconnects"].open("w") as second:
        command = (sys.executable, "-c", READER, site.city.database)
        with running(*command, "holds", stdout=first) as holder, running(*command, "new", stdout=second) as other:
            wait_until(lambda: (seen("holds") and seen("reconnects")) or holder.poll() or other.poll(), 0.1)
            for raised_m in (1, 0, 1):
                resurvey(site, raised_m)
                site.build()
                wait_until(lambda: len(seen("reconnects")) > 1 or other.poll(), 0.1)
            assert (holder.poll(), other.poll()) == (None, None)
    (old,) = seen("holds")
    edges = old.split()[-1]
    assert seen("reconnects") == {old, f"11.0 11.0 {edges}"}


def fill_the_disk(folder):
    """Runs with a small disk of its own mounted on `folder`."""
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder], check=True)
    site, ballast, raised_m = Site(folder), folder / "ballast", 1
    states = two_states(site)
    assert site.run() == 0
    for room_kb in (0, 200, 900):
        raised_m = 1 - raised_m
        resurvey(site, raised_m)
        ballast.write_bytes(bytes(shutil.disk_usage(folder).free - room_kb * 1024))
        assert site.run() == 1
        assert site.contents()[1] in [state[1] for state in states]
        assert "failed" not in site.states().values()
        ballast.unlink()
        assert site.run() == 0
        assert site.contents() == states[raised_m]


@pytest.mark.skipif(not can_mount(), reason="this system allows no private mounts")
def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path):
    command = [*PRIVATE_MOUNTS, sys.executable, "-m", "tests.engine.test_crashes", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert "No space left" in done.stderr


def test_a_job_that_finds_the_disk_full_does_not_fail_its_tile(site, monkeypatch, capsys):
    site.lay_out(2)
    with monkeypatch.context() as patch:
        patch.setattr("roofwright.stages.height_maps.write_table", lambda *_: Path("/dev/full").write_bytes(b"x"))
        assert site.run() == 1
    assert "disk takes no more (No space left on device)" in capsys.readouterr().err
    assert set(site.states().values()) == {"pending"}


if __name__ == "__main__":
    fill_the_disk(Path(sys.argv[1]))
