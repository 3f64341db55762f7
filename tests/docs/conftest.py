from importlib.util import find_spec

import pytest


@pytest.fixture
def learning():
    if missing := [module for module in ("mlflow", "open3d", "torch") if not find_spec(module)]:
        pytest.skip(f"the page trains a network, and {missing[0]} is not installed")
