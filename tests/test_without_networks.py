"""PyTorch and MLflow are optional."""

import os
import subprocess
import sys

import numpy as np
import pytest

from roofwright import nets
from roofwright.cli import REFUSED, main
from roofwright.io.obj import read_wireframe
from roofwright.paths import WORKSPACE


def test_help_and_the_definitions_import_neither():
    script = """
import sys
import dagster
from roofwright.cli import build_parser
from pipelines.definitions import definitions
build_parser().format_help()
dagster.Definitions.validate_loadable(definitions)
assert not {"torch", "mlflow", "safetensors", "onnxruntime"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=WORKSPACE).returncode == 0


def test_the_network_draws_without_them_and_reports_to_no_one(tmp_path):
    script = """
import os, sys
sys.modules.update(torch=None, mlflow=None, safetensors=None)

def audit(event, arguments):
    if event == "import" and arguments[0].startswith("onnxruntime"):
        assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"

sys.addaudithook(audit)
from roofwright.cli import main
sys.exit(main("wireframe roof.xyz --out . --method bwformer".split()))
"""
    x, y = np.random.default_rng(0).uniform(0, (14, 8), (1500, 2)).T
    np.savetxt(tmp_path / "roof.xyz", np.column_stack([x, y, 9 - 0.75 * np.abs(y - 4)]))
    variables = os.environ | {"ORT_DISABLE_TELEMETRY": "0"}
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=variables).returncode == 0
    corners = read_wireframe(tmp_path / "roof.obj").corners
    assert sorted(corners[:, 2]) == pytest.approx([6, 6, 6, 6, 9, 9], abs=0.2)


@pytest.mark.parametrize("is_broken", [False, True])
def test_auto_takes_the_cpu_if_pytorch_is_missing_or_broken(tmp_path, monkeypatch, caplog, is_broken):
    monkeypatch.setattr(nets, "GPU_DRIVERS", [tmp_path])
    monkeypatch.setattr(nets, "_pytorch_loads", nets._pytorch_loads.__wrapped__)
    monkeypatch.setitem(sys.modules, "torch", None)
    if is_broken:
        monkeypatch.delitem(sys.modules, "torch")
        (tmp_path / "torch.py").write_text("raise OSError('c10.dll is missing')")
        (tmp_path / "safetensors.py").touch()
        monkeypatch.syspath_prepend(tmp_path)
    assert not nets.is_gpu("auto")
    assert ("c10.dll" in caplog.text) == is_broken


@pytest.mark.parametrize(
    "command",
    [
        "train .",
        "wireframe roof.xyz --out out --device cuda",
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
