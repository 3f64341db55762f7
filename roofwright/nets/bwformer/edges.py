"""Edges: every pair of corners is a candidate, one cheap layer keeps the likeliest, and a decoder judges those."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from roofwright.nets.arrays import Array, attention_mask, constant, detached, namespace, sigmoid, take, top
from roofwright.nets.bwformer.corners import Corners, encode_places, probe, squash
from roofwright.nets.bwformer.settings import NetworkSettings
from roofwright.nets.bwformer.surface import GAP

# A less likely corner ends no edge.
FAINTEST_CORNER = 0.1
# The places along a pair at which the line map and the surface are read, and how far to each side the surface is.
LINE_POINTS, ASIDE_PX = 7, 2.0
PAIR_MEASURES, EDGE_MEASURES, HARMONICS = 12, 9, 4


@dataclass(frozen=True)
class Pairs:
    ends: Array  # (b, n, 2) indices of corner queries
    logits: Array  # (b, n)
    real: Array  # (b, n) bool


def judge_edges(
    decoder: Any, corners: Corners, most_peaks: int, lines: Array, values: Sequence[Array], planes: Array
) -> tuple[Pairs, Pairs]:
    """All pairs of the likeliest corners as the cheap layer sees them, and the best as the decoder does.

    `decoder` has the layers of an `EdgeDecoder`, in either runtime.
    """
    xp, settings, places = namespace(planes), decoder.settings, detached(corners.places)
    confidence = sigmoid(detached(corners.logits)) * corners.real
    ends, real, chosen = _all_pairs(confidence, most_peaks * 5 // 4)
    segments = take(places, ends)
    drawn = decoder.sample(lines, _along(settings, segments, LINE_POINTS)[..., :2] / settings.size_px)[:, 0]
    measures = _pair_measures(segments, take(confidence, ends), drawn)
    hidden = _pair_layer(decoder, corners.features, ends, segments, measures)
    pairs = Pairs(ends, decoder.pair_validity(hidden)[..., 0], real)

    # Each roof has its own allowance, so that what else is in the batch changes nothing.
    allowance = xp.minimum(chosen.sum(axis=1) * settings.edges_per_corner, real.sum(axis=1))
    _, best = top(xp.where(real, detached(pairs.logits), -math.inf), max(int(allowance.max()), 1))
    real = xp.arange(best.shape[1], device=best.device) < allowance[:, None]
    ends, segments, measures, hidden, prior = (take(x, best) for x in (ends, segments, measures, hidden, pairs.logits))

    fit = _surface_measures(settings, segments, planes)
    passed = _passed_corners(segments, places, confidence * chosen)
    content = [hidden, take(corners.features, ends).mean(axis=2), measures, fit, passed]
    queries = decoder.content(xp.concat(content, axis=-1))
    encoded = encode_places(segments, settings.size_px)
    first, second = encoded[:, :, 0], encoded[:, :, 1]
    positions = decoder.position(xp.concat([first + second, first * second], axis=-1))
    meeting = [
        (ends[:, :, None, k] == ends[:, None, :, 0]) | (ends[:, :, None, k] == ends[:, None, :, 1]) for k in (0, 1)
    ]
    mask = attention_mask(real, meeting, settings.heads)
    references = _along(settings, segments, settings.edge_points)[..., :2] / settings.size_px
    for layer in decoder.layers:
        queries = layer(queries, positions, mask, references, values)
    return pairs, Pairs(ends, decoder.validity(queries)[..., 0] + detached(prior), real)


def _along(settings: NetworkSettings, segments: Array, count: int) -> Array:
    """(b, n, count, 3) evenly spread places on (b, n, 2, 3) segments, or the midpoint alone."""
    count = 1 if settings.midpoint_only else count
    shares = constant([[(k + 0.5) / count] for k in range(count)], segments)
    return segments[:, :, :1] + shares * (segments[:, :, 1:] - segments[:, :, :1])


def _pair_measures(segments: Array, confidence: Array, drawn: Array) -> Array:
    """A pair's shape, the confidence in its ends, and how well it follows the map of lines, as `drawn` along it."""
    xp, span = namespace(segments), abs(segments[:, :, 1] - segments[:, :, 0])
    across, down, rise_m = (span[..., k] for k in range(3))
    length_px = xp.hypot(across, down) + 1e-3
    aside_px = xp.minimum(across, down)
    measures = [
        *(squash(length_px, scale) for scale in (3.0, 25.0)),
        aside_px / length_px,
        squash(aside_px, 1.5),
        squash(rise_m, 0.3),
        squash(rise_m / length_px, 0.15),
        xp.amin(confidence, axis=-1),
        xp.amax(confidence, axis=-1),
        drawn.mean(axis=-1),
        xp.amin(drawn, axis=-1),
        xp.log(drawn + 0.02).mean(axis=-1) / 4 + 1,
        xp.minimum(drawn[..., 0], drawn[..., -1]),
    ]
    return 4 * xp.stack(measures, axis=-1) - 2


def _pair_layer(decoder: Any, features: Array, ends: Array, segments: Array, measures: Array) -> Array:
    """Each end is asked whether an edge leaves it towards the other."""
    xp, span = namespace(segments), segments[:, :, 1] - segments[:, :, 0]
    bearings = xp.atan2(span[..., 1], span[..., 0])[..., None] + constant([0, math.pi], span)
    angles = bearings[..., None] * constant(list(range(1, HARMONICS + 1)), span)
    ways = decoder.pair_way(xp.concat([xp.sin(angles), xp.cos(angles)], axis=-1))
    return ((take(decoder.pair_end(features), ends) * ways).sum(axis=2) + decoder.pair_measures(measures)).clip(0)


def _surface_measures(settings: NetworkSettings, segments: Array, planes: Array) -> Array:
    """How far an edge is from the surface on its two sides. A true edge lies on at least one of them."""
    xp, spots = namespace(segments), _along(settings, segments, LINE_POINTS)[:, :, None]
    span = segments[:, :, 1] - segments[:, :, 0]
    normal = xp.stack([-span[..., 1], span[..., 0]], axis=-1) / _length_px(span)
    aside = xp.stack([normal, -normal], axis=2)[:, :, :, None] * ASIDE_PX
    heights_m, found = probe(planes, spots[..., :2] + aside, spots[..., :2])
    over = squash(heights_m - spots[..., 2], 0.3)
    sides = xp.stack([abs(over), over, squash(found[..., GAP], 0.4)], axis=-1).mean(axis=3)
    worst = xp.amax(xp.amin(abs(over), axis=2), axis=-1, keepdims=True)
    return 3 * xp.concat([xp.amin(sides, axis=2), xp.amax(sides, axis=2), worst], axis=-1) - 1


def _all_pairs(confidence: Array, most: int) -> tuple[Array, Array, Array]:
    """(b, p, 2) ends among the `most` likeliest corners, (b, p) which are no padding, and (b, n) which corners."""
    xp, device = namespace(confidence), confidence.device
    count = min(max(int((confidence > FAINTEST_CORNER).sum(axis=1).max()), 2), most)
    scores, order = top(confidence, count)
    likely = scores > FAINTEST_CORNER
    slots = constant(np.column_stack(np.triu_indices(count, 1)), order)
    chosen = ((order[:, :, None] == xp.arange(confidence.shape[1], device=device)) & likely[:, :, None]).any(axis=1)
    return order[:, slots], likely[:, slots[:, 1]], chosen


def _passed_corners(segments: Array, places: Array, confidence: Array) -> Array:
    """(b, n, 2) the strongest corner that an edge runs through, in plan and in space. It should have ended there."""
    xp, start, span = namespace(segments), segments[:, :, 0], segments[:, :, 1] - segments[:, :, 0]
    length_px = _length_px(span)
    x, y, z = (places[:, None, :, k] - start[..., k, None] for k in range(3))
    cos, sin, rise = (span[..., k, None] / length_px for k in range(3))
    along_px = x * cos + y * sin
    between = (along_px > 1.5) & (along_px < length_px - 1.5)
    in_plan = confidence[:, None] * between / (1 + ((y * cos - x * sin) / 2) ** 2)
    in_space = in_plan / (1 + ((z - along_px * rise) / 0.3) ** 2)
    return 3 * xp.stack([xp.amax(in_plan, axis=-1), xp.amax(in_space, axis=-1)], axis=-1)


def _length_px(span: Array) -> Array:
    """(b, n, 1) in plan, and never 0."""
    return namespace(span).hypot(span[..., :1], span[..., 1:2]) + 1e-3
