import csv
import io
import json
import os
import subprocess
import sys

import duckdb
import pytest

from roofwright.cli import main
from roofwright.cli.sql import named_queries
from tests.support import odd_town as odd
from tests.support import town


@pytest.fixture
def sql(city, capsys):
    def printed(query, form="json"):
        capsys.readouterr()
        assert main(["sql", str(city), query, "--format", form]) == 0
        output = capsys.readouterr().out
        return json.loads(output) if form == "json" else output

    return printed


def test_solar_roofs_finds_both_sides_of_every_gable(sql):
    plan_m2 = sum(odd.PLANS[name].area for name in odd.BUILT if name != odd.SHED)
    sides = {"N": 0, "S": 0}
    for row in sql("solar_roofs"):
        assert row["slope_class_deg"] in ("25-45", "45-60")
        sides[row["direction"]] += row["area_m2"]
    courtyard_m2 = 12  # which is cut from a south side
    assert sides["N"] == pytest.approx((plan_m2 + courtyard_m2) / 2 * 2**0.5, rel=0.02)
    assert sides["S"] == pytest.approx((plan_m2 - courtyard_m2) / 2 * 2**0.5, rel=0.02)


def test_solar_roofs_knows_the_compass():
    faces = [(30, 0), (30, 337.6), (30, 22.6), (30, 90), (30, 202.4), (30, 292.6), (5, 180), (0, None)]
    with duckdb.connect() as connection:
        connection.execute("CREATE TABLE buildings AS SELECT 'a' AS building_id, '2.2' AS lod")
        connection.execute("CREATE TABLE roof_faces (building_id TEXT, slope_deg REAL, azimuth_deg REAL, area_m2 REAL)")
        connection.executemany("INSERT INTO roof_faces VALUES ('a', ?, ?, 1)", faces)
        rows = connection.sql(named_queries()["solar_roofs"].read_text("utf-8")).select("direction, area_m2").fetchall()
    assert rows == [("flat", 2), ("N", 2), ("NE", 1), ("E", 1), ("S", 1), ("NW", 1)]


def test_the_other_named_queries_answer_their_questions(sql):
    volumes = {row["tile"]: row["volume_m3"] for row in sql("volume_by_tile")}
    assert (list(volumes), volumes["t1"]) == (["t0", "t1"], pytest.approx(sum(_volumes(sql, "t1")), abs=0.1))
    heights = [row["height_m"] for row in sql("tallest-buildings")]
    assert (len(heights), heights) == (len(odd.BUILT), sorted(heights, reverse=True))
    assert heights[0] == pytest.approx(town.RIDGE_Z - town.GROUND_Z, abs=0.1)
    types = sql("roof_types.sql")
    assert (types[0]["roof_type"], sum(row["building_count"] for row in types)) == ("gable", len(odd.BUILT) - 1)
    tiles = {row["tile"]: row for row in sql("quality_by_tile")}
    assert [tiles["t1"][name] for name in ("state", "fallback_count", "no_points_count")] == ["done", 1, 1]
    assert tiles["t0"]["point_density_p50"] == pytest.approx(4, abs=0.1)
    (review,) = [row for row in sql("buildings_to_review") if row["status"] == "fallback" or not row["flags"]]
    assert (review["building_id"], review["status"], "too few points" in review["why"]) == (odd.SHED, "fallback", True)
    assert [row["building_id"] for row in sql("footprints_on_ground")] == [odd.BARE]
    (model,) = sql("results_by_model")
    assert [model[name] for name in ("model_version", "method", "building_count")] == [None, "planes", len(odd.BUILT)]


def _volumes(sql, tile):
    return [row["volume_m3"] for row in sql("FROM buildings") if row["tile"] == tile and row["lod"]]


def test_a_file_of_one_s_own_comes_before_a_name(sql, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "roof_types.sql").write_text("-- Mine\r\nSELECT 'é' AS mine;", encoding="utf-16")
    assert sql("roof_types.sql") == [{"mine": "é"}]


def test_queries_are_listed_and_a_wrong_name_is_corrected(city, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["sql", "--list"])
    assert "solar_roofs          Roof area by slope and direction" in capsys.readouterr().out
    assert main(["sql", str(city), "roof_tpyes"]) == 2
    assert "Did you mean roof_types?" in capsys.readouterr().err


TEXTS = 'SELECT building_id, postcode, "a <b>""note""</b>" FROM buildings ORDER BY 1'


def test_csv_and_json_keep_text_exactly(city, sql):
    true = town.query(city, TEXTS)
    assert [tuple(row.values()) for row in sql(TEXTS)] == true
    header, *rows = csv.reader(io.StringIO(sql(TEXTS, "csv"), newline=""))
    assert (header[2], rows) == (odd.NOTE, [[value or "" for value in row] for row in true])
    assert list(csv.reader(io.StringIO(sql("SELECT 'a' || chr(13) || 'b' AS t", "csv"), newline=""))) == [
        ["t"],
        ["a\rb"],
    ]


@pytest.mark.parametrize(
    ("value", "warned"), [("'=1+1'", True), ("'-A1'", True), ("'-12.0_34.5'", False), ("-1", False)]
)
def test_csv_warns_of_formulas(city, capsys, value, warned):
    assert main(["sql", str(city), f"SELECT {value} AS v", "--format", "csv"]) == 0
    assert ("--format spreadsheet" in capsys.readouterr().err) == warned


def test_a_spreadsheet_is_given_nothing_to_convert(sql):
    values = {
        "'007'": '="007"',
        """'=HYPERLINK("x")'""": '="=HYPERLINK(""x"")"',
        "'MAR1'": '="MAR1"',
        "'true'": '="true"',
        "363100012165488001": '="363100012165488001"',
        "'@' || repeat('a', 255)": "'@" + "a" * 255,
        "'Zoë, gable'": "Zoë, gable",
        "-1.5": "-1.5",
        "NULL": "",
    }
    output = sql("SELECT " + ", ".join(f"{value} AS c" for value in values), "spreadsheet")
    assert output[0] == "\ufeff"
    assert list(csv.reader(output.splitlines()))[1] == list(values.values())


STRANGER = """
import sys
sys.modules["roofwright"] = None  # so that importing it fails
import duckdb, geopandas
city, *queries = sys.argv[1:]
connection = duckdb.connect(city + "/city.duckdb", read_only=True, config={"autoinstall_known_extensions": False})
print(*(len(connection.sql(open(query, encoding="utf-8").read()).fetchall()) > 0 for query in queries))
for table in ("buildings", "roof_faces"):
    frame = geopandas.read_parquet(f"{city}/store/{table}")
    print(len(frame), frame.crs.to_epsg(), round(frame[frame.building_id == "007"].area.sum()))
"""


def test_plain_duckdb_and_geopandas_read_a_city(city):
    command = [sys.executable, "-c", STRANGER, city, *named_queries().values()]
    ((faces,),) = town.query(city, "SELECT count(*) FROM roof_faces")
    expected = [" ".join(["True"] * 8), f"{len(odd.PLANS)} 7415 96", f"{faces} 7415 96"]
    assert subprocess.check_output(command, cwd="/", text=True).splitlines() == expected


def test_the_list_of_queries_ends_quietly_when_its_reader_has_gone():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-u", "-m", "roofwright", "sql", "--list"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")
