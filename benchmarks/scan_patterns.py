"""The figures of the diffusion model. models/diffusion/README.md explains them.

masks CITY...              its masks beside real ones and uniform sampling, and how near they come to a training mask
mix FOLDER --data DATA     BWFormers trained on the same shapes with ray-cast or learned scans, on sparse real roofs
"""

import argparse
from itertools import islice
from pathlib import Path

import numpy as np
import shapely
from scipy.signal import fftconvolve

from benchmarks.ablations import real_roofs, scores, trained
from benchmarks.city.bench import print_table
from roofwright.nets import BWFORMER, DIFFUSION
from roofwright.nets.diffusion.predict import draw_pulses, load
from roofwright.nets.diffusion.pulse_masks import hits_mask, outline_mask, pattern_measures
from roofwright.nets.registry.models import find_model
from roofwright.nets.registry.plan import ModelFolder, Plan
from roofwright.nets.weight_files import shipped_weights
from roofwright.nets.weights import read_weights
from roofwright.simulate import read_samples, steps
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.shape import GENERATED, Shape
from roofwright.training.data import data_of

PIECE_PX, PIECES = 24, 20
MIX_DENSITY, MIX_SHARES, THINNINGS = (1.5, 6.0), (0.0, 1.0), 2


def uniform_pulses(pattern, random):
    low, high = np.reshape(pattern.outline.bounds, (2, 2))
    count = len(pattern.places)
    places = random.uniform(low, high, (round(2 * count * np.prod(high - low) / pattern.outline.area), 2))
    return places[shapely.contains_xy(pattern.outline, *places.T)][:count]


def masks(arguments):
    data = data_of(ModelFolder(Path(), DIFFUSION), Plan(cities=tuple(arguments.folders)))
    network, random = (
        load(find_model(arguments.model, DIFFUSION).content, arguments.model, "cpu"),
        np.random.default_rng(0),
    )
    held_out = data.held_out()[0]
    ways = {
        "real": [each.places for each in held_out],
        "learned": [draw_pulses(network, each.outline, each.density, random) for each in held_out],
        "uniform": [uniform_pulses(each, random) for each in held_out],
    }
    found = [[pattern_measures(way[k], each.outline) for way in ways.values()] for k, each in enumerate(held_out)]
    measures = np.array([row for row in found if all(each is not None for each in row)]) * (100, 100, 1)
    gaps = np.abs(measures - measures[:, :1]).mean(axis=0)
    rows = [(name, *measures[:, k].mean(axis=0), *gaps[k]) for k, name in enumerate(ways)]
    columns = ("Empty mask pixels, %", "Empty squares, %", "Neighbour spacing")
    print_table(f"{len(measures)} held-out roofs", ("Pulses", *columns, *(f"Gap: {each}" for each in columns)), rows)

    training = list(data.split("train"))
    atlas = [whole_mask(each) for each in training]
    kinds = {name: list(zip(way, held_out, strict=True)) for name, way in ways.items()}
    kinds["a training mask itself"] = [(each.places, each) for each in training]
    likenesses = {name: likeness(list(islice(pieces(pairs), PIECES)), atlas) for name, pairs in kinds.items()}
    rows = [(name, len(each), float(np.median(each)), float(each.max())) for name, each in likenesses.items()]
    print_table("Overlap with the most similar training piece", ("Pulses", "Pieces", "Median IoU", "Highest"), rows)


def whole_mask(pattern):
    low, high = np.floor(np.reshape(pattern.outline.bounds, (2, 2)))
    return hits_mask(pattern.places, low, tuple(np.maximum(high - low + 1, PIECE_PX).astype(int)[::-1])).astype(
        np.float32
    )


def pieces(pairs):
    corner, shape = np.full(2, -PIECE_PX // 2), (PIECE_PX, PIECE_PX)
    return (
        hits_mask(places, corner, shape) for places, each in pairs if outline_mask(each.outline, corner, shape).all()
    )


def likeness(found, atlas):
    """Each piece's best intersection over union, at any place of any training mask and in any mirror image."""
    images = np.array(
        [[piece[::down, ::across] for down in (1, -1) for across in (1, -1)] for piece in found], np.float32
    )
    sizes, best = images.sum(axis=(2, 3)).reshape(-1, 1, 1), np.zeros(len(found))
    for mask in atlas:
        shared = fftconvolve(mask[None], images.reshape(-1, PIECE_PX, PIECE_PX), axes=(1, 2))
        there = fftconvolve(mask, np.ones((PIECE_PX, PIECE_PX), np.float32))
        best = np.maximum(best, (shared / (there + sizes - shared)).reshape(len(found), -1).max(axis=1))
    return best


def rescanned(sample, share, weights):
    shape = Shape(sample.sample_id, sample.building_id, sample.source, sample.wireframe, sample.solid)
    return steps.simulated(shape, Recipe(density=MIX_DENSITY, learned_share=share), weights)


def mix(arguments):
    (folder,), weights = arguments.folders, find_model(arguments.model, DIFFUSION).content
    shapes = list(islice((each for each in read_samples(folder, "train") if each.source == GENERATED), arguments.roofs))
    sets = [[rescanned(sample, share, weights) for sample in shapes] for share in MIX_SHARES]
    dense, random = real_roofs(arguments.data), np.random.default_rng(0)
    sparse = [(points[random.random(len(points)) < 1 / 8], truth) for points, truth in dense * THINNINGS]
    start = read_weights(shipped_weights(BWFORMER), BWFORMER) if arguments.fine_tune else None

    def row(seed):
        return seed, *(scores(trained(samples, {}, arguments.steps, seed, start=start), sparse) for samples in sets)

    columns = ("Seed", *(f"{share:.0%} learned scans" for share in MIX_SHARES))
    print_table("Corner / edge F1 on Building3D, thinned to an eighth", columns, map(row, range(arguments.seeds)))


def run():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("section", choices=("masks", "mix"))
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--model", default="shipped")
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--roofs", type=int, default=1500)
    parser.add_argument("--fine-tune", action="store_true", help="start from the shipped BWFormer")
    arguments = parser.parse_args()
    {"masks": masks, "mix": mix}[arguments.section](arguments)


if __name__ == "__main__":
    run()
