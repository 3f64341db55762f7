import shutil

import numpy as np
import pytest

from benchmarks.damage import DAMAGES
from benchmarks.validator import val3dity_errors
from roofwright.geometry.distance import distances
from roofwright.geometry.solid import Solid
from roofwright.geometry.validate import defect

CORNERS = [[0, 0, 0], [4, 0, 0], [4, 4, 0], [0, 4, 0], [0, 0, 4], [4, 0, 4], [4, 4, 4], [0, 4, 4]]
OPEN_BOX = [[[0, 3, 2, 1]], [[0, 1, 5, 4]], [[1, 2, 6, 5]], [[2, 3, 7, 6]], [[3, 0, 4, 7]]]
LID = [4, 5, 6, 7]


def solid(faces, more=(), moved=None):
    vertices = np.array([*CORNERS, *more], float)
    for vertex, position in (moved or {}).items():
        vertices[vertex] = position
    return Solid.from_faces(vertices + np.array([650_000, 6_860_000, 30]), faces, [1] * len(faces))


def tent(ring, apex):
    return [[[a, b, apex]] for a, b in zip(ring, ring[1:] + ring[:1], strict=True)]


def skylight(x, hole=(8, 11, 10, 9)):
    more = [[x, 1, 4], [x + 1, 1, 4], [x + 1, 2, 4], [x, 2, 4], [x + 0.5, 1.5, 5]]
    return solid([*OPEN_BOX, [LID, list(hole)], *tent([8, 9, 10, 11], 12)], more)


def two_cubes(shift):
    """Corners in the same place are one vertex."""
    places = [*CORNERS, *(np.array(CORNERS) + shift).tolist()]
    second = [[[places.index(places[v + 8]) for v in face[0]]] for face in [*OPEN_BOX, [LID]]]
    return solid([*OPEN_BOX, [LID], *second], places[8:])


def creased_lid(drop_m):
    """A narrow tooth on the lid's edge, which a small drop folds out of its plane."""
    more = [[2, 0, 4], [2.004, -0.008, 4 - drop_m], [2.008, 0, 4]]
    faces = [OPEN_BOX[0], *OPEN_BOX[2:], [[0, 1, 5, 10, 11, 8, 4]], [[4, 8, 9, 10, 5, 6, 7]]]
    return solid([*faces, [[10, 9, 11]], [[9, 8, 11]]], [*more, [2.004, 0, 3.9]])


CUBE = solid([*OPEN_BOX, [LID]])
CASES = {
    "a cube": (CUBE, None),
    "a dent": (solid([*OPEN_BOX, *tent(LID, 8)], [[2, 2, 1]]), None),
    "a hole in a face": (skylight(1), None),
    "slightly bent": (solid([*OPEN_BOX, [LID]], moved={6: [4, 4, 4.03]}), None),
    "a flat tooth": (creased_lid(0), None),
    "bent": (solid([*OPEN_BOX, [LID]], moved={6: [4, 4, 4.05]}), "not planar"),
    "a folded tooth": (creased_lid(0.008), "not planar"),
    "no lid": (solid(OPEN_BOX), "open"),
    "a flipped lid": (solid([*OPEN_BOX, [LID[::-1]]]), "flipped"),
    "two lids": (solid([*OPEN_BOX, [LID], [LID]]), "two faces"),
    "a twisted lid": (solid([*OPEN_BOX, [[4, 5, 7, 6]]]), "crosses itself"),
    "inside out": (DAMAGES["inside out"](CUBE, None), "inside out"),
    "a dent through the floor": (solid([*OPEN_BOX, *tent(LID, 8)], [[2, 2, -1]]), "faces cross"),
    "a dent down to the floor": (solid([*OPEN_BOX, *tent(LID, 8)], [[2, 2, 0]]), "faces cross"),
    "a hole beside its face": (skylight(6), "outside its face"),
    "a hole across the edge": (skylight(3.5), "crosses"),
    "a hole the wrong way": (skylight(1, (8, 9, 10, 11)), "wrong way"),
    "cubes apart": (two_cubes([9, 0, 0]), "several pieces"),
    "cubes on an edge": (two_cubes([4, 4, 0]), "two faces"),
    "cubes on a corner": (two_cubes([4, 4, 4]), "pinched"),
    "a doubled corner": (solid([*OPEN_BOX, [[4, 8, 5, 6, 7]]], [[0.0002, 0, 4]]), "millimetre"),
    "three faces": (solid(OPEN_BOX[:3]), "four faces"),
    "a ring of two": (solid([*OPEN_BOX, [LID], [[0, 1]]]), "three vertices"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_defect_is_named(name):
    given, expected = CASES[name]
    assert defect(given) is None if expected is None else expected in defect(given)


@pytest.mark.skipif(not shutil.which("val3dity"), reason="val3dity is not on PATH")
def test_val3dity_gives_the_same_verdicts():
    errors = val3dity_errors([given for given, _ in CASES.values()])
    assert [name for name, codes in zip(CASES, errors, strict=True) if codes] == [n for n in CASES if CASES[n][1]]


@pytest.mark.parametrize("name", ["a face dropped", "a face flipped", "a face repeated", "a second shell"])
def test_damage_never_goes_unseen(name):
    assert all(defect(DAMAGES[name](skylight(1), np.random.default_rng(seed))) for seed in range(20))


def test_distances_to_a_cube_match_the_formula():
    local = np.random.default_rng(0).uniform(-3, 7, (500, 3))
    past = np.abs(local - 2) - 2
    expected = np.linalg.norm(np.maximum(past, 0), axis=1) - np.minimum(past.max(axis=1), 0)
    assert distances(CUBE, local + CUBE.vertices[0]) == pytest.approx(expected, abs=1e-7)
