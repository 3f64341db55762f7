"""The table of methods, and the steps down that all of them share."""

from functools import partial

import numpy as np
import pytest
import shapely

from roofwright import RoofwrightError, nets, reconstruct_building
from roofwright.geometry.sketch import Sketch, Sketched
from roofwright.reconstruct import part
from roofwright.reconstruct.fallback import Attempt, step_down
from roofwright.reconstruct.methods import METHODS, reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.reconstruct.shell import UnbuildableError

HOUSE = shapely.box(0, 0, 12, 8)


def gable(x, y):
    return 9 - 0.75 * np.abs(y - 4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("has_footprint", [True, False])
def test_python_runs_every_method(scanned, method, has_footprint):
    if METHODS[method].needs_network and not nets.is_installed():
        pytest.skip("the network is not installed")
    house = scanned(gable, HOUSE, density=12)
    footprint = house.outline if has_footprint else None
    result = reconstruct_building(house.points, footprint=footprint, ground_z=0, method=method)
    assert (result.status, result.attributes.roof_type) == ("ok", "gable")
    assert result.attributes.volume_m3 == pytest.approx(720, rel=0.05)
    assert result.method == method or method == "auto"


def test_an_unknown_method_is_refused_with_the_known_ones():
    with pytest.raises(RoofwrightError, match="auto, planes, bwformer, pbwr, polyfit"):
        reconstruct_building(np.zeros((9, 3)), method="best")


def test_roofs_that_compete_share_one_description_of_the_surface(scanned, monkeypatch):
    described, describe = [], part.describe_surface
    monkeypatch.setattr(part, "describe_surface", lambda *given: described.append(1) or describe(*given))
    nothing = Sketch(np.empty((0, 3)), np.empty((0, 2), np.int64), np.empty(0))
    result = reconstruct(scanned(gable, HOUSE, density=2), Settings(), "auto", Sketched(nothing, "sparse"))
    assert (result.choice.split(":")[0], len(described)) == ("sparse", 1)


def attempts(*failing):
    def build(name):
        if name in failing:
            raise UnbuildableError(f"no {name}")
        return name

    steps = [("a", "2.2", "own"), ("b", "2.2", "full"), ("b", "2.2", "simpler"), ("b", "1.3", "levels")]
    return [Attempt(method, lod, partial(build, name)) for method, lod, name in [*steps, ("b", "1.2", "box")]]


@pytest.mark.parametrize(
    ("failing", "lods", "shells", "method", "reason"),
    [
        ((), ["2.2"], {"2.2": "own"}, "a", None),
        ((), ["1.2", "2.2"], {"2.2": "own", "1.2": "box"}, "a", None),
        (("own",), ["1.3"], {"1.3": "levels"}, "b", None),
        (("own", "full"), ["2.2"], {"2.2": "simpler"}, "b", "no own; no full"),
        (("own", "full", "simpler"), ["2.2"], {"1.3": "levels"}, "b", "no own; no full"),
        (("levels",), ["1.3", "2.2"], {"2.2": "own", "1.2": "box"}, "a", "no levels"),
    ],
)
def test_each_level_gets_the_first_valid_solid_at_or_under_it(failing, lods, shells, method, reason):
    built = step_down(attempts(*failing), lods)
    assert (built.shells, built.method, built.reason) == (shells, method, reason)


def test_a_part_with_no_valid_box_raises():
    with pytest.raises(UnbuildableError, match="no box"):
        step_down(attempts("box"), ["1.2"])
