import pytest

from tests.operate.sites import Site


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path)
    monkeypatch.setenv("ROOFWRIGHT_CITY", str(site.out))
    monkeypatch.setenv("ROOFWRIGHT_WORKERS", "1")
    monkeypatch.delenv("DAGSTER_HOME", raising=False)
    return site
