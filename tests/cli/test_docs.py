"""The commands that the guide, the README and the pages on results show, run as a new user would type them."""

import io
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import chdir, redirect_stdout, suppress
from importlib.util import find_spec
from pathlib import Path

import pytest
import requests

from roofwright.cli import main
from tests.support import town

ROOT = Path(__file__).parents[2]
PAGES = ("docs/guide.md", "README.md", "docs/tables.md", "docs/exports.md")
# These two run this very test, and the third names the environment that it runs in.
NOT_RUN = ("make demo", "make test", ". .venv/bin/activate")
PATIENCE_S = 300
DEFINITIONS = """{ repositoriesOrError { ... on RepositoryConnection { nodes {
    jobs { name } sensors { name } schedules { name } assetNodes { assetKey { path } partitionKeys } } } } }"""


class Terminal:
    def __init__(self, folder):
        self.folder, self.variables, self.printed = folder, "", {}
        self.environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        self.environment["BROWSER"] = "true"

    def start(self, line, **options):
        return subprocess.Popen(
            ["bash", "-ec", self.variables + line], cwd=self.folder, env=self.environment, **options
        )

    def run(self, line):
        if re.match(r"\w+=", line):
            self.variables += f"{line}\n"
        elif re.match("roofwright (ui|view) ", line):
            self.printed[line.split()[1]] = self.serve(line)
        elif line.startswith("roofwright ") and " > " not in line and "--list" not in line:
            # In this process and with no others, since loading the libraries again would double the test's time.
            arguments = shlex.split(line)[1:]
            with chdir(self.folder), redirect_stdout(io.StringIO()) as output:
                assert main(arguments + ["--workers", "1"] * (arguments[0] in ("run", "simulate"))) == 0, line
            self.printed.setdefault(line, []).append(output.getvalue())
        else:
            process = self.start(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
            output, errors = process.communicate()
            assert process.returncode == 0, f"{line}\n{errors}"
            self.printed.setdefault(line, []).append(output)

    def serve(self, line):
        """Returns what the server says that it holds. The port is another, in case a user's own server is up."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        server, deadline = (
            self.start(f"exec {line} --port {port}", start_new_session=True),
            time.monotonic() + PATIENCE_S,
        )
        try:
            while server.poll() is None and time.monotonic() < deadline:
                with suppress(requests.ConnectionError), requests.Session() as session:
                    session.trust_env = False
                    if " view " in line:
                        return session.get(f"http://127.0.0.1:{port}/data/city").json()
                    answer = session.post(f"http://127.0.0.1:{port}/graphql", json={"query": DEFINITIONS}).json()
                    if nodes := answer["data"]["repositoriesOrError"]["nodes"]:
                        return nodes[0]
                time.sleep(0.3)
            pytest.fail(f"{line} did not answer")
        finally:
            server.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                server.wait(30)
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def test_the_commands_that_the_docs_show_work(tmp_path):
    for module in ("mlflow", "open3d", "torch"):
        if not find_spec(module):
            pytest.skip(f"the guide trains a network, and {module} is not installed")
    terminal, city = Terminal(tmp_path), tmp_path / "mycity"
    for language, code in (block for page in PAGES for block in blocks(page)):
        if language == "sh":
            lines = (line.partition("  #")[0].strip().replace(" CITY ", " mycity ") for line in code.splitlines())
            for line in filter(lambda line: line not in NOT_RUN, lines):
                terminal.run(line)
        elif language == "sql":
            assert town.query(city, code)
        else:
            assert language == "python"
            (tmp_path / "example.py").write_text(code, encoding="utf-8")
            terminal.run("python example.py")

    dagster, printed = terminal.printed["ui"], terminal.printed
    names = {each["name"] for kind in ("jobs", "sensors", "schedules") for each in dagster[kind]}
    partitions = {asset["assetKey"]["path"][0]: asset["partitionKeys"] for asset in dagster["assetNodes"]}
    clicked = set(re.findall(r"\*\*([a-z_]+)\*\*", (ROOT / PAGES[0]).read_text(encoding="utf-8")))
    assert {"build_city", "new_tiles", "retrain_bwformer"} <= clicked <= names | set(partitions)
    assert partitions["solids"] == ["town_0_0", "town_0_1"]
    assert "4 done" in printed["roofwright status mycity"][-1]
    assert len(printed["view"]["parts"]) == 4
    assert "champion" in next(output[0] for line, output in printed.items() if line.startswith("roofwright train"))
    assert "m² of flat roof, in Amersfoort" in printed["python example.py"][0]
    assert (tmp_path / "solar.csv").read_text().startswith("slope_class_deg,direction,")
    assert all((tmp_path / name).exists() for name in ("gables.gpkg", "mycity.gpkg", "web/tileset.json"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_in_the_docs_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("models/*/README.md")]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
