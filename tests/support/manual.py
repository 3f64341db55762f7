"""The pages of the manual, and a terminal in which their examples are typed."""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

import requests

from roofwright.cli import main
from tests.support import town
from tests.support.processes import free_port, running, wait_for_port, wait_until

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "CONTRIBUTING.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
# A block that holds one of the first two is left out whole. Of the rest, only the line is.
BLOCKS_NOT_RUN = {
    "docker compose": "It needs a Docker engine. tests/pipelines/test_docker.py runs the services' commands.",
    "dask scheduler": "It needs other machines. tests/engine/test_cluster.py runs a cluster on this one.",
}
LINES_NOT_RUN = {
    r"^(make|pip|\. \.venv)": "It sets up the environment that the tests run in, or runs the tests.",
    r"(https|s3)://": "The address is made up. tests/survey/test_urls.py reads from local servers.",
}
# What would take hours is run small.
SMALL = {
    r"^(roofwright simulate .*--count) \d{3,}": r"\1 30",
    r"--minutes \d+": "--steps 1 --batch-size 1",
    r"^roofwright leaderboard \S+": r"\g<0> --count 1",
}
DEFINITIONS = """{ repositoriesOrError { ... on RepositoryConnection { nodes {
    jobs { name } sensors { name } schedules { name } assetNodes { assetKey { path } partitionKeys } } } } }"""


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """The language and the code of each."""
    return re.findall(r"^```(\w*)\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def commands(code):
    return [line.partition("  #")[0].strip() for line in code.replace("\\\n", "").splitlines()]


class Terminal:
    """`printed` has each line's output, for each time that it ran, and `served` what each server said that it holds."""

    def __init__(self, folder):
        self.folder, self.variables, self.printed, self.served = folder, "", {}, {}
        self.environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        self.environment["BROWSER"] = "true"

    def follow(self, page):
        for language, code in blocks(page):
            if language == "sh" and not any(words in code for words in BLOCKS_NOT_RUN):
                for line in commands(code):
                    if not any(re.search(pattern, line) for pattern in LINES_NOT_RUN):
                        self.run(line)
            elif language == "sql":
                assert town.query(self.folder / "mycity", code), code
            elif language == "python":
                with chdir(self.folder), redirect_stdout(io.StringIO()) as output:
                    exec(compile(code, page, "exec"), {})
                self.printed.setdefault("python", []).append(output.getvalue())
            elif language == "toml":
                (self.folder / "mycity.toml").write_text(code, encoding="utf-8")

    def run(self, line):
        if re.match(r"\w+=", line):
            self.variables += f"{line}\n"
        elif re.match("roofwright (ui|view) ", line):
            self.served[line.split()[1]] = self.serve(line)
        elif line.startswith("roofwright ") and " > " not in line:
            self.printed.setdefault(line, []).append(self.run_here(line))
        else:
            shell = ["bash", "-ec", self.variables + line]
            done = subprocess.run(shell, cwd=self.folder, env=self.environment, capture_output=True, text=True)
            assert done.returncode == 0, f"{line}\n{done.stderr}"
            self.printed.setdefault(line, []).append(done.stdout)

    def run_here(self, line):
        """In this process and with no others, since loading the libraries again would double the time."""
        for pattern, small in SMALL.items():
            line = re.sub(pattern, small, line)
        arguments = shlex.split(line)[1:]
        arguments += ["--workers", "1"] * (arguments[0] in ("run", "demo", "simulate"))
        with chdir(self.folder), redirect_stdout(io.StringIO()) as output:
            try:
                code = main(arguments)
            except SystemExit as stop:  # as argparse ends an option that only prints
                code = stop.code
        assert code == 0, line
        return output.getvalue()

    def serve(self, line):
        """On another port, in case a user's own server is up."""
        port = free_port()
        address, shell = f"http://127.0.0.1:{port}", ("bash", "-ec", f"exec {line} --port {port}")
        with running(*shell, gently=True, cwd=self.folder, env=self.environment) as server, requests.Session() as web:
            web.trust_env = False
            wait_for_port(server, port)
            if line.startswith("roofwright view "):
                return web.get(f"{address}/data/city").json()

            def repositories():
                answer = web.post(f"{address}/graphql", json={"query": DEFINITIONS}).json()
                return answer["data"]["repositoriesOrError"]["nodes"]

            return wait_until(repositories)[0]
