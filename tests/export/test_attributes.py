"""No attribute costs a city an export, whatever an earlier release let into its database."""

import json
import shutil

import duckdb
import pyarrow.parquet as pq
import pyogrio
import pytest
from lxml import etree

from roofwright.export.formats import FORMATS
from roofwright.store.city import City
from roofwright.viewer.server import Viewer
from tests.support import odd_town as odd

# A column as SQL, and its value in CityJSON, in CityGML and in GeoPackage.
COLUMNS = {
    "list": ("[1, 2]", [1, 2], "[1,2]", "[1,2]"),
    "record": ("{'k': 'v', 'none': NULL}", {"k": "v", "none": None}, *['{"k":"v","none":null}'] * 2),
    "time": ("TIME '09:30'", *["09:30:00"] * 3),
    "moment": ("TIMESTAMPTZ '2020-01-02 03:04:00Z'", *["2020-01-02T03:04:00+00:00"] * 2, ...),
    "bytes": ("'\\xFF'::BLOB", "ff", "ff", b"\xff"),
    "decimal": ("1.25", "1.25", "1.25", 1.25),
    "wide decimal": ("1.25::DECIMAL(38, 3)", "1.250", "1.250", 1.25),
    "long decimal": ("12345678901234567890.5", *["12345678901234567890.5"] * 3),
    "unsigned": ("7::UBIGINT", 7, "7", 7),
    "long unsigned": ("18446744073709551615::UBIGINT", 2**64 - 1, *[str(2**64 - 1)] * 2),
    "not a number": ("'nan'::DOUBLE", None, None, None),
    "empty": ("NULL::DOUBLE", None, None, None),
    "of no type": ("NULL", None, None, None),
    "control": ("'a' || chr(0) || 'b'", "a\0b", *["a\ufffdb"] * 2),
    "year 0": ("DATE '0000-01-01'", *["0001-01-01 (BC)"] * 3),
    "open end": ("'infinity'::TIMESTAMP", *["infinity"] * 3),
    "far dates": ("[DATE '10000-01-01']", *["[10000-01-01]"] * 3),
}


@pytest.fixture(scope="module")
def exports(city, tmp_path_factory):
    folder = tmp_path_factory.mktemp("attributes")
    copy = shutil.copytree(city, folder / "city")
    with duckdb.connect(copy / "city.duckdb") as connection:
        added = ", ".join(f'{sql} AS "{name}"' for name, (sql, *_) in COLUMNS.items())
        connection.execute(f"CREATE OR REPLACE VIEW buildings AS SELECT *, {added} FROM store.buildings")
    return {"city": copy} | {name: odd.export(copy, folder / name, "--format", name) for name in FORMATS}


def expected(place):
    return {name: values[place] for name, values in COLUMNS.items() if values[place] is not ...}


@pytest.mark.parametrize("name", [odd.ZEROS, odd.BARE])
def test_each_reaches_each_format(exports, name, tmp_path):
    attributes = json.loads(exports["cityjson"].read_bytes())["CityObjects"][name]["attributes"]
    assert {column: attributes[column] for column in COLUMNS} == expected(1)
    (building,) = etree.parse(exports["citygml"]).xpath("//*[*[local-name() = 'name'] = $name]", name=name)
    generic = {each.get("name"): each.findtext("{*}value") for each in building}
    assert {column: generic.get(column) for column in COLUMNS} == expected(2)
    geopackage = shutil.copy(exports["geopackage"], tmp_path / "a.gpkg")
    _, layer = pyogrio.read_arrow(geopackage, layer="buildings", where=f"building_id = '{name}'")
    assert layer.select(list(expected(3))).to_pylist() == [expected(3)]
    assert pq.read_table(exports["geoparquet"])["record"][0].as_py() == {"k": "v", "none": None}


def test_the_viewer_shows_them(exports):
    with Viewer(City(exports["city"]), 0) as viewer:
        shown = dict(json.loads(viewer.answer("/data/building", {"id": odd.ZEROS})[2])["footprint"])
    assert (shown["year 0"], shown["long unsigned"]) == ("0001-01-01 (BC)", str(2**64 - 1))
