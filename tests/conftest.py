import os
from pathlib import Path

import pytest
from hypothesis import settings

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
