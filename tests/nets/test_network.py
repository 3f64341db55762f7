"""The parts of BWFormer, its training loop and its devices."""

import math
import pickle
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
import safetensors.torch
import torch
from hypothesis import given
from hypothesis import strategies as st

from roofwright.errors import RoofwrightError
from roofwright.geometry.wireframe import EAVE, Wireframe
from roofwright.geometry.wireframe_score import score_wireframe
from roofwright.nets import devices, weights
from roofwright.nets.attention import DeformableAttention, split_heads
from roofwright.nets.batches import in_batches
from roofwright.nets.bwformer.decoders import find_peaks
from roofwright.nets.bwformer.losses import Truth, match
from roofwright.nets.bwformer.predict import restore
from roofwright.nets.bwformer.surface import GAP, HEIGHT, surface_of
from roofwright.nets.bwformer.targets import target_maps
from roofwright.nets.windows import cut_windows, join
from roofwright.training import loop
from roofwright.training.fittings import with_fittings
from roofwright.training.roofs import DEALT_STEPS, batch_roofs, varied
from tests.support.roofs import TINY, hip_roof, roof, task

CPU = torch.device("cpu")


def train(work, folder, report=lambda step, figures: None):
    return loop.train(work, work.training, CPU, folder / "checkpoint.safetensors", report)


@pytest.mark.parametrize("density", [2, 25])
def test_the_surface_carries_a_slope_across_the_gaps(density):
    plan = np.random.default_rng(0).uniform(0, (16, 10), (160 * density, 2))
    surface = surface_of(np.column_stack([plan, plan @ (0.6, -0.3)]), 96)
    rows, columns = np.nonzero(surface.planes[..., GAP] < 0.5)
    places = np.column_stack([columns + 0.5, rows + 0.5, surface.planes[rows, columns, HEIGHT]])
    world = surface.frame.to_world(places)
    assert np.median(np.abs(world[:, 2] - world[:, :2] @ (0.6, -0.3))) < 0.04


@pytest.mark.parametrize("points", [[[5, 5, 5]], [[0, 0, 0], [0, 0, 9]], [[k, k, 0] for k in range(30)]])
def test_a_cloud_with_no_area_has_a_surface(points):
    surface = surface_of(np.array(points, dtype=float), 32)
    assert np.isfinite(surface.image).all()
    assert np.isfinite(surface.planes).all()


def test_the_true_maps_decode_to_the_true_corners_between_pixels():
    corners = np.array([[10.3, 20.9, 0], [50.7, 7.2, 0], [33.1, 41.6, 0]])
    maps = torch.from_numpy(target_maps(corners, np.array([[0, 1]]), 32))[None]
    peaks = find_peaks(maps[:, 0], maps[:, 2:], 10)
    np.testing.assert_allclose(sorted(peaks.places_px[peaks.real].tolist()), sorted(corners[:, :2].tolist()), atol=1e-4)
    assert maps[0, 1, 7, 15] > 0.7 > 0.01 > maps[0, 1, 20, 16]


def test_a_corner_midway_between_cells_is_one_peak():
    maps = torch.from_numpy(target_maps(np.array([[10.0, 20, 0]]), np.empty((0, 2), np.int64), 32))[None]
    peaks = find_peaks(maps[:, 0], maps[:, 2:], 10)
    assert peaks.places_px[peaks.real].tolist() == [[10, 20]]


def test_two_queries_at_one_place_are_matched_by_height_and_a_far_one_is_not():
    truth = Truth(np.array([[10, 10, 0.0], [10, 10, 3], [40, 40, 0]]), np.empty((0, 2)), pixel_m=0.2)
    queries, corners = match(np.array([[11, 10, 2.8], [11, 10, 0.3], [25, 25, 0]]), np.zeros(3), truth)
    assert (queries.tolist(), corners.tolist()) == ([0, 1], [1, 0])


def test_edge_attention_is_the_maximum_of_deformable_attention_along_the_edge():
    torch.manual_seed(0)
    attention, queries, places = DeformableAttention(16, 8, 2, 2, 3), torch.randn(2, 4, 16), torch.rand(2, 4, 5, 2)
    values = [split_heads(torch.randn(2, 8, side, side), 2) for side in (8, 4)]
    alone = torch.stack([attention(queries, places[:, :, [k]], values) for k in range(5)])
    torch.testing.assert_close(attention(queries, places, values), alone.amax(dim=0))


@pytest.mark.parametrize(("midpoint_only", "count"), [(False, 5), (True, 1)])
def test_the_ablation_leaves_an_edge_only_its_midpoint(midpoint_only, count):
    work, references = task(network=TINY | {"midpoint_only": midpoint_only}), []
    work.network.edges.layers[0].attention.register_forward_pre_hook(lambda _, given: references.append(given[1]))
    work.losses(work.batch(0), 0, CPU)
    assert references[0].shape[2] == count


def test_a_new_network_learns_a_few_roofs(tmp_path):
    work = task(steps=200, warm_up_steps=5, learning_rate=8e-3)
    assert work.validate()["edge_f1"] < 0.2
    train(work, tmp_path)
    assert work.validate()["edge_f1"] > 0.8


def test_the_paper_preset_takes_a_step_that_reaches_every_part():
    work = task("paper", network={}, batch_size=1)
    network = devices.place(work.network, CPU)
    assert sum(each.numel() for each in network.features.backbone.parameters()) == pytest.approx(23.5e6, rel=0.01)
    before = {name: each.clone() for name, each in network.named_parameters()}
    (optimiser,) = loop.make_optimisers(network, work.training)
    figures = loop._step(work, work.batch(0), 0, [optimiser], 1e-4, CPU)
    assert math.isfinite(figures["loss"])
    assert len(optimiser.state) == len(before)
    # What lies behind a layer that starts at zero first moves in the second step.
    assert np.mean([not torch.equal(each, before[name]) for name, each in network.named_parameters()]) > 0.9


@pytest.mark.parametrize("optimiser", ["muon", "adamw"])
def test_an_interrupted_run_ends_with_the_weights_of_a_whole_one(tmp_path, optimiser):
    def interrupt(step, figures):
        raise KeyboardInterrupt

    settings = {"steps": 6, "checkpoint_steps": 2, "validation_steps": 3, "optimiser": optimiser}
    whole, resumed, other = task(**settings), task(**settings), task(**settings, seed=1)
    train(whole, tmp_path / "whole")
    train(other, tmp_path / "other")
    with pytest.raises(KeyboardInterrupt):
        train(task(**settings), tmp_path, interrupt)
    assert weights.read_weights(tmp_path / "checkpoint.safetensors", "bwformer").notes["step"] == 2
    train(resumed, tmp_path)
    torch.testing.assert_close(resumed.network.state_dict(), whole.network.state_dict(), rtol=0, atol=0)
    assert not torch.equal(other.network.maps.weight, whole.network.maps.weight)


def test_time_ends_a_run_and_brings_the_learning_rate_down(tmp_path):
    assert train(task(minutes=1e-9), tmp_path).step == 1
    settings = task(steps=10**9, minutes=10, learning_rate=1.0).training
    rates = [loop.learning_rate(settings, loop.Progress(1000, seconds)) for seconds in (60, 420, 600)]
    assert rates == pytest.approx([1, 0.5, 0])


def test_a_run_that_diverges_says_so_and_saves_nothing(tmp_path):
    work = task(steps=1)
    work.network.edges.pair_validity.bias.data[:] = math.nan
    with pytest.raises(RoofwrightError, match="diverged"):
        train(work, tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_quarter_of_the_roofs_are_real_and_every_roof_has_its_turn():
    synthetic, real = [roof(density=1) for _ in range(48)], [roof(density=1, inset=0)]
    drawn = [each for step in range(2 * DEALT_STEPS) for each in batch_roofs(synthetic, real, 0, step, 8)]
    assert drawn.count(real[0]) == 16
    assert set(drawn) == {*synthetic, *real}


@given(st.integers(0, 1000))
def test_a_varied_roof_keeps_its_points_on_its_faces(seed):
    with patch("roofwright.training.roofs.FITTED_SHARE", 0):
        points, corners = varied(roof(), np.random.default_rng(seed))
    faces = corners[[(0, 1, 5), (1, 2, 5), (2, 3, 4), (3, 0, 4)],]
    planes = np.linalg.solve(faces * (1, 1, 0) + (0, 0, 1), faces[..., 2:])[..., 0]
    assert np.abs((points[:, :2] @ planes[:, :2].T + planes[:, 2]).min(axis=1) - points[:, 2]).max() < 0.13


@given(st.integers(0, 1000), st.sampled_from([0.0, 3.0]))
def test_fittings_stay_too_small_to_be_parts_of_the_roof(seed, rise):
    plain = roof(rise=rise, density=5)
    eaves = replace(plain.wireframe, kinds=np.full(9, EAVE))
    with patch("roofwright.training.fittings.TWIG_SHARE", 0):
        points = with_fittings(plain.points, eaves, np.random.default_rng(seed))
    own, added = np.split(points, [len(plain.points)])
    assert np.array_equal(own[:, :2], plain.points[:, :2])
    assert np.abs(own - plain.points)[(np.abs(own[:, :2]) < (6.5, 4)).all(axis=1)].max() < 0.7
    beyond_m = (np.abs(added[:, :2]) - (7, 4.5)).max(axis=1)
    assert ((beyond_m > -0.11) & (beyond_m < 0.51) & (added[:, 2] < 0)).all()


@given(st.floats(45, 150), st.floats(8, 50), st.floats(0, math.pi), st.integers(0, 1000))
def test_windows_join_into_the_block_without_the_eaves_that_their_cuts_suggest(length, width, angle, seed):
    points, truth = hip_roof(length, width, inset=4, density=2, seed=seed)
    turn = np.array([[math.cos(angle), math.sin(angle), 0], [-math.sin(angle), math.cos(angle), 0], [0, 0, 1]])
    windows, drawings, random = cut_windows(points @ turn + 5e5, 40, 32), [], np.random.default_rng(seed)
    for window in windows:
        # What a faultless network would draw: the edges as far as it sees them, and an eave along a cut.
        seen = (window.points - 5e5) @ turn.T
        low, high = seen.min(axis=0)[:2] - 1.5, seen.max(axis=0)[:2] + 1.5
        corners, edges = list(truth.corners), []
        for a, b in truth.edges:
            along = np.linspace(truth.corners[a], truth.corners[b], 400)
            if len(inside := np.flatnonzero(((along[:, :2] > low) & (along[:, :2] < high)).all(axis=1))) > 1:
                edges.append((a if inside[0] == 0 else len(corners), b if inside[-1] == 399 else len(corners) + 1))
                corners += [along[inside[0]], along[inside[-1]]]
        for x in (x for x in (low[0], high[0]) if abs(x) < length / 2 - 3):
            edges.append((len(corners), len(corners) + 1))
            corners += [(x, low[1], 0), (x, high[1], 0)]
        noisy = np.array(corners) + random.normal(0, 0.03, (len(corners), 3))
        drawings.append((noisy @ turn + 5e5, np.array(edges, dtype=int).reshape(-1, 2)))
    corners, edges = join(windows, drawings)
    score = score_wireframe(Wireframe((corners - 5e5) @ turn.T, edges, np.zeros(len(edges))), truth, 0.3).figures()
    assert len(windows) > 1
    assert (score["corner_f1"], score["edge_f1"]) == (1, 1)


def test_batches_halve_when_memory_runs_out_and_lose_nothing():
    sizes = []

    def work(batch):
        sizes.append(len(batch))
        torch.empty(2**60 if len(batch) > 2 else 1, dtype=torch.uint8)  # the allocator's own error
        return batch

    assert list(in_batches(work, range(9), 8)) == list(range(9))
    assert sizes == [8, 4, 2, 2, 2, 2, 1]
    with pytest.raises(RoofwrightError, match="One roof"):
        list(in_batches(lambda batch: work([0] * 3), range(3), 2))
    with pytest.raises(RuntimeError, match="size"):
        list(in_batches(lambda batch: torch.ones(2) @ torch.ones(3), range(3), 2))


@pytest.mark.parametrize(("cuda", "mps", "best"), [(True, True, "cuda"), (False, True, "mps"), (False, False, "cpu")])
def test_auto_takes_the_best_device_and_a_missing_one_is_refused(monkeypatch, cuda, mps, best):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    monkeypatch.setattr(devices, "_fault", lambda kind: None)
    devices._is_usable.cache_clear()
    assert devices.choose_device("auto").type == best
    devices._is_usable.cache_clear()
    if not cuda:
        with pytest.raises(RoofwrightError, match="--device cpu"):
            devices.choose_device("cuda")


@pytest.mark.skipif(torch.cuda.is_available(), reason="it needs a machine on which CUDA fails")
def test_a_gpu_that_is_listed_but_does_not_work_is_left_with_one_warning(monkeypatch, caplog):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    devices._is_usable.cache_clear()
    assert [devices.choose_device("auto").type for _ in range(2)] == ["cpu", "cpu"]
    assert caplog.text.count("The cuda device does not work") == 1
    with pytest.raises(RoofwrightError, match="cuda device does not work"):
        devices.choose_device("cuda")


def test_weights_come_back_with_their_settings(tmp_path):
    work = task(network=TINY | {"edge_threshold": 0.3})
    stored = weights.Weights("bwformer", work.settings(), devices.place(work.network, CPU).state_dict())
    weights.write_weights(tmp_path / "w", stored)
    network = restore(weights.read_weights(tmp_path / "w", "bwformer"))
    assert network.settings == work.network.settings
    torch.testing.assert_close(network.state_dict(), work.network.state_dict(), rtol=0, atol=0)
    with pytest.raises(RoofwrightError, match="do not fit"):
        restore(replace(stored, settings=stored.settings | {"width": 64}))
    with pytest.raises(RoofwrightError, match="weights of bwformer"):
        weights.read_weights(tmp_path / "w", "another")


def test_other_files_are_refused_and_never_run(tmp_path):
    class Toucher:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    newer = {weights.HEADER_KEY: '{"format_version": 2}'}
    contents = {
        "cannot be read": pickle.dumps(Toucher()),
        "does not say": safetensors.torch.save({"a": torch.ones(1)}),
        "Upgrade": safetensors.torch.save({"a": torch.ones(1)}, newer),
    }
    for words, content in contents.items():
        (tmp_path / "w").write_bytes(content)
        with pytest.raises(RoofwrightError, match=words):
            weights.read_weights(tmp_path / "w", "bwformer")
    assert not (tmp_path / "ran").exists()
