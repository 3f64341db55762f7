"""PyTorch and MLflow are optional."""

import subprocess
import sys

import pytest

from roofwright.cli import REFUSED, main
from roofwright.paths import WORKSPACE


def test_help_and_the_definitions_import_neither():
    script = """
import sys
import dagster
from roofwright.cli import build_parser
from pipelines.definitions import definitions
build_parser().format_help()
dagster.Definitions.validate_loadable(definitions)
assert not {"torch", "mlflow", "safetensors"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=WORKSPACE).returncode == 0


@pytest.mark.parametrize(
    "command",
    [
        "train .",
        "wireframe roof.xyz --out out --method bwformer",
        "wireframe roof.xyz --out out --method pbwr",
        "complete roof.xyz --out out",
        "run roof.xyz --out out --complete",
        "leaderboard out",
    ],
)
def test_a_command_that_needs_them_names_the_cure(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "roof.xyz").write_text("0 0 0\n")
    assert main(command.split()) == REFUSED
    assert "`learn` extra" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["roof.xyz"]
