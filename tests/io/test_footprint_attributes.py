"""Whatever the footprints' columns hold, and however their file was saved."""

import csv
import datetime as dt
import io
import json
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from roofwright.errors import RoofwrightError
from roofwright.io import footprints as reader
from roofwright.io.code_pages import CodePage
from roofwright.io.crs import parse_reference
from roofwright.io.footprint_attributes import plain_attributes
from roofwright.io.footprint_file import FootprintFile
from tests.support import hamlet, town
from tests.support.hamlet import PLANS
from tests.support.odd_town import export

NAN, YEAR_0 = float("nan"), -719_528
NAMES = ["Café; Süd", 'Ærø, "5 €"', "x"]
# By name: a column as given, and its first value as the city has it.
ODD = {
    "nothing": (pa.nulls(1), None),
    "osm_id": (pa.array([2**53 + 1]), 2**53 + 1),
    "small_unsigned": (pa.array([7], pa.uint64()), 7),
    "cell": (pa.array([2**64 - 1], pa.uint64()), "18446744073709551615"),
    "nan": (pa.array([NAN]), None),
    "half": (pa.array([1.5]).cast(pa.float16()), 1.5),
    "price": (pa.array([Decimal("1234.56")]), 1234.56),
    "whole": (pa.array([Decimal(10**17 + 1)], pa.decimal128(38, 0)), 10**17 + 1),
    "wide": (pa.array([Decimal(f"{10**50}.5")]), f"{10**50}.5"),
    "built": (pa.array([dt.date(1901, 2, 3)], pa.date64()), dt.date(1901, 2, 3)),
    "year_0": (pa.array([YEAR_0], pa.date32()), "0000-01-01"),
    "years_0": (pa.array([[YEAR_0]], pa.list_(pa.date32())), '["0000-01-01"]'),
    "seen": (pa.array([10**18 + 1], pa.timestamp("ns")), dt.datetime(2001, 9, 9, 1, 46, 40)),
    "opens": (pa.array([dt.time(9, 30)], pa.time32("s")), dt.time(9, 30)),
    "took": (pa.array([90], pa.duration("s")), "0:01:30"),
    "blob": (pa.array([b"\xff\0"], pa.binary(2)), b"\xff\0"),
    "uuid": (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), str(uuid.UUID(int=1))),
    "no_json": (pa.array(["12a"], pa.json_()), "12a"),
    "listed": (pa.array([1], pa.bool8()), True),
    "use": (pa.array(["shed"]).dictionary_encode(), "shed"),
    "latin": (pa.array([b"S\xfcd"]).view(pa.string()), "Süd"),
    "latins": (pa.array([[b"S\xfcd"]]).view(pa.list_(pa.string())), '["Süd"]'),
    "names": (pa.array([{"primary": "a", "none": None, "all": [1, 2]}]), {"primary": "a", "none": None, "all": [1, 2]}),
    "twins": (pa.array([{"a": NAN, "A": 2}]), '{"a":null,"A":2}'),
    "tags": (pa.array([[("roof", "flat")]], pa.map_(pa.string(), pa.string())), {"roof": "flat"}),
    "numbered": (pa.array([[(1, "x")]], pa.map_(pa.int8(), pa.string())), '{"1":"x"}'),
}
CLASHING = {
    "Name": "Name",
    "name": "footprint_name",
    "Status": "footprint_footprint_Status",
    "footprint_status": "footprint_status",
    "building_id": "footprint_building_id",
    "a\0b\n": "a b",
}


def read(path, **choices):
    return reader.read_footprints(FootprintFile(str(path), **choices), parse_reference(town.CRS), [])[0]


def listed(footprints):
    return {name: column.to_pylist() for name, column in footprints.attributes.items()}


def geojson(**columns):
    features = [
        {"type": "Feature", "properties": dict(zip(columns, row, strict=True)), "geometry": plan.__geo_interface__}
        for plan, *row in zip(PLANS, *columns.values(), strict=True)
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:28992"}}
    return json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}, ensure_ascii=False, indent=1)


def table(delimiter=",", above="", below=""):
    text = io.StringIO()
    rows = zip(["007", "1e5", "c"], [plan.wkt for plan in PLANS], NAMES, strict=True)
    csv.writer(text, delimiter=delimiter).writerows([("id", "geometry", "Straße"), *rows])
    return above + text.getvalue() + below


def test_no_column_costs_a_city_its_database_or_an_export(tmp_path, tile, out):
    names = ["", *ODD, *CLASHING, "osm_id", "shape"]
    columns = [pa.concat_arrays([column, pa.nulls(2, column.type)]) for column, _ in ODD.values()]
    columns = [[1] * 3, *columns, *([name[:1]] * 3 for name in CLASHING), [2] * 3, shapely.to_wkb(PLANS)]
    shape = {"encoding": "WKB", "crs": pyproj.CRS(28992).to_json_dict()}
    geo = {"geo": json.dumps({"primary_column": "shape", "columns": {"shape": shape}})}
    pq.write_table(pa.table(columns, names, metadata=geo), tmp_path / "f.parquet")
    town.build_town(out, tile, tmp_path / "f.parquet")
    wanted = {name: value for name, (_, value) in ODD.items()} | {"column_1": 1, "osm_id_": 2}
    wanted |= {stored: name[:1] for name, stored in CLASHING.items()}
    (row,) = town.query(out, "SELECT \"{}\" FROM buildings WHERE building_id = '0'".format('", "'.join(wanted)))
    assert dict(zip(wanted, row, strict=True)) == wanted
    for name in ("c.city.jsonl", "c.gml", "c.gpkg"):
        assert b"18446744073709551615" in export(out, tmp_path / name).read_bytes()
    export(out, tmp_path / "tiles3d", "--format", "3dtiles")
    assert pq.read_table(export(out, tmp_path / "c.parquet"))["osm_id"][0].as_py() == 2**53 + 1
    _, *lines = map(json.loads, (tmp_path / "c.city.jsonl").read_text(encoding="utf-8").splitlines())
    assert lines[0]["CityObjects"]["0"]["attributes"] == town.exported(out)[1]["0"]["CityObjects"]["0"]["attributes"]


def test_geojson_columns_of_mixed_types_are_text_and_long_integers_keep_their_digits(tmp_path):
    columns = {"id": [12, "12a", 2**64 + 1], "cell": [2**63, 1, None], "osm": [2**63 - 1, 1, None]}
    columns |= {"any": [{"a": 1}, "x: 12345678901234567890", True], "real": [1.2345678901234567e-300, NAN, 1e22]}
    (tmp_path / "f.geojson").write_text(geojson(**columns))
    found = read(tmp_path / "f.geojson")
    assert found.ids == ["12", "12a", "18446744073709551617"]
    assert listed(found) == {
        "id": found.ids,
        "cell": ["9223372036854775808", "1", None],
        "osm": [2**63 - 1, 1, None],
        "any": ['{ "a": 1 }', "x: 12345678901234567890", "true"],
        "real": [1.2345678901234567e-300, None, 1e22],
    }


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.text("aA_ \0\ufeffcolumn1", max_size=8), max_size=6))
def test_every_column_gets_a_printable_name_of_its_own(names):
    columns = [(name, pa.chunked_array([[index]])) for index, name in enumerate(names)]
    found = plain_attributes(columns, CodePage().decode)
    assert [column[0].as_py() for column in found.values()] == list(range(len(names)))
    assert all(name and name.isprintable() for name in found)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("f.geojson", geojson(id=["007", "1e5", "c"], Straße=NAMES)),
        ("f.csv", table()),
        ("F.CSV", table(";", "sep=;\r\nOur houses;;\r\n;;\r\n", ";;\r\n\x1a")),
        ("f.tsv", table("\t")),
    ],
    ids=["geojson", "commas", "semicolons", "tabs"],
)
def test_text_gives_the_same_footprints_however_it_was_saved(tmp_path, caplog, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    found = read(tmp_path / name)
    assert listed(found) == {"id": ["007", "1e5", "c"], "Straße": NAMES}
    assert shapely.equals(found.outlines, PLANS).all()
    assert ("--footprints-encoding" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("header", ["id,,WKT", "id,street,Umriss"])
@pytest.mark.parametrize("unreadable", ["NULL", "POINT (1 2)", '"POLYGON ((0 0, 9 0, 9"'])
def test_a_row_without_a_polygon_is_no_header_and_is_reported(tmp_path, caplog, header, unreadable):
    pasted = PLANS[0].wkt.replace(" ", "\xa0")
    rows = [
        "Outlines of the town,,",
        header,
        f"a,Main,{unreadable}",
        f'b,Main,"{pasted}"',
        f'c,,"SRID=28992;{PLANS[1]}"',
    ]
    (tmp_path / "f.csv").write_text("\n".join(rows), encoding="utf-8")
    found = read(tmp_path / "f.csv")
    assert found.ids == ["a", "b", "c"]
    assert shapely.equals(found.outlines[1:], PLANS[:2]).all()
    assert "1 footprints have no readable polygon, such as 'a'" in caplog.text
    assert "states no CRS" not in caplog.text


def test_a_workbook_and_gml_in_utf_16_are_read(tmp_path):
    pyogrio.write_arrow(pa.table({"id": NAMES, "wkt": [plan.wkt for plan in PLANS]}), tmp_path / "f.xlsx")
    gml = hamlet.write_footprints(tmp_path / "f.gml", id=NAMES)
    gml.write_text(gml.read_text(encoding="utf-8"), encoding="utf-16")
    for path in (tmp_path / "f.xlsx", gml):
        assert read(path).ids == NAMES
        assert shapely.equals(read(path).outlines, PLANS).all()


@pytest.mark.parametrize(
    ("written", "stated"),
    [
        *(("cp1251", text) for text in (b"1251", b"ANSI 1251\r\n", b"Windows-1251", "CP1251".encode("utf-16"))),
        ("cp866", b"OEM 866"),
        ("iso-8859-5", b"88595"),
        *(("utf-8", text) for text in (b"\xef\xbb\xbfUTF-8", b"65001", b"System", b"")),
        ("cp1252", b"UTF-8"),
    ],
)
def test_a_shapefiles_side_files_are_read_however_they_are_worded(tmp_path, written, stated):
    names, path = ["Süd" if written == "cp1252" else "Киев", "b", "c"], tmp_path / "f.shp"
    shapes = shapely.transform(PLANS, pyproj.Transformer.from_crs(28992, 25831).transform, interleaved=False)
    columns = pa.table({"id": names, names[0]: [1, 2, 3], "geometry": shapely.to_wkb(shapes)})
    options = {"geometry_name": "geometry", "geometry_type": "Polygon", "crs": "EPSG:25831"}
    pyogrio.write_arrow(columns, path, encoding=written.upper(), **options)
    path.with_suffix(".cpg").write_bytes(stated)
    path.with_suffix(".prj").write_text(path.with_suffix(".prj").read_text(), encoding="utf-16")
    found = read(path)
    assert (found.ids, list(found.attributes)) == (names, ["id", names[0]])
    assert shapely.bounds(found.outlines) == pytest.approx(shapely.bounds(PLANS), abs=0.01)


def test_a_fault_of_our_own_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_valid", lambda shapes: {}["key"])
    with pytest.raises(RoofwrightError, match=r"f\.gpkg cannot be read: a fault in Roofwright"):
        read(hamlet.write_footprints(tmp_path / "f.gpkg"))
