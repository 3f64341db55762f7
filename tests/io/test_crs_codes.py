import re

import pyproj
import pytest

from roofwright.io.crs import Reference, projection, stated_reference
from roofwright.io.crs_codes import same_plan

TOWGS84 = r"\1,TOWGS84[598.1,73.7,418.2,0.202,0.045,-2.455,6.7]"


def wordings(code):
    """As GDAL 2 wrote it, without axes; then with a TOWGS84, without its codes, and as Esri does."""
    crs = pyproj.CRS(f"EPSG:{code}")
    east_first = re.sub(r',AXIS\["(Northing|Easting)"[^\]]*\]', "", crs.to_wkt("WKT1_GDAL"))
    bound = re.sub(r"(SPHEROID\[[^\]]*\]\])", TOWGS84, east_first)
    return {
        "east first": east_first,
        "bound": bound,
        "bare": re.sub(r",AUTHORITY\[[^\]]*\]", "", bound),
        "esri": crs.to_wkt("WKT1_ESRI"),
    }


@pytest.mark.parametrize("code", [2193, 3006, 2180, 31467, 28992, 5845, 7415])
def test_a_crs_has_one_code_however_it_is_worded(code):
    for wkt in wordings(code).values():
        reference, stored = stated_reference(wkt, None, None), Reference(pyproj.CRS(wkt).to_wkt())
        assert (reference.epsg, reference.projjson["id"]["code"]) == (code, code)
        assert (stored.epsg, stored.with_codes.projjson["id"]["code"]) == (code, code)
        assert same_plan(stored.crs, pyproj.CRS(code))


def test_a_compound_crs_without_a_code_keeps_those_of_its_parts():
    for wkt in wordings("31467+5783").values():
        reference = stated_reference(wkt, None, None)
        assert [reference.epsg, *(part["id"]["code"] for part in reference.projjson["components"])] == [31467] * 2 + [
            5783
        ]


@pytest.mark.parametrize(
    "change", [("1600000", "1500000"), ('UNIT["metre",1,AUTHORITY["EPSG","9001"]]', 'UNIT["foot",0.3048]')]
)
def test_a_code_that_the_definition_belies_is_not_believed(change):
    reference = stated_reference(wordings(2193)["east first"].replace(*change), None, None)
    assert reference.epsg is None
    assert not same_plan(reference.crs, pyproj.CRS(2193))


def test_a_crs_that_cites_its_code_rightly_keeps_its_words_so_that_stored_cities_stay_as_they_are():
    wkt = pyproj.CRS(pyproj.CRS(28992).to_wkt("WKT1_GDAL")).to_wkt()
    assert stated_reference(wkt, None, None).wkt == wkt


def test_the_towgs84_of_a_local_crs_places_the_footprints():
    local = pyproj.CRS("+proj=tmerc +lon_0=9.5 +x_0=50000 +ellps=bessel +towgs84=598,74,418 +type=crs")
    true = pyproj.Transformer.from_crs(4326, local, always_xy=True).transform(9.4, 50)
    found = projection(pyproj.CRS(4326), stated_reference(local.to_wkt(), None, None).crs).transform(9.4, 50)
    assert found == pytest.approx(true, abs=1e-3)
