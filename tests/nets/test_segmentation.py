"""The segmentation network: its two runtimes, its place in a run, and its fine-tuning."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from roofwright.cli import DONE, REFUSED, main
from roofwright.errors import RoofwrightError
from roofwright.nets import SEGMENTATION
from roofwright.nets.registry.models import find_model
from roofwright.nets.registry.plan import ModelFolder
from roofwright.nets.segmentation.model import SceneNetwork
from roofwright.nets.segmentation.predict import load
from roofwright.nets.segmentation.settings import NetworkSettings
from roofwright.nets.weight_files import shipped_weights
from roofwright.nets.weights import read_weights, restored, write_weights
from roofwright.segment.layers import LAYERS
from roofwright.segment.outputs import BOTTOM, KINDS, TOP
from roofwright.stages.notices import notices
from roofwright.training import scene_data
from roofwright.training.job import reason_to_skip
from tests.support import town
from tests.support.scenes import network

HOUSES = {"west": (10, 10, 22, 18), "east": (70, 30, 90, 38)}


def hamlet(classified):
    xyz, classes = town.scan(HOUSES)
    kept = xyz[:, 0] < town.ORIGIN[0] + 110
    return xyz[kept], classes[kept] if classified else np.ones_like(classes[kept])


def blind(path):
    """Weights that see no building anywhere."""
    weights = read_weights(shipped_weights(SEGMENTATION), SEGMENTATION)
    for end in (TOP, BOTTOM):
        weights.tensors["head.bias"][end][KINDS.index("building")] -= 50
    write_weights(path, weights)
    return str(path)


def test_both_runtimes_give_the_same_logits():
    layers = np.random.default_rng(0).integers(-40, 40, (len(LAYERS), 48, 80), np.int8)
    with torch.no_grad():
        model = restored(SceneNetwork, NetworkSettings, read_weights(shipped_weights(SEGMENTATION), SEGMENTATION))
        expected = model(torch.tensor(layers[None]).float())[0].numpy()
    assert network()(layers) == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_it_loads_without_pytorch():
    code = "import sys; sys.modules['torch'] = None; from tests.support.scenes import network; network()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_weights_that_lack_a_layer_are_refused(tmp_path):
    weights = read_weights(shipped_weights(SEGMENTATION), SEGMENTATION)
    del weights.tensors["head.weight"]
    write_weights(path := tmp_path / "cut.safetensors", weights)
    with pytest.raises(RoofwrightError, match=r"cut\.safetensors"):
        load(path.read_bytes(), path)


def test_another_model_redoes_the_classes_and_a_surveys_own_still_win(tmp_path):
    raw, own = (town.write_tiles(tmp_path / str(each), hamlet(each), width_m=300) for each in (False, True))
    model, city = blind(tmp_path / "blind.safetensors"), tmp_path / "city"
    for tiles, source, count in ((raw, None, 2), (raw, model, 0), (own, model, 2)):
        town.build_town(city, tiles, segmentation_model=source)
        assert town.query(city, "SELECT count(*) FROM buildings WHERE status = 'ok' AND flags = []") == [(count,)]


def test_scattered_points_are_not_read_and_the_run_says_why(tmp_path):
    xyz = np.random.default_rng(0).uniform(0, (4000, 4000, 30), (1000, 3)) + town.ORIGIN
    town.write_las(tmp_path / "tiles" / "far.laz", xyz, np.ones(len(xyz), np.uint8))
    (notice,) = notices(town.build_town(tmp_path / "city", tmp_path / "tiles"))
    assert notice.startswith("1,000 of the 1,000 points are too sparse to hold a building")


def test_one_command_fine_tunes_on_classified_tiles(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(scene_data, "_can_simulate", lambda: False)
    folder = tmp_path / "tuned"
    command = ["train", str(folder), "--network", SEGMENTATION, "--steps", "2", "--batch-size", "2", "--tiles"]
    assert main([*command, str(town.write_tiles(tmp_path / "raw", hamlet(False)))]) == REFUSED
    assert "has both ground (class 2) and buildings (class 6)" in capsys.readouterr().err

    tiles = town.write_tiles(tmp_path / "own", hamlet(True), width_m=300)
    assert main([*command, str(tiles), "--from", blind(tmp_path / "blind.safetensors")]) == DONE
    said = capsys.readouterr().out
    assert "version 2    building IoU 0.000" in said
    assert "Version 1 is still the champion." in said
    assert "Neither the data nor the settings" in reason_to_skip(ModelFolder(folder, SEGMENTATION))
    assert main(["train", str(folder), "--network", SEGMENTATION, "--rollback", "2"]) == DONE
    assert find_model(str(folder), SEGMENTATION).version == "2"
