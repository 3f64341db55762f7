import datetime as dt

import numpy as np
import pytest

from roofwright.stages import solids
from roofwright.stages.notices import notices
from roofwright.stages.surveys import described_surveys
from tests.support import flights, hamlet, town
from tests.support.flights import NEW, OLD, cut, told, write
from tests.support.ticks import Ticks

DISPUTED = "surveys_disagree"
both_ways = pytest.mark.parametrize("given", [OLD, None], ids=["footprints", "traced"])


@pytest.fixture
def old(tmp_path):
    """Its name and its header would both make it the newer."""
    return write(tmp_path / "tiles" / "z.laz", OLD, "2015-03-01", created="2025-01-10")


@pytest.fixture
def new(tmp_path):
    return tmp_path / "tiles" / "a.laz"


@both_ways
def test_a_whole_newer_survey_gives_what_it_gives_alone(tmp_path, old, new, given):
    write(new, NEW, "2023-06-01", lift_m=2.5)
    build, both = cut(tmp_path, given)
    assert told(both) == [(6, 6, "2023"), (5, 5, "2023")]
    assert {each.survey_date for each in both} == {dt.date(2023, 6, 1)}
    assert described_surveys(build) == ["2023 (by GPS times)", "2015 (by GPS times)"]
    (warning,) = notices(build)
    assert "2023 lies 2.5 m higher than that of 2015" in warning
    together = hamlet.buildings(build)
    old.unlink()
    assert hamlet.buildings(cut(tmp_path, given)[0]) == together


@both_ways
@pytest.mark.parametrize(
    ("end_m", "expected"),
    [
        (10, [(6, 6, "2015"), (15, 15, "2015"), (9, 9, "2015")]),
        (29, [(6, 6, "2023"), (15, 15, "2015", DISPUTED), (9, 9, "2015")]),
        (55, [(6, 6, "2023"), (5, 5, "2023")]),
    ],
)
def test_a_newer_survey_serves_as_far_as_it_reaches(tmp_path, old, new, given, end_m, expected):
    write(new, NEW, "2023-06-01", where=lambda x, _: x < end_m, lift_m=-1.2)
    buildings = cut(tmp_path, given)[1]
    assert told(buildings) == expected
    for each in buildings:
        assert each.cloud.ground_z == pytest.approx(town.GROUND_Z - 1.2 * (each.survey == "2023"), abs=0.1)


def test_an_older_survey_fills_a_hole_only_where_the_two_agree(tmp_path, old, new):
    write(new, NEW, "2023-06-01", where=lambda x, y: (abs(x % 20 - 12) > 2) | (abs(y - 14) > 2), lift_m=0.8)
    buildings = cut(tmp_path)[1]
    assert told(buildings) == [(6, 6, "2023"), (5, 5, "2023")]
    kept, rebuilt = (each.cloud.points - town.ORIGIN for each in buildings[:2])
    assert np.ptp(kept[:, 2]) < 0.2
    assert [(abs(xyz[:, :2] % (20, 99) - (12, 14)) < 1).all(axis=1).any() for xyz in (kept, rebuilt)] == [True, False]


def test_a_sparse_newer_survey_serves_only_where_something_changed(tmp_path, old, new):
    write(new, NEW, "2023-06-01", spacing_m=1.5)
    assert [row[:3] for row in told(cut(tmp_path)[1])] == [(6, 6, "2015"), (5, 5, "2023")]


def test_a_long_block_is_settled_part_by_part(tmp_path, old, new):
    row = {x: ((x, 6, x + 14, 20), height_m) for x, height_m in ((4, 6), (18, 12), (32, 6), (46, 12))}
    write(old, row, "2015-03-01")
    write(new, row | {4: (row[4][0], 18)}, "2023-06-01", where=lambda x, _: x < 36, lift_m=1.5, seed=9)
    buildings = cut(tmp_path, None)[1]
    xyz = np.vstack([each.cloud.points - (*town.ORIGIN[:2], each.cloud.ground_z) for each in buildings])
    for x, height_m in ((4, 18), (18, 12), (32, 6), (46, 12)):
        own = xyz[abs(xyz[:, 0] - x - 7) < 6.5, 2]
        assert own == pytest.approx(height_m, abs=0.2)
        assert len(own) == pytest.approx(13 * 14 / 0.6**2, rel=0.15)
    assert not any(each.cloud.flags for each in buildings)


@both_ways
def test_without_dates_a_conflict_is_flagged_and_the_cure_works(tmp_path, old, new, given):
    write(old, OLD)
    write(new, NEW)
    build, buildings = cut(tmp_path, given)
    assert told(buildings) == [(6, 6, "z"), (15, 15, "z", DISPUTED), (9, 9, "z", DISPUTED)]
    assert not any(each.survey_date for each in buildings)
    (warning,) = notices(build)
    assert all(words in warning for words in ("a.laz and", "z.laz", "2 buildings are flagged", "--survey-date"))
    build, buildings = cut(tmp_path, given, survey_dates=(("", "2001-01-01"), (str(new), "2010-05-01")))
    assert (told(buildings), notices(build)) == ([(6, 6, "2010"), (5, 5, "2010")], [])


def test_headers_date_what_gps_times_do_not(tmp_path, old, new):
    write(new, NEW, created="2023-06-01")
    build, buildings = cut(tmp_path)
    assert told(buildings) == [(6, 6, "2023"), (5, 5, "2023")]
    assert "may be the day on which it was processed" in notices(build)[0]


@pytest.mark.parametrize(
    "dates",
    [({"flown": "2023-06-01"}, {"flown": "2023-07-20"}), ({"created": "2023-06-01"}, {}), ({}, {})],
    ids=["weeks apart", "one undated", "undated"],
)
def test_strips_of_one_flight_are_merged(tmp_path, dates):
    for seed, where in enumerate((lambda x, _: x < 44, lambda x, _: x > 22)):
        write(tmp_path / "tiles" / f"{seed}.laz", OLD, where=where, seed=seed, **dates[seed])
    build, (west, middle, east) = cut(tmp_path)
    assert len(middle.cloud.points) == pytest.approx(len(west.cloud.points) + len(east.cloud.points), rel=0.1)
    assert (described_surveys(build), notices(build)) == ([], [])


@both_ways
def test_the_tiling_of_neither_survey_matters(tmp_path, given):
    cities = []
    for old_m, new_m in ((99, 99), (31, 13)):
        folder = tmp_path / str(old_m)
        for houses, flown, width_m, end_m in ((OLD, "2015-03-01", old_m, 66), (NEW, "2023-06-01", new_m, 49)):
            for west in range(0, end_m, width_m):
                east = min(west + width_m, end_m)
                path = folder / "tiles" / f"{flown}-{west}.laz"
                write(path, houses, flown, where=lambda x, _, west=west, east=east: (x >= west) & (x < east))
        build, buildings = cut(folder, given)
        cities.append((hamlet.buildings(build), told(buildings)))
    assert cities[0] == cities[1]
    assert cities[0][1] == [(6, 6, "2023"), (5, 5, "2023"), (9, 9, "2015", DISPUTED)]


def test_a_raw_survey_is_classified_apart_from_the_other(tmp_path, old, new):
    write(new, NEW, "2023-06-01", lift_m=3, is_raw=True)
    build, buildings = cut(tmp_path, None)
    assert town.made(build)["classes"] == ["a"]
    assert told(buildings) == [(6, 6, "2023"), (5, 5, "2023")]


def test_a_file_that_holds_two_surveys_is_named(tmp_path):
    xyz, classes = flights.scan(OLD)
    times = np.resize([flights.gps_time("2015-03-01"), flights.gps_time("2023-06-01")], len(xyz))
    town.write_las(tmp_path / "tiles" / "both.laz", xyz + town.ORIGIN, classes, gps_time=times)
    (warning,) = notices(cut(tmp_path)[0])
    assert "both.laz holds points of more than one survey: they were flown from 2015-03-01 to 2023-06-01" in warning


@pytest.mark.parametrize("flown", ["2015-02-01", "2001-01-01"], ids=["same survey", "older survey"])
def test_an_earlier_tile_leaves_those_far_from_it_alone(tmp_path, old, flown):
    far = write(tmp_path / "tiles" / "far.laz", {}, "2015-03-01", where=lambda x, _: x > 200, size_m=(220, 20))
    cut(tmp_path)
    write(far.with_stem("earlier"), {}, flown, where=lambda x, _: x > 200, size_m=(220, 20), seed=1)
    assert town.made(cut(tmp_path)[0])["buildings"] == ["earlier"]


@pytest.mark.parametrize("way", ["sensor", "run"])
def test_a_newer_tile_redoes_only_the_buildings_under_it(site, monkeypatch, way):
    write(site.tiles / "old.laz", OLD, "2015-03-01")
    site.footprints = flights.write_footprints(site.footprints) if way == "sensor" else None
    site.build()
    heights_m, reconstruct = [], solids.reconstruct

    def noted(cloud, *others):
        heights_m.append(round(cloud.points[:, 2].mean() - cloud.ground_z))
        return reconstruct(cloud, *others)

    monkeypatch.setattr(solids, "reconstruct", noted)
    write(site.tiles / "new.laz", NEW, "2023-06-01", where=lambda x, _: (x > 22) & (x < 42), lift_m=0.2)
    if way == "sensor":
        Ticks(site, monkeypatch).settle_and_run()
    else:
        site.build()
    assert (heights_m, set(site.states().values())) == ([5], {"done"})
    assert site.contents() == site.fresh()
