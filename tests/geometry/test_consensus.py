import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from roofwright.geometry.consensus import select_edges
from roofwright.geometry.plain_wireframe import plain_wireframe
from roofwright.geometry.sketch import Sketch

# A square, the middle of its first side, and a corner outside it.
CORNERS = np.array([(0, 0, 0), (8, 0, 0), (8, 8, 0), (0, 8, 0), (4, 0.1, 0), (12, 12, 0.0)])
SQUARE = {(0, 1): 0.9, (1, 2): 0.9, (2, 3): 0.9, (0, 3): 0.9}


def selected(confidences, loose_penalty=None):
    sketch = Sketch(CORNERS, np.array(list(confidences)), np.array(list(confidences.values())))
    return sorted(select_edges(sketch, 0.4, loose_penalty).confidences)


def test_a_faint_edge_is_drawn_only_if_it_closes_a_face():
    assert selected(SQUARE | {(0, 3): 0.2, (0, 2): 0.1}) == [0.2, 0.9, 0.9, 0.9]


def test_a_loose_edge_must_be_worth_its_penalty():
    assert [len(selected(SQUARE | {(2, 5): 0.6}, penalty)) for penalty in (0.1, 0.3, None)] == [5, 4, 4]


def test_a_side_is_drawn_whole_or_in_halves_and_not_both_ways():
    assert selected(SQUARE | {(0, 4): 0.5, (1, 4): 0.5}) == [0.9] * 4
    assert selected(SQUARE | {(0, 4): 0.8, (1, 4): 0.8}) == [0.8] * 2 + [0.9] * 3


@given(st.integers(0, 1000))
def test_any_selection_is_closed(seed):
    random = np.random.default_rng(seed)
    edges = random.permutation(np.column_stack(np.triu_indices(8, 1)))[:12]
    found = select_edges(Sketch(random.uniform(0, 9, (8, 3)), edges, random.random(12)), 0.5)
    assert np.bincount(found.edges.ravel()).min(initial=2) >= 2


def test_a_jog_of_a_few_centimetres_does_not_break_an_edge():
    corners = np.vstack([CORNERS[:4], (4, 0, 0), (4, 0.1, 0)])
    jogged = Sketch(corners, np.array([(0, 4), (4, 5), (5, 1), (1, 2), (2, 3), (3, 0)]), np.ones(6)).wireframe
    assert [len(plain_wireframe(jogged, reach_m, reach_m).edges) for reach_m in (0.01, 0.3)] == [6, 4]
