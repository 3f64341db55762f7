import sys
from dataclasses import replace

import numpy as np
import pytest

from roofwright.errors import RoofwrightError
from roofwright.geometry import mesh
from roofwright.geometry.distance import distances
from roofwright.simulate.flight import PATTERNS, Survey, draw_survey, fire
from roofwright.simulate.generator import placed
from roofwright.simulate.occlusion import nearest_to_viewpoints, occlude
from roofwright.simulate.scanner import load_open3d, scan
from roofwright.simulate.trees import Crown
from tests.simulate.houses import FLAT, house

PERFECT = Survey(10, footprint_m=0, range_noise_m=0, strip_offset_m=0, outlier_share=0, wall_share=1)
HALL = house(FLAT, (0, 0, 40, 30), 8)
needs_open3d = pytest.mark.usefixtures("open3d")


def rng(seed=0):
    return np.random.default_rng(seed)


def scanned(solid=HALL, crowns=(), seed=0, **settings):
    return scan(rng(seed), replace(PERFECT, **settings), mesh.solid_mesh(solid), crowns)


@needs_open3d
@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("density", [1, 8, 50])
def test_the_density_is_as_asked(pattern, density):
    for seed in range(3):
        survey = replace(draw_survey(rng(seed), density), pattern=pattern, footprint_m=0)
        returns = scan(rng(seed), survey, mesh.solid_mesh(HALL))
        assert np.count_nonzero(returns.kinds == mesh.ROOF) / 1200 == pytest.approx(density, rel=0.12)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_pulses_keep_within_the_scan_angle_and_only_a_cone_looks_ahead(pattern):
    survey = replace(PERFECT, density=0.05, pattern=pattern, half_angle_deg=20, heading_deg=0)
    directions = fire(rng(), survey, np.zeros(3), np.array([900, 100, 10])).directions
    assert 16 < np.degrees(np.arccos(-directions[:, 2])).max() <= 20
    assert (np.abs(directions[:, 1]).max() > 0.1) == (pattern == "elliptical")


def test_an_oscillating_mirror_sweeps_both_ways_and_a_polygon_one_way():
    def forward_share(pattern):
        pulses = fire(rng(), replace(PERFECT, pattern=pattern, heading_deg=0), np.zeros(3), np.array([20, 20, 1]))
        share = np.mean(np.diff(pulses.directions[pulses.strips == pulses.strips[0], 0]) > 0)
        return max(share, 1 - share)

    assert forward_share("polygon") > 0.95
    assert forward_share("oscillating") < 0.55


@needs_open3d
def test_without_noise_points_lie_on_the_solid_even_in_map_coordinates():
    solid = placed(house(overhang_m=0.5), 0.4, (534_900, 6_580_400, 40))
    returns = scanned(solid, density=30, overlap=0.6)
    assert distances(solid, returns.points).max() < 1e-3
    assert set(returns.kinds) == {mesh.ROOF, mesh.WALL}


@needs_open3d
def test_range_noise_outliers_and_wall_returns_are_as_asked():
    returns = scanned(range_noise_m=0.05, outlier_share=0.02, wall_share=0)
    on_roof = returns.kinds == mesh.ROOF
    assert np.std((returns.points[on_roof, 2] - 8) / returns.directions[on_roof, 2]) == pytest.approx(0.05, rel=0.05)
    assert np.mean(returns.kinds == mesh.OUTLIER) == pytest.approx(0.02, rel=0.2)
    assert mesh.WALL not in returns.kinds


@needs_open3d
def test_overlapping_strips_each_have_their_own_offset():
    returns = scanned(overlap=0.7, strip_offset_m=0.05)
    levels = [
        returns.points[(returns.strips == strip) & (returns.kinds == mesh.ROOF), 2] for strip in set(returns.strips)
    ]
    assert len(levels) >= 3
    assert max(map(np.ptp, levels)) < 1e-3
    assert np.ptp([level[0] for level in levels]) > 0.01


@needs_open3d
def test_a_crown_passes_some_pulses_and_echoes_others():
    def passed(free_path_m):
        returns = scanned(crowns=[Crown((20, 15, 14), 7, 4, free_path_m)], half_angle_deg=5)
        assert np.bincount(returns.pulses).max() > 1
        assert returns.points[returns.kinds == mesh.FOLIAGE, 2].min() > 8.5
        under = np.hypot(*(returns.points[:, :2] - (20, 15)).T) < 3
        return np.count_nonzero(under & (returns.kinds == mesh.ROOF)) / (10 * np.pi * 9)

    assert 0.1 < passed(0.7) < 0.3 < 0.5 < passed(6) < 0.9


def test_clutter_stands_on_the_roof():
    cluttered = mesh.with_clutter(rng(), mesh.solid_mesh(HALL))
    corners = cluttered.triangles[cluttered.kinds == mesh.CLUTTER].reshape(-1, 3)
    assert (corners.min(axis=0) > (0, 0, 7.3)).all()
    assert (corners.max(axis=0) < (40, 30, 12)).all()


def test_missing_open3d_names_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "open3d", None)
    with pytest.raises(RoofwrightError, match="`simulate` extra"):
        load_open3d()


def test_a_missing_system_library_names_the_command(monkeypatch, tmp_path):
    (tmp_path / "open3d.py").write_text("raise ImportError('libusb-1.0.so.0: cannot open shared object file')")
    monkeypatch.delitem(sys.modules, "open3d", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(RoofwrightError, match=r"libusb-1\.0\.so\.0.*apt-get install libusb"):
        load_open3d()


@pytest.mark.parametrize("share", [0.25, 0.5, 0.75])
@pytest.mark.parametrize("regions", [1, 3])
def test_viewpoints_take_exactly_their_share(share, regions):
    assert nearest_to_viewpoints(rng(), rng().random((1000, 3)), share, regions).sum() == 1000 * share


@pytest.mark.parametrize("regions", [1, 2, 4])
def test_each_viewpoint_makes_one_hole(regions):
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    hidden = nearest_to_viewpoints(rng(), np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), 0.25, regions)
    assert np.count_nonzero(hidden & ~np.roll(hidden, 1)) == regions


@needs_open3d
def test_a_neighbour_shades_the_side_that_the_pulses_come_from():
    points = np.column_stack([rng().random((2000, 2)) * (40, 30), np.full(2000, 8.0)])
    from_the_east = np.tile([-0.5, 0, -(0.75**0.5)], (2000, 1))
    hidden = np.any([occlude(rng(seed), "neighbours", HALL, points, from_the_east).hidden for seed in range(5)], axis=0)
    assert hidden.sum() > 50
    assert points[hidden, 0].min() > 40 - 22 * np.tan(np.radians(30))  # no neighbour is over 22 m higher


@needs_open3d
@pytest.mark.parametrize("cause", ["trees", "patches"])
def test_trees_and_patches_hide_a_part(cause):
    returns = scanned(house())
    found = [occlude(rng(seed), cause, house(), returns.points, returns.directions) for seed in range(20)]
    assert 0.05 < np.mean([each.hidden.mean() for each in found]) < 0.5
    leaves = np.vstack([each.foliage for each in found])
    assert bool(len(leaves)) == (cause == "trees")
    assert (leaves[:, 2] > 6 - np.abs(leaves[:, 1] - 3)).all()
