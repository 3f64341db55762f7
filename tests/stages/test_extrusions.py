import pytest

from roofwright.errors import RoofwrightError
from roofwright.io.footprint_heights import HeightColumns
from roofwright.stages.notices import notices
from tests.support import flights, hamlet, town

PLANS = flights.OLD | {
    "dark": ((18, 10, 24, 18), 0),
    "bare": ((6, 21, 16, 26), 0),
    "no height": ((26, 21, 36, 26), 0),
    "far": ((300, 10, 310, 18), 0),
    "far, no height": ((300, 30, 310, 38), 0),
}
COLUMNS = {"Height": ["20", "50", "30", "7,5", None, "-9999", "12 m", ""], "levels": [1, 1, 1, 1, 2, 0, 1, None]}
BOXES = """
    SELECT building_id, status, lod, round(height_m, 1), round(volume_m3), round(ground_z), flags, reason
    FROM buildings WHERE point_count = 0 ORDER BY 1
"""


@pytest.fixture
def given(tmp_path):
    def is_seen(x, y):
        return (abs(x - 21) > 3) | (abs(y - 14) > 4)

    flights.write(tmp_path / "tiles" / "west.laz", flights.OLD, where=is_seen)
    return tmp_path / "city", tmp_path / "tiles", flights.write_footprints(tmp_path / "a.gpkg", PLANS, **COLUMNS)


def test_footprints_without_points_are_extruded(given):
    city, options = given[0], {"height_column": "height", "storeys_column": "levels"}
    build = town.build_town(*given, **options)
    rows = {name: row for name, *row in town.query(city, BOXES)}
    assert {name: row[:5] for name, row in rows.items() if row[1]} == {
        "bare": ["fallback", "1.2", 6, 300, 1],
        "dark": ["fallback", "1.2", 7.5, 360, 1],
        "far": ["fallback", "1.2", 12, 960, 1],
    }
    assert [rows[name][0] for name in ("no height", "far, no height")] == ["no_points"] * 2
    assert rows["bare"][6] == "the survey shows only ground: extruded by the storeys in levels, at 3 m each"
    assert rows["far"][5:] == [
        ["mostly_unseen", "uncertain_floor"],
        "no points in the footprint: extruded by the height in Height",
    ]
    assert set(town.exported(city)[1]) == {*flights.OLD, "bare", "dark", "far"}
    assert town.query(city, "SELECT round(height_m) FROM buildings WHERE building_id = 'kept'") == [(6,)]
    (warning,) = notices(build)
    assert "about 3.3 times" in warning

    # A tile that comes nearer gives the floor, though it does not touch the footprint.
    flights.write(given[1] / "east.laz", {}, where=lambda x, _: x > 200, size_m=(210, 20), lift_m=4)
    build = town.build_town(*given, height_unit_m=hamlet.FOOT_M, **options)
    assert town.query(city, "SELECT tile, round(ground_z) FROM buildings WHERE building_id = 'far'") == [("east", 5)]
    assert notices(build) == []


def test_a_misspelt_column_is_refused_before_the_run(given):
    with pytest.raises(RoofwrightError, match=r"nearest is 'levels'\. Pass one of these to --storeys-column"):
        hamlet.plan(given[1], footprints=given[2], storeys_column="levles")
    with pytest.raises(RoofwrightError, match="--height-column is about the footprints"):
        hamlet.plan(given[1], height_column="height")


@pytest.mark.parametrize(
    ("value", "height_m"),
    [
        (10, 3.048),
        (" 7.5 M", 7.5),
        ("25ft", 7.62),
        ("10'6\"", 3.2004),
        *((each, None) for each in (0, 9999, "nan", True)),
    ],
)
def test_heights_are_read_as_registers_write_them(value, height_m):
    (found,) = HeightColumns("height", unit_m=hamlet.FOOT_M).given("a.gpkg", [value], [None])
    assert (found and found.height_m) == pytest.approx(height_m)


def test_text_that_is_no_height_is_named(caplog):
    HeightColumns("height").given("a.gpkg", ["9", "tall", None], [None] * 3)
    assert "1 heights or numbers of storeys cannot be read, such as 'tall'" in caplog.text
