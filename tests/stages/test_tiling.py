import laspy
import numpy as np
import pytest

from roofwright.segment import blocks, footprints
from roofwright.stages.classes import Trust, trust_in
from roofwright.survey.windows import NO_TILE, owners
from tests.support import town


@pytest.mark.parametrize("mode", ["footprints", "classes", "nothing"])
def test_cutting_a_survey_differently_gives_the_same_city(tmp_path, mode):
    given = town.write_footprints(tmp_path / "f.gpkg") if mode == "footprints" else None
    for width_m in (300, 60, 37):
        tiles = town.write_tiles(tmp_path / f"tiles{width_m}", width_m=width_m)
        town.build_town(tmp_path / str(width_m), tiles, given, ignore_classes=mode == "nothing")
    assert town.contents(tmp_path / "300") == town.contents(tmp_path / "60") == town.contents(tmp_path / "37")
    areas = town.query(tmp_path / "37", "SELECT list(footprint_area_m2 ORDER BY footprint_area_m2) FROM buildings")
    assert areas[0][0] == pytest.approx([96, 96, 96, 1120], rel=0.15)


def test_a_real_survey_merged_into_one_file_gives_the_same_city(real_data, tmp_path):
    site = real_data / "tiles" / "fr-montpellier-grid"
    clouds = [laspy.read(path) for path in sorted(site.glob("*.laz"))]
    names = ("classification", "return_number", "number_of_returns", "withheld", "gps_time")
    columns = {name: np.concatenate([cloud[name] for cloud in clouds]) for name in names}
    xyz = np.vstack([cloud.xyz for cloud in clouds])
    merged = town.write_las(tmp_path / "merged.laz", xyz, columns.pop("classification"), "EPSG:2154", **columns)
    town.build_town(tmp_path / "six", site)
    town.build_town(tmp_path / "one", merged)
    assert len(town.exported(tmp_path / "one")[1]) > 5
    assert town.contents(tmp_path / "six") == town.contents(tmp_path / "one")


def test_a_thing_belongs_to_the_nearest_tile_that_it_touches():
    tiles = np.array([[0, 0, 10, 10], [11, 0, 20, 10], [2, 2, 4, 4]])
    boxes = np.array([[8, 1, 14, 2], [8, 1, 14, 2], [3, 3, 3, 3], [19, 9, 30, 30], [50, 50, 60, 60], [np.nan] * 4])
    anchors = np.array([[10.4, 1], [10.6, 1], [3, 3], [25, 25], [55, 55], [np.nan] * 2])
    assert owners(tiles, boxes, anchors).tolist() == [0, 1, 2, 1, NO_TILE, NO_TILE]


def test_classes_are_judged_over_the_whole_survey():
    survey = {"town": {2: 9000, 6: 900}, "wood": {2: 9000, 5: 9000}, "sliver": {1: 40}, "raw": {0: 9000}}
    whole, none = Trust(ground=True, buildings=True), Trust(ground=False, buildings=False)
    assert trust_in(survey, ignore_classes=False) == {"town": whole, "wood": whole, "sliver": whole, "raw": none}
    assert trust_in({"wood": survey["wood"]}, ignore_classes=False) == {"wood": Trust(ground=True, buildings=False)}
    assert not trust_in({"stray": {1: 90_000, 2: 90_000, 6: 3}}, ignore_classes=False)["stray"].buildings
    assert set(trust_in(survey, ignore_classes=True).values()) == {none}


def test_a_classified_tile_without_buildings_sprouts_none(tmp_path, out):
    xyz, classes = town.scan()
    classes[(classes == 6) & (xyz[:, 0] > town.ORIGIN[0] + 240)] = 17  # the eastern house is a bridge
    town.build_town(out, town.write_tiles(tmp_path / "tiles", (xyz, classes)))
    assert town.query(out, "SELECT sum(building_count), bool_or(reclassified) FROM tiles") == [(3, False)]


@pytest.mark.parametrize("with_footprints", [True, False])
def test_one_bad_building_does_not_fail_its_tile(tmp_path, out, monkeypatch, with_footprints):
    def spoil(module, name, bounds_of):
        real = getattr(module, name)

        def spoilt(cloud, given, *more):
            if any(bounds[0] < town.ORIGIN[0] + 20 for bounds in bounds_of(given)):
                raise ValueError("unlucky")
            return real(cloud, given, *more)

        monkeypatch.setattr(module, name, spoilt)

    spoil(footprints, "cut_buildings", lambda outlines: [outline.bounds for outline in outlines])
    spoil(blocks, "block_buildings", lambda block: [block.bounds])
    given = town.write_footprints(tmp_path / "f.gpkg") if with_footprints else None
    town.build_town(out, town.write_tiles(tmp_path / "tiles", width_m=300), given)
    rows = town.query(out, "SELECT status, reason, count(*) FROM buildings GROUP BY ALL ORDER BY ALL")
    (status, reason, count), others = rows
    assert (status, count, others) == ("failed", 1, ("ok", None, 3))
    assert reason.startswith("a fault in Roofwright, not in your data (ValueError: unlucky")
