"""Whatever comes in, a valid solid or a reason comes out."""

import numpy as np
import pytest
import shapely
import shapely.affinity

from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.solid import GROUND_SURFACE
from roofwright.geometry.validate import defect
from roofwright.reconstruct import size_limits
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.planes import partition
from roofwright.reconstruct.settings import LODS, Settings
from roofwright.reconstruct.shell import UnbuildableError

HOUSE = shapely.box(0, 0, 12, 8)


def gable(x, y):
    return 9 - 0.75 * np.abs(y - 4)


def floor(solid):
    outer, *holes = solid.faces[solid.surfaces.tolist().index(GROUND_SURFACE)]
    return shapely.Polygon(solid.vertices[outer, :2], [solid.vertices[hole, :2] for hole in holes])


def random_building(scanned, seed):
    """Overlapping patches of random planes on a ragged outline, with outliers."""
    random = np.random.default_rng(seed)
    boxes = [shapely.box(*low, *(low + random.uniform(2, 12, 2))) for low in random.uniform(0, 10, (4, 2))]
    outline = shapely.union_all([shapely.affinity.rotate(box, random.choice([0, 0, 1, 25])) for box in boxes])
    sites, slopes = random.uniform(0, 20, (12, 2)), random.normal(0, 0.5, (12, 2)) * random.integers(0, 2, (12, 1))
    heights = random.uniform(3, 12, 12).round(seed % 2)

    def roof(x, y):
        offsets = np.column_stack([x, y])[:, None] - sites
        site = np.linalg.norm(offsets, ord=(1, 2, np.inf)[seed % 3], axis=2).argmin(axis=1)
        z = heights[site] + (offsets[np.arange(len(x)), site] * slopes[site]).sum(axis=1)
        return z + random.normal(0, 3, len(x)) * (random.random(len(x)) < 0.05)

    return scanned(roof, outline, random.choice([1, 3, 10, 30]), random.choice([0, 0.03, 0.1]), seed, seed * 7.0)


@pytest.mark.parametrize("seed", range(60))
def test_random_roofs_give_valid_solids_on_their_outline(scanned, seed):
    building = random_building(scanned, seed)
    result = reconstruct(building, Settings(LODS, detail=seed % 5 / 4))
    assert result.status in ("ok", "fallback")
    for solids in result.solids.values():
        assert [defect(solid) for solid in solids] == [None] * len(solids)
        covered = shapely.union_all([floor(solid) for solid in solids])
        assert covered.symmetric_difference(building.outline).area < 0.02 * building.outline.length


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_points_and_corners_changes_nothing(scanned, seed):
    building = random_building(scanned, seed)
    points = np.random.default_rng(1).permutation(building.points)
    one = reconstruct(building, Settings())
    other = reconstruct(BuildingCloud(points, building.outline.reverse(), 0.0), Settings())
    assert np.array_equal(one.solid.vertices, other.solid.vertices)
    assert one.attributes.rmse_m == other.attributes.rmse_m


def test_repeated_points_change_nothing(scanned):
    building = scanned(gable, HOUSE)
    doubled = BuildingCloud(np.tile(building.points, (2, 1)), building.outline, 0.0)
    once, twice = (reconstruct(given, Settings()).solid for given in (building, doubled))
    assert twice.vertices == pytest.approx(once.vertices, abs=0.01)


def test_no_points():
    result = reconstruct(BuildingCloud(np.empty((0, 3)), HOUSE, 0.0), Settings())
    assert (result.status, result.solid, result.attributes.footprint_area_m2) == ("no_points", None, 96)


@pytest.mark.parametrize(
    ("points", "reason", "height_m"),
    [
        ([[1, 1, 4]], "too few points", 4),
        ([[x, 4, 5] for x in range(1, 12)], "too sparse", 5),
        ([[x / 10, 4, -2] for x in range(1, 100)], "ground level", 0.5),
        ([[13, y, 7] for y in range(8)], "no points on the roof", 7),
    ],
)
def test_too_little_to_go_by_gives_a_box_and_says_why(points, reason, height_m):
    result = reconstruct(BuildingCloud(np.array(points, float), HOUSE, 0.0), Settings())
    assert (result.status, result.lod, result.attributes.height_m) == ("fallback", "1.2", height_m)
    assert reason in result.reason
    assert result.attributes.no_data_share > 0.5


@pytest.mark.parametrize(
    "points",
    [
        np.tile([3.0, 3.0, 5.0], (200, 1)),
        np.linspace([0.1, 4, 5], [11.9, 4, 5], 200),
        np.linspace([3, 3, 1], [3, 3, 60], 200),
        np.random.default_rng(0).uniform([0, 4, 1], [12, 4, 9], (500, 3)),
        np.random.default_rng(0).uniform([0, 0, 1], [12, 8, 20], (3000, 3)),
    ],
    ids=["one spot", "a wire", "a pole", "a wall", "a tree"],
)
def test_points_that_show_no_roof_still_give_a_solid(points):
    result = reconstruct(BuildingCloud(points, HOUSE, 0.0), Settings(LODS))
    assert all(defect(solids[0]) is None for solids in result.solids.values())
    assert 0 < result.attributes.height_m <= points[:, 2].max() + 1.5


@pytest.mark.parametrize(
    "outline",
    [
        shapely.Polygon([(0, 0), (12, 8), (12, 0), (0, 8)]),
        shapely.Polygon(HOUSE.exterior, [[(6, 0), (8, 3), (4, 3)]]),
        shapely.MultiPolygon([shapely.box(0, 0, 6, 4), shapely.box(6, 4, 12, 8)]),
        shapely.Polygon([(0, 0), (12, 0), (12, 8), (6.001, 8), (6, 20), (6, 8), (0, 8)]),
        shapely.Point(6, 4).buffer(4, quad_segs=200),
    ],
    ids=["bow tie", "hole on the edge", "parts that touch", "a hair", "a circle"],
)
def test_awkward_outlines(scanned, outline):
    given = scanned(gable, HOUSE)
    moved = shapely.transform(outline, lambda xy: xy + given.outline.bounds[:2])
    result = reconstruct(BuildingCloud(given.points, moved, 0.0), Settings())
    assert result.status == "ok"
    assert all(defect(solid) is None for solid in result.solids["2.2"])
    assert result.attributes.footprint_area_m2 == pytest.approx(shapely.make_valid(outline).area, rel=0.02)


def test_an_outline_with_no_area_fails_with_a_reason():
    line = shapely.Polygon([(0, 0), (5, 0), (9, 0)])
    result = reconstruct(BuildingCloud(np.array([[1.0, 0, 5]]), line, 0.0), Settings())
    assert (result.status, result.reason) == ("failed", "the outline has no area")


@pytest.mark.parametrize(("refusals", "lod"), [(1, "2.2"), (3, "1.3"), (99, "1.2")])
def test_an_invalid_roof_steps_down_and_says_why(scanned, monkeypatch, refusals, lod):
    build, calls = partition.build_shell, iter(range(999))

    def refusing(*arguments):
        if next(calls) < refusals:
            raise UnbuildableError("faces cross")
        return build(*arguments)

    monkeypatch.setattr(partition, "build_shell", refusing)
    result = reconstruct(scanned(gable, HOUSE), Settings())
    assert (result.status, list(result.solids), defect(result.solid)) == ("fallback", [lod], None)
    assert "faces cross" in result.reason


def test_a_terrace_of_equal_roofs_on_one_footprint(scanned):
    heights = np.random.default_rng(0).uniform(8, 11, (30, 2))

    def terrace(x, y):
        return heights[(x // 6).astype(int), (y // 12).astype(int)] - 0.8 * np.abs(y % 12 - 6)

    result = reconstruct(scanned(terrace, shapely.box(0, 0, 180, 24), density=6), Settings())
    assert (result.status, result.lod) == ("ok", "2.2")
    assert result.attributes.rmse_m < 0.05


def test_every_box_on_a_large_flat_roof_is_found(scanned):
    def hall(x, y):
        return 10 + 2 * ((np.abs(x % 20 - 10) < 1.5) & (np.abs(y % 20 - 10) < 1.5))

    result = reconstruct(scanned(hall, shapely.box(0, 0, 120, 100), density=4, noise_m=0.03), Settings())
    assert len(result.solid.vertices) == 8 + 30 * 8


def test_a_noisy_survey_does_not_shatter_a_plane(scanned):
    result = reconstruct(scanned(gable, HOUSE, noise_m=0.18), Settings())
    assert len(result.solid.vertices) == 10


def test_too_many_points_give_a_box_and_the_reason(scanned, monkeypatch):
    monkeypatch.setattr(size_limits, "MOST_POINTS", 1000)
    monkeypatch.setattr(size_limits, "BOX_POINTS", 300)
    building = scanned(gable, HOUSE)
    result = reconstruct(building, Settings())
    assert (result.status, result.lod, result.attributes.point_count) == ("fallback", "1.2", len(building.points))
    assert result.reason.startswith("too many points")
    assert result.attributes.height_m == pytest.approx(np.percentile(building.points[:, 2], 70), abs=0.3)


@pytest.mark.parametrize("kind", ["teeth", "holes", "parts"])
def test_a_footprint_with_too_many_vertices_is_simplified_and_says_so(scanned, kind):
    cells = [shapely.box(x, y, x + 0.5, y + 0.5) for x in range(1, 59) for y in range(1, 29)]
    teeth = [(x / 100, 0.1 * (x % 2)) for x in range(6001)]
    outline = {
        "teeth": shapely.Polygon([*teeth, (60, 30), (0, 30)]),
        "holes": shapely.box(0, 0, 60, 30) - shapely.MultiPolygon(cells),
        "parts": shapely.MultiPolygon([shapely.box(0, -30, 60, 0), *cells]),
    }[kind]
    result = reconstruct(scanned(lambda x, y: 9 + 0 * x, outline, density=3), Settings())
    assert (result.status, result.lod, defect(result.solid)) == ("fallback", "2.2", None)
    assert "vertices, and the limit is 5,000" in result.reason
    assert result.attributes.volume_m3 == pytest.approx(9 * 60 * 30, rel=0.01)


def test_vertices_that_change_no_shape_do_not_count(scanned):
    assert reconstruct(scanned(gable, HOUSE.segmentize(0.004)), Settings()).status == "ok"
