"""The files in docker/, without Docker: read as text, and their commands run on this machine."""

import json
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
import urllib.request
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

from roofwright.paths import WORKSPACE
from tests.support import grid, town
from tests.support.processes import free_port, running, wait_for_port, wait_until

DOCKER = WORKSPACE / "docker"
COMPOSE, DOCKERFILE = (DOCKER / "compose.yaml").read_text(), (DOCKER / "Dockerfile").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]
PORTS = {"postgres": 5432, "code": 4000, "webserver": 3000, "mlflow": 5000, "scheduler": 8786}
INITDB = shutil.which("initdb") or max(map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb")), default=None)


def instructions(name):
    lines = DOCKERFILE.replace("\\\n", " ").splitlines()
    return [line.split()[1:] for line in lines if line.startswith(f"{name} ")]


def test_the_image_is_for_the_cpu_by_default_and_not_root():
    assert ["TORCH_BUILD=cpu"] in instructions("ARG")
    assert "whl/${TORCH_BUILD}" in DOCKERFILE
    assert instructions("USER") == [["roofwright"]]
    assert len(re.findall(r"^torch==[\d.]+", (WORKSPACE / "requirements.lock").read_text(), re.MULTILINE)) == 1


def test_the_image_gets_all_that_the_wheel_needs():
    project = tomllib.loads((WORKSPACE / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    copied = {source for *sources, _ in instructions("COPY") for source in sources}
    assert copied >= {*wheel["only-include"], *wheel["force-include"], project["project"]["readme"]}
    assert all((WORKSPACE / source).exists() for source in copied)
    extras = re.search(r"/source\[(.*?)]", DOCKERFILE)[1].split(",")
    assert set(extras) <= set(project["project"]["optional-dependencies"])


def test_ports_are_on_loopback_and_no_password_is_fixed():
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert published == {name: [f"127.0.0.1:{PORTS[name]}:{PORTS[name]}"] for name in ("webserver", "mlflow")}
    assert not any(key in service for service in SERVICES.values() for key in ("network_mode", "privileged", "user"))
    passwords = re.findall(r"PASSWORD: (.*)", COMPOSE)
    assert passwords
    assert all(each.startswith("${POSTGRES_PASSWORD:?") for each in passwords)


def test_the_containers_share_the_city_and_have_its_usual_settings():
    assert set(SERVICES["worker"]["volumes"]) <= set(SERVICES["code"]["volumes"])
    ours, usual = (yaml.safe_load((folder / "dagster.yaml").read_text()) for folder in (DOCKER, WORKSPACE))
    assert ours.pop("storage")["postgres"]["postgres_db"]["password"] == {"env": "POSTGRES_PASSWORD"}
    assert ours == usual


class Stack:
    """The compose file, with this machine's folders and loopback in place of the containers'."""

    def __init__(self, site):
        self.ports = {name: free_port() for name in PORTS}
        self.given = {"POSTGRES_PASSWORD": f"{secrets.token_hex(8)}@/:", "WATCH_SECONDS": "2", "WORKERS": "1"}
        home = shutil.copytree(DOCKER, site.folder / "home")
        (site.folder / "mlflow").mkdir()
        self.folders = {"/city": site.out, "/mlflow": site.folder / "mlflow", "/opt/dagster": home}
        self.folders["/opt/workspace"] = WORKSPACE

    def local(self, text):
        if text in PORTS:
            return "127.0.0.1"
        text = re.sub(rf"0\.0\.0\.0|\b({'|'.join(PORTS)})(?=:\d)", "127.0.0.1", text)
        for name, port in PORTS.items():
            text = re.sub(rf"\b{port}\b", str(self.ports[name]), text)
        text = re.sub(rf"(^|(?<=:///))({'|'.join(self.folders)})", lambda found: str(self.folders[found[2]]), text)
        return re.sub(r"\$\{(\w+):[-?](.*?)}", lambda found: self.given.get(found[1], found[2]), text)

    def environment(self, name):
        own = {key: self.local(value) for key, value in SERVICES[name].get("environment", {}).items()}
        return os.environ | own | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def service(self, name):
        program, *arguments = shlex.split(SERVICES[name]["command"])
        # A list of allowed hosts is compared with a request's header, and names no place to reach.
        command = [word if word == name or "localhost" in word else self.local(word) for word in arguments]
        return running(program, *command, env=self.environment(name), cwd=self.folders["/opt/dagster"])

    @contextmanager
    def postgres(self):
        settings, port = self.environment("postgres"), self.ports["postgres"]
        # PostgreSQL will not run as root, and another user cannot enter pytest's folders.
        options = {"user": "nobody" if os.geteuid() == 0 else None, "cwd": "/", "env": settings}
        with tempfile.TemporaryDirectory() as folder:
            if options["user"]:
                shutil.chown(folder, options["user"])
            data, password, programs = Path(folder, "data"), Path(folder, "password"), Path(INITDB).resolve().parent
            password.write_text(settings["POSTGRES_PASSWORD"])
            login = ["--username", settings["POSTGRES_USER"]]
            guard = ["--pwfile", password, "--auth", "scram-sha-256"]
            subprocess.run([INITDB, *login, *guard, "--no-sync", data], check=True, **options)
            settings["PGPASSWORD"] = settings["POSTGRES_PASSWORD"]
            place = ["-h", "127.0.0.1", "-p", str(port)]
            with running(programs / "postgres", "-F", "-D", data, "-k", "", *place, gently=True, **options):
                wait_until(lambda: not subprocess.run([programs / "pg_isready", *place]).returncode)
                subprocess.run([programs / "createdb", *login, *place, settings["POSTGRES_DB"]], check=True, **options)
                yield

    def ask(self, name, path, body, **headers):
        address = f"http://127.0.0.1:{self.ports[name]}{path}"
        headers["Content-Type"] = "application/json"
        request = urllib.request.Request(address, json.dumps(body).encode(), headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            return json.load(response)

    def run_statuses(self):
        answer = self.ask("webserver", "/graphql", {"query": "{runsOrError {... on Runs {results {status}}}}"})
        return [run["status"] for run in answer["data"]["runsOrError"]["results"]]


@pytest.mark.skipif(not INITDB or not find_spec("dagster_postgres"), reason="needs PostgreSQL, and the extra postgres")
def test_the_same_commands_build_a_growing_city_on_postgresql(site):
    stack = Stack(site.lay_out(2))
    with ExitStack() as started:
        started.enter_context(stack.postgres())
        for name in ("scheduler", "worker", "code"):
            process = started.enter_context(stack.service(name))
            if name in PORTS:
                wait_for_port(process, stack.ports[name])
        first = ["roofwright", *site.command("--scheduler", stack.local("tcp://scheduler:8786"))]
        subprocess.run(first, env=stack.environment("code"), check=True)
        started.enter_context(stack.service("daemon"))
        wait_for_port(started.enter_context(stack.service("webserver")), stack.ports["webserver"])
        grid.write_tile(site.tiles, (2, 0))
        wait_until(lambda: len(found := stack.run_statuses()) > 1 and found[0] in ("SUCCESS", "FAILURE"), 2)
        assert stack.run_statuses() == ["SUCCESS", "SUCCESS"]
    assert not list(site.folder.rglob("*.db"))
    assert town.query(site.out, "SELECT state, count(*) FROM tiles GROUP BY ALL") == [("done", 3)]
    assert site.contents() == site.fresh()


@pytest.mark.skipif(not find_spec("dagster_postgres"), reason="needs the extra postgres")
def test_a_database_that_is_down_is_named_without_its_password(site, monkeypatch, capsys):
    stack = Stack(site.lay_out(1))
    for name, value in stack.environment("code").items():
        monkeypatch.setenv(name, value)
    assert site.run() == 1
    said = capsys.readouterr().err
    assert "their database is up" in said
    assert stack.given["POSTGRES_PASSWORD"][:16] not in said


@pytest.mark.skipif(not find_spec("mlflow"), reason="needs the extra learn")
def test_the_mlflow_command_answers_to_its_name_among_the_containers(site):
    stack = Stack(site)
    with stack.service("mlflow") as server:
        wait_for_port(server, stack.ports["mlflow"])
        for host in ("mlflow:5000", "127.0.0.1:5000"):
            made = stack.ask("mlflow", "/api/2.0/mlflow/experiments/create", {"name": host}, Host=host)
            assert made["experiment_id"]
    assert (site.folder / "mlflow" / "mlflow.db").exists()
