"""The spatial functions that need no download."""

import json
import math

import duckdb
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from roofwright.cli import main
from roofwright.store.database import OFFLINE
from roofwright.store.spatial import FUNCTIONS, add_spatial_functions
from tests.support import odd_town as odd

# A box of 4 by 3, one that overlaps it by 1 by 3, a point inside the first, and a line of 5 that starts 2 east of it.
SHAPES = """(SELECT ST_MakeEnvelope(0, 0, 4, 3) AS a, ST_MakeEnvelope(3, 0, 5, 3) AS b, ST_Point(1, 2) AS p,
    ST_GeomFromText('LINESTRING (6 0, 9 4)') AS l, NULL::GEOMETRY AS unknown)"""
VALUES = {
    "ST_Area(a)": 12,
    "[ST_Length(l), ST_Length(a), ST_Perimeter(a), ST_Perimeter(l)]": [5, 0, 14, 0],
    "ST_Distance(a, l)": 2,
    "[ST_DWithin(a, l, 2), ST_DWithin(a, l, 1.9)]": [True, False],
    "[ST_X(p), ST_Y(p), ST_Z(p), ST_Z('POINT Z (1 2 3)')]": [1, 2, None, 3],
    "[ST_XMin(l), ST_YMin(l), ST_XMax(l), ST_YMax(l)]": [6, 0, 9, 4],
    "[ST_NPoints(a), ST_NumGeometries(ST_Union(a, l))]": [5, 2],
    "[ST_GeometryType(a), ST_GeometryType(ST_Boundary(a))]": ["POLYGON", "LINESTRING"],
    "[ST_IsValid(a), ST_IsEmpty(a), ST_IsEmpty(ST_Intersection(a, l))]": [True, False, True],
    "[ST_Intersects(a, b), ST_Intersects(a, l), ST_Disjoint(a, l)]": [True, False, True],
    "[ST_Contains(a, p), ST_Contains(p, a), ST_Within(p, a), ST_Within(a, b)]": [True, False, True, False],
    "[ST_Covers(a, ST_Point(0, 0)), ST_CoveredBy(a, p), ST_Touches(a, ST_MakePoint(0, 0))]": [True, False, True],
    "[ST_Overlaps(a, b), ST_Crosses(ST_MakeLine(p, ST_Point(9, 9)), a), ST_Equals(a, b)]": [True, True, False],
    "[ST_AsText(ST_Centroid(a)), ST_AsText(ST_Force2D('POINT Z (1 2 3)'))]": ["POINT (2 1.5)", "POINT (1 2)"],
    "[ST_CRS(ST_Buffer(ST_SetCRS(p, 'OGC:CRS84'), 1)), ST_CRS(ST_Buffer(p, 1))]": ["OGC:CRS84", None],
    "[ST_Intersects(a, 'POINT EMPTY'), ST_DWithin(a, 'POINT EMPTY', 1)]": [False, False],
    "ST_Within(ST_PointOnSurface(a), a)": True,
    "[ST_Area(ST_Envelope(l)), ST_Area(ST_ConvexHull(ST_Union(p, l)))]": [12, 13],
    "ST_Area(ST_Buffer(p, 2))": pytest.approx(4 * math.pi, rel=0.01),
    "[ST_Area(ST_Intersection(a, b)), ST_Area(ST_Difference(a, b)), ST_Area(ST_Union(a, b))]": [3, 9, 15],
    "(SELECT ST_Area(ST_Union_Agg(g)) FROM unnest([a, b, unknown]) AS shapes(g))": 15,
    "[ST_Area(unknown), ST_Distance(a, 'POINT EMPTY'), ST_Area(ST_Buffer(a, NULL))]": [None] * 3,
    "[ST_Intersects(a, unknown), ST_IsEmpty(ST_Point(NULL, 1))]": [None] * 2,
}


@pytest.fixture(scope="module")
def connection():
    with duckdb.connect(config=OFFLINE) as connection:
        add_spatial_functions(connection, " ".join(FUNCTIONS))
        yield connection


@pytest.mark.parametrize("expression", VALUES)
def test_a_function_gives_its_known_value(connection, expression):
    assert connection.sql(f"SELECT {expression} FROM {SHAPES}").fetchall() == [(VALUES[expression],)]


def test_every_function_has_a_known_value():
    assert [name for name in FUNCTIONS if f"{name}(" not in SHAPES + "".join(VALUES)] == []


@given(st.lists(st.none() | st.tuples(*[st.integers(0, 4)] * 2), min_size=1, max_size=6))
def test_a_join_finds_the_pairs_that_touch_far_out_on_a_grid(connection, cells):
    corners = [cell and np.add(np.multiply(cell, 0.1), (32_400_000, 5_700_000)) for cell in cells]
    shapes = [None if xy is None else shapely.box(*xy, *(xy + 0.1)) for xy in corners]
    query = """WITH shapes AS (SELECT ST_GeomFromWKB(unnest($1::BLOB[])) AS g)
        SELECT count(*) FROM shapes AS a JOIN shapes AS b ON ST_Intersects(a.g, b.g)"""
    found = connection.execute(query, [shapely.to_wkb(shapes).tolist()]).fetchall()
    assert found == [(shapely.intersects(np.array(shapes)[:, None], shapes).sum(),)]


def test_they_work_on_a_city_in_its_own_units(any_city, capsys):
    city, units_m, _ = any_city
    query = "SELECT building_id, st_area(geometry) AS area, ST_Centroid(geometry) AS middle FROM buildings"
    assert main(["sql", str(city), query, "--format", "json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    areas_m2 = {row["building_id"]: row["area"] * units_m[0] ** 2 for row in rows}
    assert areas_m2 == pytest.approx({name: plan.area for name, plan in odd.PLANS.items()})
    assert all(row["middle"].startswith("POINT (") for row in rows)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("ST_X(geometry)", "Try ST_X(ST_Centroid(geometry))"),
        ("ST_Transform(geometry, 'EPSG:4326')", "The spatial ones are ST_Area, "),
        ("ST_GeomFromText('POINT (1')", "ParseException"),
    ],
)
def test_a_mistake_is_told_in_one_line(city, capsys, call, words):
    assert main(["sql", str(city), f"SELECT {call} FROM buildings"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert "Python" not in line
