"""Polygon selection."""

from collections import Counter

import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import roofwright
from roofwright.api import lone_building
from roofwright.evaluate import score_solid
from roofwright.geometry.faces import flatten, volume_m3
from roofwright.geometry.polygons import ring_edges
from roofwright.geometry.solid import Solid
from roofwright.geometry.validate import defect
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.polyfit import build, candidates, evidence
from roofwright.reconstruct.polyfit.candidates import Candidates
from roofwright.reconstruct.polyfit.cell_complex import CellComplex
from roofwright.reconstruct.polyfit.energies import Energy, confidences
from roofwright.reconstruct.polyfit.limits import Penalties
from roofwright.reconstruct.polyfit.program import select_polygons
from roofwright.reconstruct.settings import Settings
from roofwright.simulate.shape import generate_shape
from tests.reconstruct.houses import CANTILEVER, GABLE, LEANING, from_all_sides, prism
from tests.reconstruct.test_roofs import COURT, HOUSE, KNOWN, hip, kinds
from tests.support.town import build_town, query, write_footprints


def polyfit(building, **options):
    return reconstruct(building, Settings(**options), method="polyfit")


def solid_of(cells, rings):
    return Solid.from_faces(np.array(cells.vertices), [[ring] for ring in rings], [0] * len(rings))


@pytest.mark.parametrize("name", ["flat", "shed", "gable", "hip", "pyramid", "gambrel", "ell", "annex"])
def test_a_scan_from_the_air_gets_its_walls_and_floor_from_the_outline(scanned, name):
    roof, outline, roof_type, vertex_count, volume, edges = KNOWN[name]
    result = polyfit(scanned(roof, outline, turn_deg=25, ground_z=40))
    assert (result.status, result.method, result.attributes.roof_type) == ("ok", "polyfit", roof_type)
    assert (len(result.solid.vertices), kinds(result), defect(result.solid)) == (vertex_count, edges, None)
    assert result.attributes.volume_m3 == pytest.approx(volume, rel=0.01)


def test_a_courtyard_stays_open(scanned):
    result = polyfit(scanned(lambda x, y: 6 + 0 * x, COURT))
    assert (result.method, len(result.solid.surfaces)) == ("polyfit", 10)
    assert result.attributes.volume_m3 == pytest.approx(6 * COURT.area, rel=0.01)


@pytest.mark.parametrize("profile", [GABLE, CANTILEVER, LEANING])
def test_overhangs_and_leaning_walls_are_built_as_they_are(profile):
    truth = prism(profile)
    result = roofwright.reconstruct_building(from_all_sides(truth), ground_z=0, method="polyfit")
    score = score_solid(result.solid, truth)
    assert (result.method, defect(result.solid)) == ("polyfit", None)
    assert score.iou > 0.97
    assert score.faces <= score.true_faces + 1


def test_a_tower_whose_points_are_mostly_on_walls_keeps_its_roof():
    truth = prism([(0, 0), (2, 0), (2, 20), (0, 20)], 3.5)
    result = polyfit(lone_building(from_all_sides(truth, 2000), None, 0.0))
    assert (result.status, len(result.solid.surfaces)) == ("ok", 6)


def test_auto_selects_polygons_only_where_walls_are_seen(scanned):
    all_round = reconstruct(lone_building(from_all_sides(prism(CANTILEVER)), None, 0.0), Settings(), "auto")
    assert (all_round.method, all_round.choice) == ("polyfit", "walls seen: polyfit kept")
    assert reconstruct(scanned(hip, HOUSE, density=30), Settings(), "auto").method == "planes"


@pytest.mark.parametrize(
    ("module", "limit", "words"),
    [
        (candidates, "MOST_CANDIDATES", "more than 3 candidate polygons"),
        (evidence, "MOST_PLANES", "more than 3 planes"),
    ],
)
def test_past_a_cap_planes_build_it_and_the_reason_is_given(scanned, monkeypatch, module, limit, words):
    monkeypatch.setattr(module, limit, 3)
    result = polyfit(scanned(hip, HOUSE))
    assert (result.status, result.method, result.lod, result.attributes.roof_type) == (
        "fallback",
        "planes",
        "2.2",
        "hip",
    )
    assert words in result.reason


def test_lower_levels_are_built_beside_it_and_the_order_of_points_is_nothing(scanned):
    building = scanned(hip, HOUSE)
    result = polyfit(building, lods=("1.2", "1.3", "2.2"))
    building.points[:] = building.points[::-1].copy()
    assert (result.status, list(result.solids)) == ("ok", ["1.2", "1.3", "2.2"])
    assert np.array_equal(result.solid.vertices, polyfit(building).solid.vertices)


def test_the_geometry_term_works_against_slopes(scanned, monkeypatch):
    building = scanned(lambda x, y: np.minimum(9, 5 + 1.7 * y), HOUSE)
    assert polyfit(building).roof_faces.slope_deg.max() == pytest.approx(59.5, abs=1)
    monkeypatch.setattr(build, "Penalties", lambda: Penalties(slant=20))
    assert polyfit(building).roof_faces.slope_deg.max() < 1


def test_a_point_is_trusted_where_the_cloud_is_flat_and_even():
    grid = np.mgrid[:9, :9, :9].reshape(3, -1).T.astype(float)
    middle = np.array([[4.0, 4, 4]])
    flat, line = grid[grid[:, 2] == 4], np.outer(np.arange(-20, 20), (1, 0, 0)) + middle
    assert confidences(flat, middle) > 0.6 > 0.45 > max(confidences(grid, middle), confidences(line, middle))


@given(st.integers(0, 10_000))
def test_cut_cells_stay_closed_and_fill_the_box(seed):
    """Small whole numbers make planes meet in shared edges and vertices, which is the hard case."""
    random, cells = np.random.default_rng(seed), CellComplex((0, 0, 0), (4, 4, 4))
    for plane in range(6):
        normal = random.integers(-1, 2, 3) if seed % 2 else random.normal(size=3)
        equation = np.append(normal, normal @ random.integers(1, 4, 3)).tolist()
        for cell in [cell for cell, polygons in enumerate(cells.cells) if polygons and random.random() < 0.8]:
            cells.cut(cell, plane, equation)
    total_m3 = 0.0
    for cell, polygons in enumerate(cells.cells):
        if rings := [each.ring if each.back == cell else each.ring[::-1] for each in polygons]:
            edges = Counter(edge for ring in rings for edge in ring_edges(ring))
            assert all(count == edges[edge[::-1]] == 1 for edge, count in edges.items())
            total_m3 += volume_m3(flatten(solid_of(cells, rings)))
    assert total_m3 == pytest.approx(64)


def test_two_cells_that_touch_only_in_an_edge_are_never_selected_so():
    """Two opposite quarters are wanted, and a lid joins them. One of the others has to come too."""
    found = Candidates(CellComplex((0, 0, 0), (2, 2, 2)), np.array([(0, 0, 1, 1.0), (1, 0, 0, 1), (0, 1, 0, 1)]))
    base, lid = found.split(0, 0)
    found.inner = [lid, *(quarter for half in found.split(base, 1) for quarter in found.split(half, 2))]
    rings = select_polygons(found, Energy(np.array([-1, -5, 1, 2, -5.0]), {((0, 1), (1, -1)): 0.01}, []))
    assert volume_m3(flatten(solid_of(found.complex, rings))) == pytest.approx(7)


@settings(max_examples=12)
@given(st.integers(0, 500), st.sampled_from([300, 2000]))
def test_any_generated_building_gives_a_valid_solid(index, count):
    truth = generate_shape(7, index).solid
    result = polyfit(lone_building(from_all_sides(truth, count, index), None, 0.0))
    assert result.status in ("ok", "fallback")
    assert not any(map(defect, result.solids[result.lod]))


@pytest.mark.parametrize("points", [np.full((40, 3), 2.0), np.outer(np.arange(40), (0.1, 0.1, 0.1)) + 1])
def test_a_cloud_with_no_planes_falls_back(points):
    result = polyfit(lone_building(points, shapely.box(0, 0, 5, 5), 0.0))
    assert (result.status, result.method, defect(result.solid)) == ("fallback", "planes", None)


def test_generated_points_fill_a_hidden_corner_and_count_towards_no_measure():
    truth = prism(GABLE)
    points = from_all_sides(truth)
    hidden = np.hypot(points[:, 0], points[:, 1]) < 5
    generated = points[hidden] + np.random.default_rng(0).normal(0, 0.08, (hidden.sum(), 3))
    for method in ("planes", "polyfit"):
        plain = roofwright.reconstruct_building(points[~hidden], ground_z=0, method=method)
        helped = roofwright.reconstruct_building(points[~hidden], ground_z=0, method=method, generated=generated)
        assert score_solid(plain.solid, truth).iou < 0.9 < 0.96 < score_solid(helped.solid, truth).iou
        assert helped.attributes.point_count <= np.count_nonzero(~hidden)
        assert helped.attributes.rmse_m < 0.04
        assert helped.generated_count > 0 == plain.generated_count


def test_real_houses_are_its_own(real_data, tmp_path):
    site = real_data / "tiles" / "nl-delft-centre"
    some = write_footprints(
        tmp_path / "some.gpkg", shapely.from_wkb(pyogrio.raw.read(site / "footprints.gpkg")[2][::8])
    )
    build_town(tmp_path, site, some, method="polyfit", crs="EPSG:7415")
    ((own, rmse_m),) = query(tmp_path, "SELECT avg((method = 'polyfit')::int), median(rmse_m) FROM buildings")
    assert own >= 0.9
    assert rmse_m < 0.22
