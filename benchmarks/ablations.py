"""BWFormer's two ablations, in short runs of equal budget: python -m benchmarks.ablations FOLDER --data DATA

FOLDER holds a training set, of which only the scans that are not occluded are used. DATA holds building3d/.
"""

import argparse
import tempfile
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import torch

from roofwright.geometry.mesh import ROOF, WALL, solid_mesh, surface_points
from roofwright.geometry.wireframe_score import WireframeScore, score_wireframe
from roofwright.io.obj import read_wireframe
from roofwright.io.roof_cloud import read_roof_cloud
from roofwright.nets.bwformer.predict import predict
from roofwright.nets.weights import Weights, read_preset, settings_of
from roofwright.simulate import read_samples
from roofwright.training import loop
from roofwright.training.settings import TrainingSettings
from roofwright.training.stages import TASKS

TRAINING_ROOFS, TEST_ROOFS = 3000, 300
# Each run's name, its changes to the network, and whether its points are uniform.
RUNS = [
    ("Edge attention, simulated scans", {}, False),
    ("Midpoint only, simulated scans", {"midpoint_only": True}, False),
    ("Edge attention, uniform sampling", {}, True),
]


def clear_samples(folder, split, count):
    return list(islice((sample for sample in read_samples(folder, split) if sample.occlusion == "none"), count))


def uniformly_sampled(sample, random):
    """As many points on the roof, and as many on the walls, but evenly likely anywhere and free of noise."""
    mesh, parts = solid_mesh(sample.solid), []
    areas_m2 = {ROOF: mesh.area_vectors[:, 2].clip(0), WALL: np.linalg.norm(mesh.area_vectors[:, :2], axis=1)}
    for kind, weights in areas_m2.items():
        count = np.count_nonzero(sample.point_kinds == kind)
        parts.append(surface_points(random, mesh, weights * (mesh.kinds == kind), count)[0])
    kinds = np.repeat(list(areas_m2), [len(part) for part in parts])
    return replace(sample, points=np.vstack(parts), point_kinds=kinds, hidden=np.zeros(len(kinds), bool))


def trained(samples, changes, steps, seed, network="bwformer", start=None):
    preset = read_preset(network, "compact")
    settings = replace(settings_of(TrainingSettings, preset["training"]), steps=steps, seed=seed)
    if start:
        settings = replace(settings, learning_rate=settings.learning_rate / 4, warm_up_steps=steps // 10 + 1)
    torch.manual_seed(seed)
    task = TASKS[network](start or Weights(network, preset["network"] | changes, {}), settings, samples, samples[:1])
    with tempfile.TemporaryDirectory() as scratch:
        loop.train(task, settings, torch.device("cpu"), Path(scratch) / "checkpoint", lambda step, figures: None)
    return task.network


def scores(network, roofs):
    clouds, truths = zip(*roofs, strict=True)
    figures = sum(map(score_wireframe, predict(network, clouds), truths), WireframeScore()).figures()
    return f"{figures['corner_f1']:.3f} / {figures['edge_f1']:.3f}"


def real_roofs(data):
    return [
        (read_roof_cloud(path), read_wireframe(path.parent.parent / "wireframe" / f"{path.stem}.obj"))
        for path in sorted((data / "building3d" / "xyz").iterdir())
    ]


def run():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    real = real_roofs(arguments.data)
    synthetic = [(each.points, each.wireframe) for each in clear_samples(arguments.folder, "test", TEST_ROOFS)]
    scans, random = clear_samples(arguments.folder, "train", TRAINING_ROOFS), np.random.default_rng(arguments.seed)
    print("| Run | Building3D: corner / edge F1 | Simulated scans: corner / edge F1 |\n|---|---|---|")
    for name, changes, uniform in RUNS:
        samples = [uniformly_sampled(sample, random) for sample in scans] if uniform else scans
        network = trained(samples, changes, arguments.steps, arguments.seed)
        print(f"| {name} | {scores(network, real)} | {scores(network, synthetic)} |", flush=True)


if __name__ == "__main__":
    run()
