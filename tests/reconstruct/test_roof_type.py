"""A roof is named for its main body, whatever stands on it or beside it."""

from random import Random

import numpy as np
import pytest
import shapely

from roofwright.geometry.faces import flatten
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.roof_type import roof_type
from roofwright.reconstruct.settings import Settings
from roofwright.reconstruct.shell import Shell
from roofwright.simulate.generator import draw_building

HALL = shapely.box(0, 0, 20, 14)


def gable(x, y):
    return 14 - 0.8 * np.abs(y - 7)


def panels(x, y):
    return 8 + (np.abs(x - 10) < 9) * (np.abs(y - 7) < 6) * ((y - 1) % 3 < 2) * (0.2 + 0.5 * ((y - 1) % 3))


ROOFS = {
    "rows of panels": (panels, "flat"),
    "panels back to back": (
        lambda x, y: 8 + (np.abs(x - 10) < 9) * (np.abs(y - 7) < 6) * (0.9 - 0.3 * np.abs((y - 1) % 4 - 2)),
        "flat",
    ),
    "panels beside an upper storey": (lambda x, y: np.where(x > 14, 11, panels(x, y)), "multi_flat"),
    "a sawtooth roof": (lambda x, y: 6 + 0.6 * (x % 5), "shed"),
    "a row of small gables": (lambda x, y: 4 - 0.5 * np.abs(x % 5 - 2.5), "gable"),
    "a gable with a lean-to across its end": (lambda x, y: np.where(x < 14, gable(x, y), 9 - 0.3 * x), "gable"),
    "a gable with a larger, low hall": (lambda x, y: np.where(x < 6, gable(x, y), 3.5), "gable"),
    "a flat block with a gabled annex": (lambda x, y: np.where(x < 12, 15, 6 - 0.4 * np.abs(y - 7)), "flat"),
    "a cone": (lambda x, y: 25 - 2.5 * np.hypot(x - 10, y - 7), "pyramid"),
}


@pytest.mark.parametrize("name", ROOFS)
def test_a_scanned_roof_is_named(scanned, name):
    roof, expected = ROOFS[name]
    outline = shapely.Point(10, 7).buffer(7, 2) if name == "a cone" else HALL
    assert reconstruct(scanned(roof, outline, turn_deg=20), Settings(), "auto").attributes.roof_type == expected


@pytest.mark.parametrize(
    ("style", "plan", "expected"),
    [
        ("gable", "rectangle", {"gable"}),
        ("gable", "U", {"complex"}),
        ("hip", "rectangle", {"hip", "pyramid"}),
        ("mansard", "rectangle", {"mansard"}),
        ("gambrel", "rectangle", {"mansard"}),
        ("flat", "L", {"flat", "multi_flat"}),
    ],
)
def test_dormers_porches_and_annexes_do_not_change_the_name(style, plan, expected):
    drawn = [draw_building(Random(seed), style, plan) for seed in range(8)]
    assert {roof_type([Shell(solid, flatten(solid))]) for solid, tags in drawn if "wing" not in tags} <= expected
