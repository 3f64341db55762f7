import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roofwright.cli.option_values import classes as class_codes
from roofwright.geometry.cloud import Cloud
from roofwright.stages.notices import notices
from roofwright.stages.points import POINTS
from roofwright.survey.repeats import without_repeats
from roofwright.survey.roofs_only import measure_cover
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, XYZ

EAST_M = XYZ[:, 0] - town.ORIGIN[0]
IS_ROOF = CLASSES == 6
MEASURES = (
    "SELECT volume_m3, height_m, ground_z, footprint_area_m2, rmse_m, roof_max_z FROM buildings ORDER BY building_id"
)


def measures(folder, xyz, classes, with_footprints=True, **options):
    tile = town.write_las(folder / "tile.laz", xyz, classes)
    footprints = hamlet.write_footprints(folder / "f.gpkg") if with_footprints else None
    build = town.build_town(folder / "city", tile, footprints, method="planes", **options)
    return np.array(town.query(folder / "city", MEASURES), dtype=float), notices(build)


@pytest.mark.parametrize("mode", ["classes", "footprints", "nothing"])
def test_buffered_tiles_copies_and_repeated_points_give_the_same_buildings(tmp_path, tile, mode):
    options = {"ignore_classes": mode == "nothing"}
    options["footprints"] = hamlet.write_footprints(tmp_path / "f.gpkg") if mode == "footprints" else None
    for name, (west_m, east_m) in {"a": (0, 30), "b": (30, 60), "b-copy": (30, 60)}.items():
        held = np.flatnonzero(np.abs(EAST_M - (west_m + east_m) / 2) < 15 + 12)
        held = np.append(held, held[::3])
        in_buffer = (EAST_M[held] < west_m) | (EAST_M[held] >= east_m)
        town.write_las(tmp_path / f"in/{name}.laz", XYZ[held], np.where(in_buffer, 1, CLASSES[held]))
    build = hamlet.cut(tmp_path / "untidy", tmp_path / "in", **options)
    assert len(found := hamlet.buildings(build)) == 3
    assert found == hamlet.buildings(hamlet.cut(tmp_path / "tidy", tile, **options))
    facts = build.facts(POINTS, "a")
    assert facts["dropped_count"] == facts["source_count"] - facts["point_count"] == -(-facts["point_count"] // 3)


@given(st.lists(st.tuples(*[st.sampled_from([0.0, -0.0, 1.5, 85_000.25])] * 3, st.sampled_from([1, 2, 6])), min_size=1))
def test_each_place_is_kept_once_with_its_best_class(rows):
    table, ones = np.array(rows), np.ones(len(rows), np.uint8)
    kept = without_repeats(Cloud(table[:, :3], table[:, 3].astype(np.uint8), ones, ones))
    best = {row[:3]: row[3] for row in sorted(rows, key=lambda row: row[3])}
    assert sorted(zip(map(tuple, kept.xyz.tolist()), kept.classes.tolist(), strict=True)) == sorted(best.items())


def test_other_class_codes_can_be_named(tmp_path, out, clean):
    codes = np.where(IS_ROOF, np.where(EAST_M < 30, 26, 18), 8)
    path = town.write_las(tmp_path / "a.laz", np.vstack([XYZ, XYZ[:900] + 3]), np.append(codes, [6] * 900))
    build = hamlet.cut(out, path, building_classes=(18, 26), ground_classes=(8,))
    assert (hamlet.buildings(build), notices(build)) == (clean, [])


def test_other_class_codes_that_are_not_named_lose_no_building(tmp_path, out):
    path = town.write_las(tmp_path / "a.laz", XYZ, np.where(IS_ROOF, 26, 2))
    assert len(hamlet.buildings(hamlet.cut(out, path))) == 3
    build = hamlet.cut(out, path, building_classes=(62,))
    assert len(hamlet.buildings(build)) == 3
    assert ["No point has a class of --building-classes" in line for line in notices(build)] == [True]


@pytest.mark.parametrize("is_classified", [True, False])
def test_heights_normalised_to_the_ground_give_the_same_shapes(tmp_path, is_classified):
    flat = XYZ - (0, 0, town.GROUND_Z)
    flat[~IS_ROOF, 2] = 0
    found, said = measures(tmp_path, flat, CLASSES * is_classified)
    np.testing.assert_allclose(found[:, :4], [[672, 9, 0, 96]] * 3, rtol=0.01, atol=0.01)
    assert not said


@pytest.mark.parametrize("with_footprints", [True, False])
@pytest.mark.parametrize("code", [6, 1])
def test_roofs_alone_are_built_with_a_word_that_the_ground_is_a_guess(tmp_path, code, with_footprints):
    found, said = measures(tmp_path, XYZ[IS_ROOF], np.full(IS_ROOF.sum(), code), with_footprints)
    np.testing.assert_allclose(found[:, 1] + found[:, 2], [town.RIDGE_Z] * 3, atol=0.1)
    np.testing.assert_allclose(found[:, 3], [96] * 3, rtol=0.1)
    assert [("roofs alone" in line, "no ground" in line) for line in said] == [(True, False)] * (code == 1) + [
        (False, True)
    ]


def test_one_flat_roof_alone_cannot_be_told_from_a_field_so_the_option_is_named(tmp_path, out):
    flat = XYZ[IS_ROOF & (EAST_M < 20)] * (1, 1, 0)
    path = town.write_las(tmp_path / "a.las", flat, [0] * len(flat))
    build = hamlet.cut(out, path)
    assert (hamlet.buildings(build), ["--building-classes all" in line for line in notices(build)]) == ({}, [True])
    assert len(hamlet.buildings(hamlet.cut(out, path, building_classes=class_codes("all")))) == 1


def test_real_roofs_alone_are_told_from_real_surveys(real_data):
    for site in ("fr-house-in-trees", "fr-village", "nl-amsterdam-50m", "nl-delft-one-building"):
        cloud = laspy.read(min((real_data / "tiles" / site).glob("*.laz")))
        whole, roofs = measure_cover(cloud.xyz), measure_cover(cloud.xyz[cloud.classification == 6])
        assert whole[1] < 0.05 * whole[0]
        assert roofs[1] > 0.5 * roofs[0] or "one-building" in site


@pytest.mark.parametrize("with_footprints", [True, False])
@pytest.mark.parametrize("label", ["noise", "other", "wrong", "none"])
def test_high_and_low_noise_changes_no_building(tmp_path, label, with_footprints):
    random = np.random.default_rng(1)
    noise = XYZ[random.choice(len(XYZ), 120)] + random.uniform(-0.2, 0.2, (120, 3))
    is_high = np.arange(len(noise)) % 2 == 0
    noise[:, 2] += np.where(is_high, random.uniform(15, 400, len(noise)), -random.uniform(12, 60, len(noise)))
    codes = np.where(is_high, *{"noise": (18, 7), "other": (1, 1), "wrong": (6, 2), "none": (0, 0)}[label])
    classes = CLASSES * (label != "none")
    clean, _ = measures(tmp_path / "clean", XYZ, classes, with_footprints)
    noisy, _ = measures(tmp_path / "noisy", np.vstack([XYZ, noise]), np.append(classes, codes), with_footprints)
    np.testing.assert_allclose(noisy, clean, rtol=0.01, atol=0.02)
