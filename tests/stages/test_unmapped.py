from itertools import pairwise

import numpy as np
import pytest
import shapely

from roofwright.cli.summary import summarise
from tests.support import flights, town

ROOFS = {
    "wide eaves": ((4, 4, 18, 14), 7),
    "extended": ((24, 4, 34, 14), 12),
    "extension": ((34, 6, 39, 12), 3),
    "offset": ((47.5, 4, 57.5, 14), 6),
    "left": ((4, 22, 10, 32), 9),
    "between": ((10, 22, 15, 32), 6),
    "right": ((15, 22, 21, 32), 9),
    "new": ((28, 22, 40, 30), 8),
    "deck": ((46, 24, 52, 30), 0.8),
}
MAPPED = {name: ROOFS[name] for name in ("extended", "left", "right")}
MAPPED |= {"wide eaves": ((6, 6, 16, 12), 7), "offset": ((44, 4, 54, 14), 6), "shed": ((24, 17, 26, 19), 0)}
UNMAPPED = {"between": "left", "new": None, "extension": "extended"}
LISTED = "SELECT roof_id, area_m2, height_m, attached_to, survey, ST_AsWKB(geometry) FROM unmapped_roofs ORDER BY 1"


def build(folder, cuts_m=(0, 99), mapped=MAPPED, **options):
    for west, east in pairwise(cuts_m):
        if not (path := folder / "tiles" / f"{west}.laz").exists():
            flights.write(path, ROOFS, "2023-06-01", where=lambda x, _: (x >= west) & (x < east), size_m=(62, 36))  # noqa: B023
    footprints = flights.write_footprints(folder / "footprints.gpkg", mapped)
    return town.build_town(folder / "city", folder / "tiles", footprints, **options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return build(tmp_path_factory.mktemp("unmapped"))


def test_new_houses_and_extensions_are_listed_and_eaves_and_offsets_are_not(whole, capsys):
    rows = town.query(whole.city.root, LISTED)
    assert len(rows) == len(UNMAPPED)
    for (_, area_m2, height_m, attached_to, survey, wkb), name in zip(rows, UNMAPPED, strict=True):
        outline, true = shapely.from_wkb(wkb), town.plan(ROOFS[name][0])
        assert outline.symmetric_difference(true).area < 0.12 * true.area
        assert (area_m2, height_m) == (pytest.approx(outline.area, abs=0.01), pytest.approx(ROOFS[name][1], abs=0.1))
        assert (attached_to and attached_to.replace("right", "left"), survey) == (UNMAPPED[name], "2023")
    summarise(whole, whole.city.root, 0)
    assert "Unmapped   3 roofs with no footprint" in capsys.readouterr().out
    assert "The footprints lack 3 roofs" in whole.city.report.read_text(encoding="utf-8")


def test_the_smallest_footprint_on_bare_ground_is_flagged(whole):
    bare = town.query(whole.city.root, "SELECT building_id, flags FROM buildings WHERE point_count = 0")
    assert bare == [("shed", ["ground_inside"])]


def test_they_are_the_same_in_any_tiling_and_are_built_until_they_are_mapped(whole, tmp_path):
    listed, city, cuts_m = town.query(whole.city.root, LISTED), tmp_path / "city", (0, 12, 31, 99)
    build(tmp_path, cuts_m, build_unmapped=True)
    assert town.query(city, LISTED) == listed
    built = town.query(city, "SELECT building_id, volume_m3 FROM buildings WHERE 'no_footprint' IN flags ORDER BY 1")
    assert [name for name, _ in built] == [row[0] for row in listed]
    volumes_m3 = [town.plan(ROOFS[name][0]).area * ROOFS[name][1] for name in UNMAPPED]
    assert [volume_m3 for _, volume_m3 in built] == pytest.approx(volumes_m3, rel=0.1)
    assert {name for name, _ in built} < set(town.exported(city)[1])

    build(tmp_path, cuts_m, MAPPED | {"new": ROOFS["new"]}, build_unmapped=True)
    assert town.query(city, LISTED) == listed[::2]
    assert town.query(city, "SELECT count(*) FROM buildings") == [(len(MAPPED) + len(UNMAPPED),)]


def test_only_the_roofs_of_the_newest_survey_are_listed(tmp_path):
    flights.write(tmp_path / "tiles" / "old.laz", flights.OLD, "2015-03-01")
    flights.write(tmp_path / "tiles" / "new.laz", flights.NEW, "2023-06-01", lift_m=1)
    footprints = flights.write_footprints(tmp_path / "footprints.gpkg", {"kept": flights.OLD["kept"]})
    town.build_town(tmp_path / "city", tmp_path / "tiles", footprints)
    ((_, _, height_m, _, survey, _),) = town.query(tmp_path / "city", LISTED)
    assert (np.round(height_m), survey) == (5, "2023")
