import warnings

import pytest

from tests.see import odd_town
from tests.see.browser import launched

FOOT_M, SURVEY_FOOT_M = 0.3048, 1200 / 3937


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
