"""The shipped weights, and `roofwright wireframe --method bwformer`."""

import math
from itertools import islice

import numpy as np
import pytest

from roofwright.cli import DONE, PARTLY_FAILED, REFUSED, main
from roofwright.geometry.mesh import ROOF, solid_mesh, surface_points
from roofwright.geometry.wireframe_score import WireframeScore, score_wireframe
from roofwright.io.obj import read_wireframe
from roofwright.nets.bwformer.predict import load, predict
from roofwright.nets.weight_files import shipped_weights
from roofwright.simulate.unseen import generated_shapes
from tests.support.roofs import hip_roof

BWFORMER = ["wireframe", "--method", "bwformer", "--device", "cpu"]
# F1 may fall this far below that of the shipped weights, since rounding differs between processors.
MARGIN = 0.015


@pytest.fixture(scope="module")
def network():
    return load(shipped_weights("bwformer").read_bytes(), "shipped", "cpu")


def is_right(wireframe, truth, within_m=0.5):
    figures = score_wireframe(wireframe, truth, within_m).figures()
    return figures["corner_f1"] == figures["edge_f1"] == 1


@pytest.mark.parametrize("shape", [{}, {"inset": 0}, {"density": 4}, {"length": 110, "width": 12}], ids=str)
def test_plain_roofs_come_out_whole_anywhere_on_the_map(network, shape):
    points, truth = hip_roof(**shape)
    turn = np.array([[math.cos(2), math.sin(2), 0], [-math.sin(2), math.cos(2), 0], [0, 0, 1]])
    (found,) = predict(network, [points @ turn + (5e5, 6e6, 300)])
    found.corners[:] = (found.corners - (5e5, 6e6, 300)) @ turn.T
    assert is_right(found, truth, 0.7)


def test_neither_the_batch_nor_the_order_of_points_changes_a_roof(network):
    points, _ = hip_roof()
    clutter = np.random.default_rng(0).uniform(0, (20, 20, 3), (4000, 3))
    (alone,), (_, together, _) = predict(network, [points]), predict(network, [clutter, points[::-1], points[:1]])
    assert is_right(together, alone, 0.001)


def test_the_command_draws_what_it_can_and_names_the_rest(tmp_path, capsys):
    points, truth = hip_roof()
    for name, cloud in {"a": points[:0], "b": points, "c": points[:1], "d": points * 1000}.items():
        np.savetxt(tmp_path / f"{name}.xyz", cloud)
    assert main([*BWFORMER, str(tmp_path), "--out", str(tmp_path / "out")]) == PARTLY_FAILED
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.obj"]
    assert is_right(read_wireframe(tmp_path / "out" / "b.obj"), truth)
    assert "g " not in (tmp_path / "out" / "b.obj").read_text()
    errors = capsys.readouterr().err
    assert all(f"{name}.xyz" in errors for name in "acd")


@pytest.mark.parametrize(
    "options", [["--model", "missing"], ["--model", "."], ["--detail", "1"], ["--method", "planes"]], ids=" ".join
)
def test_options_that_cannot_be_met_are_refused_before_anything_is_written(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    np.savetxt("roof.xyz", hip_roof()[0])
    assert main([*BWFORMER, "roof.xyz", "--out", "out", *options]) == REFUSED
    assert not (tmp_path / "out").exists()


def test_generated_roofs_that_it_never_saw(network):
    """This one needs no real data. The roofs are sampled at 10 points/m², with 3 cm of noise."""
    shapes, random, clouds = list(islice(generated_shapes(), 40)), np.random.default_rng(0), []
    for mesh in (solid_mesh(shape.solid) for shape in shapes):
        areas_m2 = mesh.area_vectors[:, 2].clip(0) * (mesh.kinds == ROOF)
        points = surface_points(random, mesh, areas_m2, round(10 * areas_m2.sum()))[0]
        clouds.append(points + random.normal(0, 0.03, points.shape))
    scores = map(score_wireframe, predict(network, clouds), (shape.wireframe for shape in shapes))
    figures = sum(scores, WireframeScore()).figures()
    assert figures["corner_f1"] >= 0.979 - MARGIN
    assert figures["edge_f1"] >= 0.968 - MARGIN


def test_real_roofs(real_data, tmp_path):
    assert main([*BWFORMER, str(real_data / "building3d" / "xyz"), "--out", str(tmp_path)]) == DONE
    truths = sorted((real_data / "building3d" / "wireframe").glob("*.obj"))
    scores = (score_wireframe(read_wireframe(tmp_path / path.name), read_wireframe(path)) for path in truths)
    figures = sum(scores, WireframeScore()).figures()
    assert figures["corner_f1"] >= 0.875 - MARGIN
    assert figures["edge_f1"] >= 0.818 - MARGIN
