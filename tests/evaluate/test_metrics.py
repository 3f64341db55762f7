"""Every expected value here is worked out on paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roofwright.errors import RoofwrightError
from roofwright.evaluate import WireframeScore, score_cloud, score_solid, score_wireframe
from roofwright.geometry.wireframe import Wireframe
from roofwright.simulate.assemble import assemble
from roofwright.simulate.generator import placed
from roofwright.simulate.shape import generate_shape
from tests.simulate.houses import FLAT, GABLE, HIP, SLOPE, design, house

CORNERS = [(0, 0, 0), (4, 0, 0), (4, 3, 0), (0, 3, 0)]
RING = [(0, 1), (1, 2), (2, 3), (3, 0)]  # 14 m around, with diagonals of 5 m


def frame(corners=CORNERS, edges=RING):
    edges = np.array(edges, dtype=np.int64).reshape(-1, 2)
    return Wireframe(np.array(corners, dtype=float).reshape(-1, 3), edges, np.zeros(len(edges), np.uint8))


def figures(predicted, truth=None, within_m=1.0):
    return list(score_wireframe(predicted, truth or frame(), within_m).figures().values())


@pytest.mark.parametrize(
    ("predicted", "expected"),
    [
        # Corner precision, recall and F1; the same for edges; corner offset; edit distance.
        (frame(), [1, 1, 1, 1, 1, 1, 0, 0]),
        (frame(CORNERS[::-1], [*RING, (1, 0)]), [1, 1, 1, 1, 1, 1, 0, 0]),
        (frame(np.add(CORNERS, (0.3, 0, 0.4))), [1, 1, 1, 1, 1, 1, 0.5, 2 / 14]),
        (frame(edges=RING[1:]), [1, 1, 1, 1, 3 / 4, 6 / 7, 0, 4 / 14]),
        (frame(edges=[*RING, (0, 2)]), [1, 1, 1, 4 / 5, 1, 8 / 9, 0, 5 / 14]),
        (frame(edges=[(0, 2), (1, 3)]), [1, 1, 1, 0, 0, 0, 0, 24 / 14]),
        (frame([*CORNERS, (0, 0, 0.1)]), [4 / 5, 1, 8 / 9, 1, 1, 1, 0, 1 / 14]),
        (frame([*CORNERS, (2, 0, 0)], [(0, 4), (4, 1), *RING[1:]]), [4 / 5, 1, 8 / 9, 3 / 5, 3 / 4, 2 / 3, 0, 8 / 14]),
        (frame(np.add(CORNERS, (0, 0, 1.5))), [0, 0, 0, 0, 0, 0, None, 2]),
        (frame([], []), [0, 0, 0, 0, 0, 0, None, 1]),
        (None, [0, 0, 0, 0, 0, 0, None, 1]),
    ],
    ids=["same", "renamed", "moved", "gap", "diagonal", "miswired", "double", "split", "far", "empty", "missing"],
)
def test_wireframe_figures(predicted, expected):
    assert figures(predicted) == pytest.approx(expected)


def test_the_reach_is_inclusive_and_can_be_set():
    raised = frame(np.add(CORNERS, (0, 0, 0.5)))
    assert figures(raised, within_m=0.5)[:6] == [1] * 6
    assert figures(raised, within_m=0.49)[:6] == [0] * 6


def test_pairing_finds_the_most_pairs_and_not_the_nearest_first():
    score = score_wireframe(frame([(0.1, 0, 0), (-0.9, 0, 0)], []), frame([(0, 0, 0), (1, 0, 0)], []))
    assert (score.paired_corners, score.offset_sum_m) == (2, pytest.approx(1.8))


def test_scores_pool_counts_and_not_ratios():
    total = sum(
        [score_wireframe(frame(), frame()), score_wireframe(None, frame(CORNERS[:2], RING[:1]))], WireframeScore()
    )
    assert list(total.figures().values()) == pytest.approx([1, 4 / 6, 8 / 10, 1, 4 / 5, 8 / 9, 0, 4 / 18])


@pytest.mark.parametrize(
    ("predicted", "truth", "iou"),
    [
        (house(), house(), 1),
        (house(FLAT), house(), 180 / 270),
        (house(HIP), house(), 252 / 270),
        (house(FLAT, (5, 0, 15, 6)), house(FLAT), 1 / 3),
        (house(FLAT, (10, 0, 20, 6)), house(FLAT), 0),
        (placed(house(FLAT), 0, (0, 0, 1)), house(FLAT), 2 / 4),
        (house([SLOPE, [], [], []]), house([[], [], SLOPE, []]), 270 / 450),
        (house(overhang_m=0.5), house(), (45 * 4.75 + 3) / 270),
        ([house(GABLE, (0, 0, 4, 6)), house(GABLE, (4, 0, 10, 6))], house(), 1),
        # Two squares at 45° share a regular octagon.
        (placed(house(FLAT, (-5, -5, 5, 5)), np.pi / 4), house(FLAT, (-5, -5, 5, 5)), 0.5**0.5),
    ],
)
def test_iou_is_exact(predicted, truth, iou):
    assert score_solid(predicted, truth).iou == pytest.approx(iou, abs=1e-5)


def test_a_courtyard_is_not_part_of_the_volume():
    ranges = [(0, 0, 9, 3), (0, 6, 9, 9), (0, 0, 3, 9), (6, 0, 9, 9)]
    ring = assemble(design(*((box, 3, FLAT) for box in ranges)))
    assert score_solid(ring, house(FLAT, (0, 0, 9, 9))).iou == pytest.approx(8 / 9)


def test_rmse_both_ways_and_face_counts():
    score = score_solid(house(FLAT, (0, 0, 10, 10), 4), house(FLAT, (0, 0, 10, 10), 3))
    # Of 360 m², the roof (100) is 1 m off, and the top metre of wall (40) has a mean square of 1/3.
    to_truth = (100 + 40 / 3) / 360
    # Of 320 m², the roof's middle (64) is 1 m off, and its rim is nearer to a wall: the integral of d² 4(10 − 2d).
    from_truth = (64 + 40 / 3 - 2) / 320
    assert score.rmse_to_truth_m == pytest.approx(to_truth**0.5, rel=0.01)
    assert score.rmse_from_truth_m == pytest.approx(from_truth**0.5, rel=0.01)
    assert score.rmse_m == pytest.approx(((to_truth + from_truth) / 2) ** 0.5, rel=0.01)
    mixed = score_solid(house(FLAT), house(HIP))
    assert (mixed.faces, mixed.true_faces) == (6, 9)


@given(st.integers(0, 1000), st.integers(0, 1000))
def test_iou_is_symmetric_and_the_same_anywhere_on_the_map(first, second):
    one, other = generate_shape(4, first).solid, generate_shape(4, second).solid
    far_one, far_other = (placed(solid, 0, (534_900, 6_580_400, 40)) for solid in (one, other))
    assert score_solid(one, other).iou == pytest.approx(score_solid(far_other, far_one).iou, abs=1e-4)
    assert score_solid(far_one, far_one).iou == pytest.approx(1, abs=1e-4)


def test_chamfer_both_ways():
    score = score_cloud(np.array([[0, 0, 3.0]]), np.array([[0, 0, 0.0], [4, 0, 0]]))
    assert (score.chamfer_to_truth_m2, score.chamfer_from_truth_m2) == pytest.approx((9, (9 + 25) / 2))
    assert (score.scaled_to_truth, score.scaled_from_truth) == pytest.approx((9 / 4, 17 / 4))


def test_degenerate_clouds():
    assert score_cloud(np.ones((2, 3)), np.zeros((1, 3))).scaled_to_truth is None
    with pytest.raises(RoofwrightError, match="empty cloud"):
        score_cloud(np.empty((0, 3)), np.zeros((1, 3)))
