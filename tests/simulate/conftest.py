import pytest

from roofwright.errors import RoofwrightError
from roofwright.simulate.scanner import load_open3d


@pytest.fixture(scope="session")
def open3d():
    try:
        return load_open3d()
    except RoofwrightError as error:
        pytest.skip(str(error))
