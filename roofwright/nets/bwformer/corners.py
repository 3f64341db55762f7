"""Corners: peaks of a heat map in plan, then queries that lift each peak to its heights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from roofwright.nets.arrays import Array, attention_mask, constant, namespace, sinusoids, softmax, take, top
from roofwright.nets.bwformer.settings import CELL_PX
from roofwright.nets.bwformer.surface import GAP, HEIGHT, RISE_ACROSS, RISE_ALONG

# A fainter peak starts no query.
FAINTEST_PEAK = 0.18
# Where a corner reads the surface for heights that it might have: at itself, and on two rings of eight.
PROBES_PX = [(0.0, 0.0)] + [
    (radius * math.cos(k * math.tau / 8), radius * math.sin(k * math.tau / 8)) for radius in (2.5, 6) for k in range(8)
]
# Queries this close in plan may be after the same corner, and have an attention head to settle it.
RIVAL_PX = 7.0
OCTAVES = 6
# The height that counts as the width of the map, when positions are encoded.
HEIGHT_SPAN_M = 20.0


@dataclass(frozen=True)
class Peaks:
    places_px: Array  # (b, n, 2)
    heat: Array  # (b, n)
    real: Array  # (b, n) bool; the rest pads the batch


@dataclass(frozen=True)
class Corners:
    """Query k × H + h is height h of peak k."""

    places: Array  # (b, n, 3) column, row, and metres above the frame's base
    logits: Array  # (b, n)
    real: Array  # (b, n) bool
    features: Array  # (b, n, width)


def strongest_peaks(heat: Array, highest: Array, offsets: Array, most: int) -> Peaks:
    """The highest local maxima of a heat map, each moved by its cell's (b, 2, s, s) offset in cells.

    `highest` has, for each cell, the index of the hottest of the nine around it. Going by index and not by value leaves
    one peak where two cells are equally hot, as they often are in bfloat16.
    """
    xp, batch, side = namespace(heat), len(heat), heat.shape[-1]
    is_peak = highest.reshape(batch, -1) == xp.arange(side**2, device=heat.device)
    scores, cells = top(heat.reshape(batch, -1) * is_peak, most)
    real = scores > FAINTEST_PEAK
    count = max(int(real.sum(axis=1).max()), 2)
    scores, cells = scores[:, :count], cells[:, :count]
    middles = constant(xp.stack([cells % side, cells // side], axis=-1), offsets) + 0.5
    moved = middles + take(offsets.reshape(batch, 2, -1).swapaxes(1, 2), cells)
    return Peaks(moved * CELL_PX, scores, real[:, :count])


def probe(planes: Array, at_px: Array, towards_px: Array) -> tuple[Array, Array]:
    """The height that the plane under each (b, ..., 2) place has at another place, and the planes themselves."""
    xp, size = namespace(planes), planes.shape[1]
    pixels = xp.floor(at_px).clip(0, size - 1)
    indices = constant(pixels[..., 1] * size + pixels[..., 0], planes, xp.int64)
    found, run = take(planes.reshape(len(planes), size**2, -1), indices), towards_px - pixels - 0.5
    return found[..., HEIGHT] + found[..., RISE_ALONG] * run[..., 0] + found[..., RISE_ACROSS] * run[..., 1], found


def squash(values: Array, scale: float) -> Array:
    """To between −1 and 1, with `scale` at a half."""
    return values / (abs(values) + scale)


def encode_places(places: Array, size_px: int) -> Array:
    return sinusoids(places / constant([size_px, size_px, HEIGHT_SPAN_M], places), OCTAVES)


def lift_corners(decoder: Any, peaks: Peaks, values: Sequence[Array], planes: Array) -> Corners:
    """`decoder` has the layers of a `CornerDecoder`, in either runtime.

    A height is a learned blend of those that the surface offers around the peak, plus a correction. That is exact for
    any roof from the first step on, where a height regressed from features takes long to learn.
    """
    xp, settings, (batch, count) = namespace(planes), decoder.settings, peaks.real.shape
    size_px, heights, at = settings.size_px, settings.heights, peaks.places_px[:, :, None]
    offers_m, found = probe(planes, at + constant(PROBES_PX, at), at)
    # The first query of a peak starts near the highest offer, and the last near the lowest.
    from_lowest = np.linspace(0.8 * len(PROBES_PX), 0.15 * len(PROBES_PX), heights).astype(int)
    starts_m = top(offers_m, len(PROBES_PX))[0][..., (-1 - from_lowest).tolist()].reshape(batch, -1)
    finest = decoder.sample(values[0].reshape(batch, -1, *values[0].shape[2:]), at / size_px)
    seen = xp.concat([finest[..., 0].swapaxes(1, 2), 4 * peaks.heat[..., None] - 2], axis=-1)
    queries = (decoder.content(seen)[:, :, None] + decoder.height_embeddings).reshape(batch, count * heights, -1)

    own_peak = xp.arange(count * heights, device=planes.device) // heights
    plan, real, offers_m, found = (each[:, own_peak] for each in (peaks.places_px, peaks.real, offers_m, found))
    above_m, gaps = offers_m - starts_m[..., None], squash(found[..., GAP], 0.5)
    around = squash(found[..., HEIGHT] - starts_m[..., None], 1.0)
    queries = queries + decoder.offered(2 * xp.concat([squash(above_m, 0.5), around, gaps], axis=-1))
    positions = decoder.position(encode_places(xp.concat([plan, starts_m[..., None]], axis=-1), size_px))
    apart_px = abs(plan[:, :, None] - plan[:, None])
    mask = attention_mask(real, [xp.maximum(apart_px[..., 0], apart_px[..., 1]) < RIVAL_PX], settings.heads)
    for layer in decoder.layers:
        queries = layer(queries, positions, mask, plan[:, :, None] / size_px, values)

    features = decoder.norm(queries)
    geometry = decoder.geometry(features)
    shift_px, lift_m, liking = geometry[..., :2], geometry[..., 2:3], geometry[..., 5:]
    wariness = 4 * (1 + geometry[..., 3:5])  # of offers far from the start, and of those far from any hit
    blend = softmax(2 * liking - wariness[..., :1] * squash(abs(above_m), 1.0) - wariness[..., 1:] * gaps)
    height_m = (blend * offers_m).sum(axis=-1, keepdims=True) + 0.3 * lift_m
    return Corners(xp.concat([plan + shift_px, height_m], axis=-1), decoder.validity(features)[..., 0], real, features)
