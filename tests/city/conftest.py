import pytest

from tests.city import town


@pytest.fixture
def tiles(tmp_path):
    return town.write_tiles(tmp_path / "tiles")


@pytest.fixture
def footprints(tmp_path):
    return town.write_footprints(tmp_path / "footprints.gpkg")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "city"
