"""Turn a file's loose polygons into a clean solid, or say why that cannot be done."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from roofwright.geometry.faces import flatten
from roofwright.geometry.polygons import Face, UnusableShape, cycles, face_edges, tidy, welded_faces
from roofwright.geometry.solid import GRID_M, GROUND_SURFACE, ROOF_SURFACE, WALL_SURFACE, Solid
from roofwright.geometry.validate import defect

# City models are rounded to a millimetre, so faces of one plane miss it by a few. If merging that generously breaks
# the solid, the finer tolerance is tried.
TOLERANCES_M = (0.006, 0.0015)
STEEPEST_ROOF_DEG = 82.0
# A face that looks down is ground up to this far above the lowest point, and the underside of an overhang beyond it.
GROUND_RANGE_M = 1.5


def repaired(polygons: Solid) -> Solid:
    """A valid solid with coplanar faces merged, and with surface kinds read from the way that each face looks."""
    # Sums over map coordinates lose the digits that flatness is judged by.
    origin = polygons.vertices.min(axis=0).round()
    local = replace(polygons, vertices=np.round((polygons.vertices - origin) / GRID_M) * GRID_M)
    problem = None
    for tolerance_m in TOLERANCES_M:
        try:
            solid = _with_surfaces(tidy(_closed(local, tolerance_m), tolerance_m))
        except UnusableShape as error:
            problem = problem or str(error)
            continue
        if not (found := defect(solid)):
            return replace(solid, vertices=solid.vertices + origin)
        problem = problem or found
    raise UnusableShape(problem)


def _closed(polygons: Solid, tolerance_m: float) -> Solid:
    """Turn all faces outwards, and supply the floors and party walls that models often leave out."""
    vertices, faces, _ = welded_faces(polygons, tolerance_m)
    faces = _consistent(faces)
    edges = dict.fromkeys(face_edges(faces))
    gaps = cycles([(end, start) for start, end in edges if (end, start) not in edges])
    faces += [[ring] for ring in gaps]
    solid = Solid.from_faces(vertices, faces, [WALL_SURFACE] * len(faces))
    flat = flatten(solid)
    normals, middles = flat.frames[:, 2], flat.frames[:, 3]
    outwards = 1 if (flat.areas * (normals * middles).sum(axis=1)).sum() > 0 else -1
    for face in range(len(faces) - len(gaps), len(faces)):
        # A missing roof would be a guess, and so would a patch that is not flat.
        bent = np.abs(flat.flat[flat.starts[face] : flat.starts[face + 1], 2]).max() > 2 * tolerance_m
        if bent or (flat.areas[face] > tolerance_m and outwards * normals[face, 2] > 0.1):
            raise UnusableShape("the shell is open")
    return Solid.from_faces(vertices, [[ring[::outwards] for ring in face] for face in faces], solid.surfaces)


def _consistent(faces: list[Face]) -> list[Face]:
    """Flip faces until neighbours run along their shared edge in opposite directions."""
    users = defaultdict(list)
    for index, face in enumerate(faces):
        for start, end in face_edges([face]):
            users[min(start, end), max(start, end)].append((index, start < end))
    neighbours = defaultdict(list)
    for (one, forwards), (other, also_forwards) in (pair for pair in users.values() if len(pair) == 2):
        neighbours[one].append((other, forwards == also_forwards))
        neighbours[other].append((one, forwards == also_forwards))
    flipped: dict[int, bool] = {}
    for first in range(len(faces)):
        queue = [] if first in flipped else [first]
        flipped.setdefault(first, False)
        for index in queue:
            for other, clashes in neighbours[index]:
                if other not in flipped:
                    flipped[other] = flipped[index] != clashes
                    queue.append(other)
    return [[ring[::-1] for ring in face] if flipped[index] else face for index, face in enumerate(faces)]


def _with_surfaces(solid: Solid) -> Solid:
    flat = flatten(solid)
    upwards, lowest_z = flat.frames[:, 2, 2], flat.boxes[:, 2]
    surfaces = np.full(len(upwards), WALL_SURFACE, dtype=np.uint8)
    surfaces[upwards > np.cos(np.radians(STEEPEST_ROOF_DEG))] = ROOF_SURFACE
    surfaces[(upwards < -0.9) & (lowest_z < lowest_z.min() + GROUND_RANGE_M)] = GROUND_SURFACE
    return replace(solid, surfaces=surfaces)
