"""From one shape to one sample. Each step takes the row so far, and returns its own columns."""

from __future__ import annotations

import hashlib
from dataclasses import asdict

import numpy as np

from roofwright.geometry.mesh import FOLIAGE, ROOF, solid_mesh, with_clutter
from roofwright.geometry.polygons import plan_of
from roofwright.geometry.solid import ROOF_SURFACE
from roofwright.nets.height_map import height_map
from roofwright.simulate.flight import draw_survey, log_uniform
from roofwright.simulate.learned import LEARNED, is_drawable, learned_scan
from roofwright.simulate.occlusion import occlude
from roofwright.simulate.recipe import OCCLUSIONS, Recipe
from roofwright.simulate.samples import Sample, sample_of, shape_row, solid_of
from roofwright.simulate.scanner import scan
from roofwright.simulate.shape import Shape
from roofwright.simulate.tables import Row

# Points lie on a grid of about a millimetre, as a survey's do. Being binary, it is exact in float32 and compresses.
POINT_GRID_M = 2.0**-10
# A pulse's direction is kept as its run per unit of fall, in steps of about half a degree.
SLOPE_STEPS = 100
# With fewer points there is no plane to see. A scan that leaves fewer is flown again, and an occlusion drawn again.
FEWEST_POINTS = 3
TRIES = 20


def simulated(shape: Shape, recipe: Recipe, weights: bytes | None = None) -> Sample:
    """All three steps for one shape, in memory. A training set runs each as a stage of its own."""
    row = shape_row(shape)
    row |= scanned(row, recipe, weights)
    row |= occluded(row, recipe)
    return sample_of(row | finished(row, recipe))


def scanned(row: Row, recipe: Recipe, weights: bytes | None = None) -> Row:
    """`weights` are the diffusion model's, for the recipe's learned share."""
    solid = solid_of(row)
    if solid is None:
        kinds = np.full(len(row["points"]), ROOF)
        return {
            "density": None,
            "pattern": None,
            "points": row["points"],
            "point_kinds": kinds,
            "ray_slopes": kinds[:0],
        }
    random = _random(recipe, row, "scan")
    mesh = with_clutter(random, solid_mesh(solid))
    outline = plan_of(solid, ROOF_SURFACE) if _random(recipe, row, "source").random() < recipe.learned_share else None
    for _ in range(TRIES):
        survey = draw_survey(random, log_uniform(random, *recipe.density))
        if weights and outline and is_drawable(outline, survey.density):
            pattern, returns = LEARNED, learned_scan(random, weights, survey, mesh, outline)
        else:
            pattern, returns = survey.pattern, scan(random, survey, mesh)
        if np.count_nonzero(returns.kinds == ROOF) >= FEWEST_POINTS:
            break
    return {
        "density": survey.density,
        "pattern": pattern,
        "points": _on_grid(returns.points),
        "point_kinds": returns.kinds,
        "ray_slopes": np.round(returns.directions[:, :2] / -returns.directions[:, 2:] * SLOPE_STEPS),
    }


def occluded(row: Row, recipe: Recipe) -> Row:
    """A labelled cloud stays as it is: it has gaps of its own."""
    points, solid = row["points"].astype(np.float64), solid_of(row)
    if solid is not None and len(points) > FEWEST_POINTS:
        random = _random(recipe, row, "occlusion")
        causes = dict.fromkeys(sorted(recipe.occlusions), 1) or OCCLUSIONS
        cause = str(random.choice(list(causes), p=np.array(list(causes.values())) / sum(causes.values())))
        rays = np.column_stack([row["ray_slopes"] / SLOPE_STEPS, np.full(len(points), -1.0)])
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        on_roof = row["point_kinds"] == ROOF
        for _ in range(0 if cause == "none" else TRIES):
            found = occlude(random, cause, solid, points, rays)
            if np.any(found.hidden & on_roof) and np.count_nonzero(on_roof & ~found.hidden) >= FEWEST_POINTS:
                return {"occlusion": cause, "hidden": found.hidden, "foliage": _on_grid(found.foliage)}
    return {"occlusion": "none", "hidden": np.zeros(len(points), dtype=bool), "foliage": np.empty((0, 3))}


def finished(row: Row, recipe: Recipe) -> Row:
    """The whole sample, with the height map of what is left to see."""
    foliage = row["foliage"]
    sample = {name: value for name, value in row.items() if name not in ("ray_slopes", "foliage")}
    sample["points"] = np.vstack([row["points"], foliage])
    sample["point_kinds"] = np.append(row["point_kinds"], np.full(len(foliage), FOLIAGE))
    sample["hidden"] = np.append(row["hidden"], np.zeros(len(foliage), dtype=np.uint8))
    mapped = height_map(sample["points"][sample["hidden"] == 0].astype(np.float64))
    return sample | asdict(mapped.frame) | {"pixels": mapped.pixels, "heights_m": mapped.heights_m}


def _random(recipe: Recipe, row: Row, purpose: str) -> np.random.Generator:
    """A stream for each sample, so that neither the order of the work nor the number of workers shows in the data."""
    digest = hashlib.sha256(f"{recipe.seed} {purpose} {row['sample_id']}".encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def _on_grid(points: np.ndarray) -> np.ndarray:
    return np.round(points / POINT_GRID_M) * POINT_GRID_M
