"""PBWR: its edges, their matching and merging, and the shipped weights."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import directed_hausdorff

from roofwright.cli import DONE, main
from roofwright.evaluate import WireframeScore, score_wireframe
from roofwright.geometry.roof_edges import roof_wireframe
from roofwright.io.obj import read_wireframe
from roofwright.nets.pbwr.decode import merge_ends, suppress
from roofwright.nets.pbwr.edges import Edges, dissimilarities, dissimilarity
from roofwright.nets.pbwr.losses import _errors, match
from roofwright.nets.pbwr.predict import predict, restore, sketch
from roofwright.nets.weight_files import shipped_weights
from roofwright.nets.weights import read_weights
from roofwright.training import loop
from tests.nets.test_every_network import CPU, new_task
from tests.reconstruct.houses import GABLE, from_all_sides, prism
from tests.support.roofs import hip_roof, roof

TINY = {
    "points": 48,
    "queries": 32,
    "width": 32,
    "hidden_width": 48,
    "encoder_layers": 1,
    "decoder_layers": 1,
    "matches": 3,
}


@pytest.fixture(scope="module")
def network():
    return restore(read_weights(shipped_weights("pbwr"), "pbwr"))


@given(st.integers(0, 10_000))
def test_the_dissimilarity_is_its_definition_from_either_end(seed):
    middles, spans = np.random.default_rng(seed).normal(size=(2, 2, 3))
    first, second = middles[:, None] + np.linspace(-0.5, 0.5, 400)[:, None] * spans[:, None]
    hausdorff = max(directed_hausdorff(first, second)[0], directed_hausdorff(second, first)[0])
    lengths = np.linalg.norm(spans, axis=1)
    expected = (
        2 * hausdorff + (1 - abs(spans[0] @ spans[1]) / lengths.prod()) / 2 + (1 - lengths.min() / lengths.max()) / 2
    )
    middles, spans = torch.from_numpy(middles), torch.from_numpy(spans)
    assert dissimilarity(middles[0], spans[0], middles[1], -spans[1]) == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(
        dissimilarities(middles, spans, middles, spans), [[0, expected], [expected, 0]], atol=1e-3
    )


@pytest.mark.parametrize(("span", "right"), [((-1, 1, -1), [1]), ((0, 1, -1), [1, 2]), ((-1, 0, 0), [0, 1, 2, 3])])
def test_every_quadrant_that_gives_the_edge_costs_nothing(span, right):
    spans = torch.tensor(span, dtype=torch.float32).expand(1, 4, 3)
    errors = _errors(Edges(0 * spans, spans.abs(), 30 * torch.eye(4)[None], torch.zeros(1, 4)), 0 * spans, spans)
    for name in ("quadrant", "similarity"):
        assert (errors[name][0] < 0.01).nonzero().flatten().tolist() == right


def test_matching_is_one_to_one_and_leaves_padding_alone():
    costs, real = torch.tensor([[[0.1, 0.2, 0], [0.15, 0.9, 0], [0.8, 0.9, 0]]]), torch.tensor([[True, True, False]])
    edges, matched = match(costs, real, 1)
    assert (edges[matched].tolist(), matched.tolist()) == ([1, 0], [[True, True, False]])


def test_noisy_copies_of_a_roofs_edges_become_that_roof():
    truth, random = hip_roof()[1], np.random.default_rng(0)
    ends = np.tile(truth.corners[truth.edges] / 7, (4, 1, 1))
    ends[::2] = ends[::2, ::-1].copy()
    kept = suppress(ends + random.normal(0, 0.008, ends.shape), random.uniform(0.7, 1, len(ends)), 0.15)
    assert len(kept[0]) == len(truth.edges)
    found = merge_ends(*kept, 0.05).wireframe
    figures = score_wireframe(replace(found, corners=7 * found.corners), truth, 0.15).figures()
    assert figures["corner_f1"] == figures["edge_f1"] == 1


def test_a_new_network_overfits_a_few_roofs(tmp_path):
    work = new_task("pbwr", **TINY)
    work.synthetic = work.validation = [roof(density=3), roof(inset=0, width=7, rise=2, density=4)]
    work.training = replace(
        work.training, steps=300, batch_size=4, warm_up_steps=5, learning_rate=1e-2, checkpoint_steps=300
    )
    assert work.validate()["edge_f1"] < 0.2
    loop.train(work, work.training, CPU, tmp_path / "checkpoint", lambda *_: None)
    assert work.validate()["edge_f1"] > 0.8


def test_it_finds_the_roof_in_a_cloud_with_walls_anywhere_on_the_map(network):
    house, far = prism(GABLE), np.array([5e5, 6e6, 300])
    (found,) = predict(network, [from_all_sides(house) + far])
    assert (
        score_wireframe(replace(found, corners=found.corners - far), roof_wireframe(house)).figures()["edge_f1"] > 0.9
    )


def test_neither_the_batch_nor_the_order_of_points_changes_a_roof(network):
    points, other = hip_roof()[0], hip_roof(inset=0)[0]
    (alone,), (_, together, _) = sketch(network, [points]), sketch(network, [other, points[::-1], points[:1]])
    assert np.array_equal(alone.edges, together.edges)
    np.testing.assert_allclose(alone.corners, together.corners, atol=1e-3)


def test_real_roofs(real_data, tmp_path):
    assert (
        main(["wireframe", str(real_data / "building3d" / "xyz"), "--out", str(tmp_path), "--method", "pbwr"]) == DONE
    )
    truths = sorted((real_data / "building3d" / "wireframe").glob("*.obj"))
    scores = (score_wireframe(read_wireframe(tmp_path / path.name), read_wireframe(path)) for path in truths)
    assert sum(scores, WireframeScore()).figures()["edge_f1"] >= 0.73
