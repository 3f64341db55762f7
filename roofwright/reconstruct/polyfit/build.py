"""From one polygon's points to a valid solid."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import shapely

from roofwright.geometry.distance import face_distances
from roofwright.geometry.polygons import Ring, UnusableShape, plan_of
from roofwright.geometry.repair import repaired
from roofwright.geometry.solid import ROOF_SURFACE, Solid
from roofwright.reconstruct.neighbours import thinned
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.polyfit.candidates import make_candidates
from roofwright.reconstruct.polyfit.cuts import make_cuts
from roofwright.reconstruct.polyfit.energies import make_energy
from roofwright.reconstruct.polyfit.evidence import Evidence, gather_evidence
from roofwright.reconstruct.polyfit.limits import GENERATED_WEIGHT, MOST_POINTS, Penalties
from roofwright.reconstruct.polyfit.program import select_polygons
from roofwright.reconstruct.polyfit.snapping import snapped
from roofwright.reconstruct.shell import InvalidSolidError, Shell, UnbuildableError, validated
from roofwright.reconstruct.spacing import spacing_of
from roofwright.reconstruct.thresholds import HELD_M, MIN_HELD_SHARE, MIN_POINTS, Thresholds

REACH_M, REACH_SPACINGS = 0.4, 1.0  # how far past its marks a plane still cuts
STIFFER = (1.0, 2.5, 8.0)  # factors on the penalty of complexity, tried until a solid is valid
SNAP_SHARES = (1.0, 0.1, 0.001)
LEAST_COVER = 0.75  # of the outline. With less, a wing was cut off from the rest.


def polyfit_shell(plan: Plan, points: np.ndarray, generated: np.ndarray, limits: Thresholds) -> Shell:
    """The solid of points in the plan's frame. Raises UnbuildableError, with the reason."""
    outline = shapely.build_area(shapely.multilinestrings(plan.edges.reshape(-1, 2, 2)))
    shapely.prepare(outline)
    if len(measured := thinned(points, MOST_POINTS)) < MIN_POINTS:
        raise UnbuildableError("the points show no roof planes")
    generated = thinned(generated, MOST_POINTS // 2) if len(generated) else generated
    # Neighbours are looked for as far as the area suggests, and that of a tower is mostly wall.
    surface_m2 = max(outline.area, len(measured) * spacing_of(measured) ** 2)
    evidence = gather_evidence(plan, np.vstack([measured, generated]), surface_m2, limits)
    spacing_m, top_z = evidence.limits.spacing_m, float(evidence.surface.points[evidence.labels >= 0, 2].max())
    weights = np.repeat((1, GENERATED_WEIGHT), (len(measured), len(generated))) * _point_areas_m2(evidence)
    cuts = make_cuts(plan, evidence)
    found = make_candidates(cuts, outline, top_z, REACH_M + REACH_SPACINGS * spacing_m)
    penalties = Penalties().scaled(limits.corner_penalty / Thresholds().corner_penalty)
    problem = None
    for factor in STIFFER:
        rings = select_polygons(found, make_energy(found, cuts, evidence, weights, penalties.scaled(factor)))
        try:
            shell = _shell(plan, np.array(found.complex.vertices), rings, penalties.merge)
            return _checked(shell, plan.to_world(measured), outline.area)
        except (UnusableShape, InvalidSolidError) as error:
            problem = problem or error
    raise UnbuildableError(f"its polygons were not a valid solid: {problem}")


def _point_areas_m2(evidence: Evidence) -> np.ndarray:
    """The surface that each point stands for. On a thinly seen wall that is less than the gaps suggest."""
    points, usual_m2 = evidence.surface.points, evidence.limits.spacing_m**2
    neighbours = evidence.surface.neighbours
    areas_m2 = np.pi * np.square(points[neighbours[:, -1]] - points).sum(axis=1) / neighbours.shape[1]
    return areas_m2.clip(usual_m2 / 2, 2 * usual_m2)


def _shell(plan: Plan, vertices: np.ndarray, rings: list[Ring], merge_penalty: float) -> Shell:
    loose = Solid.from_faces(vertices, [[ring] for ring in rings], [ROOF_SURFACE] * len(rings))
    used, indices = np.unique(loose.indices, return_inverse=True)
    solid = repaired(replace(loose, vertices=vertices[used], indices=indices))
    for share in SNAP_SHARES:
        if not (simpler := snapped(solid, share * merge_penalty)):
            break
        with suppress(UnusableShape, InvalidSolidError):
            return validated(plan, repaired(simpler))
    return validated(plan, solid)


def _checked(shell: Shell, measured: np.ndarray, area_m2: float) -> Shell:
    held = np.mean(face_distances(shell.faces, measured) < HELD_M)
    if held < MIN_HELD_SHARE:
        raise UnbuildableError(f"its polygons hold only {held:.0%} of the points")
    if (cover := plan_of(shell.solid, ROOF_SURFACE).area / area_m2) < LEAST_COVER:
        raise UnbuildableError(f"its polygons cover only {cover:.0%} of the outline")
    return shell
