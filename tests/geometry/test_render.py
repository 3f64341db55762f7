import numpy as np

from roofwright.geometry import render
from roofwright.geometry.solid import Solid
from roofwright.geometry.wireframe import RIDGE, Wireframe


def box(x, y, side, height):
    plan = [(x, y), (x + side, y), (x + side, y + side), (x, y + side)]
    vertices = np.array([(*corner, z) for z in (0, height) for corner in plan])
    walls = [[[i, (i + 1) % 4, (i + 1) % 4 + 4, i + 4]] for i in range(4)]
    return Solid.from_faces(vertices, [[[3, 2, 1, 0]], [[4, 5, 6, 7]], *walls], [0, 2, 1, 1, 1, 1])


def is_roof(colour):
    return colour[0] > 1.7 * colour[1]


def test_the_roof_is_drawn_above_the_walls():
    image = render.picture([box(0, 0, 10, 10)], size_px=100)
    assert is_roof(image.getpixel((50, 25)))
    assert not is_roof(image.getpixel((60, 70)))
    assert image.getpixel((0, 0)) == render.BACKGROUND


def test_nearer_faces_hide_farther_ones_in_any_order():
    solids = [box(0, 0, 10, 20), box(9, 14, 10, 5)]
    first, second = (np.asarray(render.picture(each, size_px=100)) for each in (solids, solids[::-1]))
    assert (first != second).any(axis=2).mean() < 0.002


def test_a_plan_has_north_up():
    image = render.plan_picture([box(0, 0, 10, 5), box(20, 20, 10, 5)], size_px=100).convert("RGB")
    assert is_roof(image.getpixel((15, 85)))
    assert is_roof(image.getpixel((85, 15)))
    assert image.getpixel((15, 15)) == render.BACKGROUND


def test_edges_take_the_colour_of_their_kind():
    ridge = Wireframe(np.array([[0.0, 0, 0], [10, 0, 0]]), np.array([[0, 1]]), np.array([RIDGE]))
    image = render.picture(wireframes=[ridge], points=np.array([[5.0, 3, 1], [5, -3, -1]]), azimuth_deg=180)
    assert render.EDGE_COLOURS[RIDGE] in {colour for _, colour in image.getcolors(10_000)}


def test_a_point_inside_a_solid_shows_only_when_asked():
    def has_hidden_point(**options):
        image = render.picture([box(0, 0, 10, 10)], points=np.array([[5.0, 5, 5]]), size_px=100, **options)
        return image.tobytes() != render.picture([box(0, 0, 10, 10)], size_px=100).tobytes()

    assert (has_hidden_point(), has_hidden_point(see_through=True)) == (False, True)


def test_a_contact_sheet_is_a_grid():
    pictures = [render.height_picture(np.full((20, 30), np.nan))] * 5
    assert render.contact_sheet(pictures, list("abcde")).size == (90, 2 * (20 + render.LABEL_PX))
