"""Pulse masks, the shipped diffusion model, and the scans that it gives."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from roofwright.cli import REFUSED, main
from roofwright.geometry.distance import distances
from roofwright.geometry.mesh import ROOF
from roofwright.geometry.polygons import plan_of
from roofwright.geometry.rotation import rotation
from roofwright.geometry.solid import ROOF_SURFACE
from roofwright.nets.diffusion.predict import draw_pulses, load
from roofwright.nets.diffusion.pulse_masks import hits_mask, pattern_measures, pattern_of
from roofwright.nets.registry.models import find_model
from roofwright.simulate import steps
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.samples import shape_row
from roofwright.simulate.shape import generate_shape

WEIGHTS = find_model(None, "diffusion").content
PLAN = shapely.box(0, 0, 120, 80).difference(shapely.box(0, 0, 50, 30))


@given(st.floats(0, 3.1))
def test_a_pattern_has_its_scan_lines_along_x_and_no_wall_points(angle):
    lines = np.mgrid[0.1:10:0.2, 0.25:10:0.5].reshape(2, -1).T
    wall = np.column_stack([lines[::20] + 0.01, np.full(len(lines[::20]), 2)])
    points = np.vstack([np.column_stack([lines, np.full(len(lines), 6)]), wall])
    points[:, :2] = points[:, :2] @ rotation(angle) + 85_000
    pattern = pattern_of(points, shapely.transform(shapely.box(0, 0, 10, 10), lambda xy: xy @ rotation(angle) + 85_000))
    assert (len(pattern.places), round(pattern.density)) == (len(lines), 10)
    assert np.ptp(pattern.places[::20, 1]) < 0.1


def test_the_measures_of_random_points_are_poissons():
    places = np.random.default_rng(0).uniform(0, 400, (25_600, 2))
    found = pattern_measures(places, shapely.box(0, 0, 400, 400))
    np.testing.assert_allclose(found, [np.exp(-0.16), np.exp(-1), 0.5], atol=0.01)


def test_masks_are_more_even_than_chance_stay_on_the_footprint_and_are_new_each_time():
    network = load(WEIGHTS, "shipped", "cpu")
    first, again, second = (draw_pulses(network, PLAN, 8.0, np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert shapely.contains_xy(PLAN, *first.T).all()
    _, empty, spacing = pattern_measures(first, PLAN)
    assert empty < 0.32
    assert spacing > 0.56
    masks = [hits_mask(each, np.zeros(2), (80, 120)) for each in (first, second)]
    assert np.sum(masks[0] & masks[1]) < 0.3 * masks[0].sum()


def test_a_learned_scan_has_the_density_asked_for_and_the_heights_of_the_shape():
    pytest.importorskip("open3d")
    shape = generate_shape(0, 3)
    row = steps.scanned(shape_row(shape), Recipe(density=(6, 6), learned_share=1), WEIGHTS)
    assert row["pattern"] == "learned"
    assert len(row["points"]) / plan_of(shape.solid, ROOF_SURFACE).area == pytest.approx(6, rel=0.1)
    assert distances(shape.solid, row["points"][row["point_kinds"] == ROOF]).max() < 0.2


@pytest.mark.parametrize(
    "options", ["--learned-share 2", "--scan-model shipped", "--learned-share 1 --scan-model gone"]
)
def test_a_mix_that_cannot_be_had_is_refused_before_anything_is_written(tmp_path, options):
    assert main(["simulate", "--out", str(tmp_path / "out"), *options.split()]) == REFUSED
    assert not (tmp_path / "out").exists()
