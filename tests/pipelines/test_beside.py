import subprocess
import sys

import requests

from roofwright.cli.beside import LOOPBACK, is_free
from tests.support.processes import free_port, running, wait_for_port, wait_until

PARENT = """
import pathlib, sys
from roofwright.cli.beside import Doorway, run_beside
from roofwright.errors import RoofwrightError

def check():
    if not pathlib.Path("page.txt").exists():
        raise RoofwrightError("Nothing yet.")

Doorway(int(sys.argv[1]), check, lambda port: run_beside(["-m", "http.server", "-b", "127.0.0.1", str(port)], port))
sys.stdin.read()
"""


def test_a_port_answers_before_its_server_has_anything_and_is_freed_after_a_kill(tmp_path):
    port = free_port()
    with running(sys.executable, "-c", PARENT, port, cwd=tmp_path, stdin=subprocess.PIPE) as parent:
        wait_for_port(parent, port)
        with requests.Session() as session:
            session.trust_env = False
            early = session.get(f"http://{LOOPBACK}:{port}/page.txt")
            assert (early.status_code, "Nothing yet." in early.text) == (503, True)
            (tmp_path / "page.txt").write_text("Here.")
            assert session.get(early.url).text == "Here."
        parent.kill()
        wait_until(lambda: is_free(port), 0.1)
