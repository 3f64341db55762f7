import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

from roofwright.errors import RoofwrightError
from roofwright.simulate.scanner import load_open3d
from tests.support import hamlet, odd_town, street, town
from tests.support.browser import launched
from tests.support.sites import Site

FOOT_M, SURVEY_FOOT_M = 0.3048, 1200 / 3937

# Seeded, and without deadlines, since the first example may compile a kernel.
settings.register_profile("roofwright", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("roofwright")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real surveys and models, which is no part of the project."""
    folder = os.environ.get("ROOFWRIGHT_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ROOFWRIGHT_TEST_DATA names no folder of real data")
    return Path(folder).resolve()


@pytest.fixture
def tiles(tmp_path):
    return town.write_tiles(tmp_path / "tiles")


@pytest.fixture
def footprints(tmp_path):
    return town.write_footprints(tmp_path / "footprints.gpkg")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "city"


@pytest.fixture
def tile(tmp_path):
    return hamlet.write(tmp_path / "tile.laz")


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    """The buildings that one faultless file gives, without footprints."""
    folder = tmp_path_factory.mktemp("clean")
    found = hamlet.buildings(hamlet.cut(folder / "city", hamlet.write(folder / "tile.laz")))
    assert len(found) == len(hamlet.HOUSES)
    return found


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path)
    monkeypatch.setenv("ROOFWRIGHT_CITY", str(site.out))
    monkeypatch.setenv("ROOFWRIGHT_WORKERS", "1")
    monkeypatch.delenv("DAGSTER_HOME", raising=False)
    return site


@pytest.fixture(scope="session")
def city(tmp_path_factory):
    """Shared by all tests, so those that change it take a copy."""
    return odd_town.build(tmp_path_factory.mktemp("metres"))


@pytest.fixture(scope="session")
def city_in_feet(tmp_path_factory):
    """With international feet in plan, and US survey feet for heights."""
    return odd_town.build(
        tmp_path_factory.mktemp("feet"), "EPSG:2994+6360", (FOOT_M, FOOT_M, SURVEY_FOOT_M), "EPSG:2994"
    )


@pytest.fixture(scope="session")
def city_without_crs(tmp_path_factory):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        return odd_town.build(tmp_path_factory.mktemp("nowhere"), None, plan_crs=None)


@pytest.fixture(scope="session")
def old_street(tmp_path_factory):
    return street.build(tmp_path_factory.mktemp("before"), is_new=False)


@pytest.fixture(scope="session")
def new_street(tmp_path_factory):
    return street.build(tmp_path_factory.mktemp("after"), is_new=True)


@pytest.fixture(params=["metres", "feet"])
def any_city(request):
    """A city, the length of its units, and the EPSG code that names it."""
    if request.param == "feet":
        return request.getfixturevalue("city_in_feet"), (FOOT_M, FOOT_M, SURVEY_FOOT_M), 2994
    return request.getfixturevalue("city"), (1, 1, 1), 7415


@pytest.fixture(scope="module")
def browser():
    with launched() as chromium:
        yield chromium


@pytest.fixture(scope="session")
def open3d():
    try:
        return load_open3d()
    except RoofwrightError as error:
        pytest.skip(str(error))
