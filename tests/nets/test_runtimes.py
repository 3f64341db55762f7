"""ONNX Runtime and PyTorch make the same of one file of weights."""

from dataclasses import replace

import numpy as np
import pytest
import safetensors.torch
import torch

from roofwright.errors import RoofwrightError
from roofwright.nets import devices
from roofwright.nets.bwformer.graph import OnnxBWFormer
from roofwright.nets.bwformer.model import BWFormer
from roofwright.nets.bwformer.predict import load
from roofwright.nets.bwformer.surface import surface_of
from roofwright.nets.weight_files import read_arrays, shipped_weights
from roofwright.nets.weights import Weights, read_weights, write_weights
from tests.support.roofs import TINY, hip_roof, task

# The paper's preset has these parts too, and is too large for a test.
LIKE_THE_PAPER = {"bottleneck": True, "stage_widths": (16, 16, 32), "stage_blocks": (2, 1, 1), "dilations": (1, 2)}
LIKE_THE_PAPER |= {"points": 3, "encoder_layers": 2, "decoder_layers": 2, "decoder_levels": (1, 2, 3), "heights": 3}


def random_weights(shape):
    """No layer is left at zero or as the identity, and the heat map has peaks."""
    work = task(network=TINY | shape)
    tensors = {
        name: each + 0.1 * torch.rand_like(each) - 0.05 if each.is_floating_point() else each
        for name, each in work.network.state_dict().items()
    }
    return Weights("bwformer", work.settings(), tensors | {"maps.bias": torch.zeros(4)})


def loaded(weights, folder):
    write_weights(folder / "mine.safetensors", weights)
    return load((folder / "mine.safetensors").read_bytes(), "mine.safetensors", "cpu")


@pytest.mark.parametrize("shape", [None, LIKE_THE_PAPER, {"midpoint_only": True}], ids=["shipped", "paper", "midpoint"])
def test_both_draw_the_same_edges(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "has_bfloat16", lambda device: False)
    weights = random_weights(shape) if shape else read_weights(shipped_weights("bwformer"), "bwformer")
    light = loaded(weights, tmp_path)
    monkeypatch.setattr("roofwright.nets.bwformer.predict.is_gpu", lambda device: True)  # the CPU stands in for one
    full = loaded(weights, tmp_path)
    assert (type(light), type(full)) == (OnnxBWFormer, BWFormer)
    clouds = [hip_roof(10 + 3 * seed, 8, inset=2 * seed, density=2 + 4 * seed, seed=seed)[0] for seed in range(4)]
    surfaces = [surface_of(cloud, full.settings.size_px) for cloud in clouds]
    for own, other in zip(light.sketches(surfaces), full.sketches(surfaces), strict=True):
        assert len(own.edges) == len(other.edges) > 5
        # Edges that are equally likely may come in either order.
        gaps_m = np.abs(own.corners[own.edges].mean(axis=1)[:, None] - other.corners[other.edges].mean(axis=1))
        gaps = np.maximum(gaps_m.max(axis=2), np.abs(own.confidences[:, None] - other.confidences))
        assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 0.003


@pytest.mark.parametrize("kind", [torch.float64, torch.float16, torch.bfloat16], ids=str)
def test_weights_are_read_in_any_precision(kind):
    tensor = torch.linspace(-3, 3, 12).reshape(3, 4).to(kind)
    arrays = read_arrays(safetensors.torch.save({"weight": tensor, "steps": torch.tensor(5)}))
    assert list(arrays) == ["weight"]
    np.testing.assert_array_equal(arrays["weight"], tensor.float().numpy(), strict=True)


@pytest.mark.parametrize(
    "change",
    [{"width": 64}, {"heads": 0}, {"points": 2}, {"decoder_layers": 2}, {"dilations": []}, {"new": 1}],
    ids=str,
)
def test_weights_that_do_not_fit_their_settings_are_refused_at_once(change, tmp_path, capfd):
    weights = random_weights({})
    with pytest.raises(RoofwrightError, match=r"mine\.safetensors do not fit"):
        loaded(replace(weights, settings=weights.settings | change), tmp_path)
    assert not capfd.readouterr().err
