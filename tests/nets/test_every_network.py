"""What must hold for every network."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from roofwright.nets import NETWORKS, devices
from roofwright.nets.diffusion.pulse_masks import pattern_of
from roofwright.nets.weight_files import MODELS, shipped_weights
from roofwright.nets.weights import Weights, read_preset, settings_of
from roofwright.segment.layers import LAYERS
from roofwright.training import loop
from roofwright.training.cut_clouds import Whole
from roofwright.training.settings import TrainingSettings
from roofwright.training.stages import TASKS
from tests.reconstruct.houses import gabled_skin
from tests.support.roofs import hip_roof, roof

CPU = torch.device("cpu")


def new_task(network, preset="compact", **changes):
    tables = read_preset(network, preset)
    training = replace(settings_of(TrainingSettings, tables["training"]), batch_size=1, steps=2, checkpoint_steps=1)
    torch.manual_seed(0)
    task = TASKS[network](Weights(network, tables["network"] | changes, {}), training, [], [])
    points = hip_roof()[0]
    if network == "diffusion":
        task.patterns = task.validation = [pattern_of(points, shapely.box(-7, -4.5, 7, 4.5))]
    elif network == "segmentation":
        task.examples = task.validation = [np.random.default_rng(0).integers(0, 3, (len(LAYERS) + 3, 32, 32), np.int8)]
    elif network == "completion":
        task.wholes = task.validation = [Whole(gabled_skin(), points.astype(np.float32))]
    else:
        task.synthetic = task.validation = [roof()]
    return task


@pytest.mark.parametrize("network", NETWORKS)
def test_no_tensor_is_made_on_the_default_device(network):
    """With no GPU at hand, the default is moved instead. Whatever ignores the network's device lands there."""

    class Strays(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            assert not getattr(result, "is_meta", False), function
            return result

    work = new_task(network)
    batch = work.batch(0)
    with torch.device("meta"), Strays():
        sum(work.losses(batch, 0, CPU).values()).backward()
        work.network.eval()
        assert "score" in work.validate()


@pytest.mark.parametrize(
    ("network", "smaller"), [("pbwr", {"points": 256}), ("completion", {}), ("diffusion", {"crop_px": 64})]
)
def test_the_paper_preset_takes_a_step_that_reaches_every_part(network, smaller):
    work = new_task(network, "paper", **smaller)
    devices.place(work.network, CPU)
    (optimiser,) = loop.make_optimisers(work.network, work.training)
    assert math.isfinite(loop._step(work, work.batch(0), 0, [optimiser], 1e-4, CPU)["loss"])
    assert len(optimiser.state) == len(list(work.network.parameters()))


@pytest.mark.parametrize("network", NETWORKS[1:])
def test_a_resumed_run_ends_with_the_weights_of_a_whole_one(network, tmp_path, monkeypatch):
    whole, stopped, resumed = (new_task(network) for _ in range(3))
    monkeypatch.setattr(type(whole), "validate", lambda self: {})

    def interrupt(step, figures):
        raise KeyboardInterrupt

    loop.train(whole, whole.training, CPU, tmp_path / "whole", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        loop.train(stopped, stopped.training, CPU, tmp_path / "parts", interrupt)
    loop.train(resumed, resumed.training, CPU, tmp_path / "parts", lambda *_: None)
    torch.testing.assert_close(resumed.network.state_dict(), whole.network.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("network", NETWORKS)
def test_it_ships_small_and_with_a_card(network):
    assert shipped_weights(network).stat().st_size < 10e6
    assert "## Limits" in (MODELS / network / "README.md").read_text(encoding="utf-8")
