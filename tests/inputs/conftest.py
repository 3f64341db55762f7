import pytest

from tests.inputs import hamlet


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
