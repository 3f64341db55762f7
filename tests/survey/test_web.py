"""Inputs on a web server that the tests start on loopback, and that fails in every way that they can think of."""

import shutil
from itertools import cycle

import pytest

from roofwright.engine.build import open_build
from roofwright.errors import RoofwrightError
from roofwright.files import as_stop
from roofwright.io import web
from roofwright.io.locations import open_binary
from roofwright.io.streams import Forbidden
from roofwright.stages.arrivals import Watch
from roofwright.stages.points import POINTS
from roofwright.store.city import City
from roofwright.survey.inputs import list_files, plan_city
from tests.support import grid, hamlet
from tests.support.ticks import Ticks
from tests.support.web import LOOPBACK, serving

PASSING = ("reset", "stall", 503, "cut", 429, "cut silently", 500)
LASTING = (*PASSING, 403, 404, "login")


@pytest.fixture
def server(tmp_path, monkeypatch):
    """With tiles in two folders."""
    monkeypatch.setenv("no_proxy", LOOPBACK)
    monkeypatch.setattr(web, "WAITS_S", (0, 0))
    grid.write_tiles(tmp_path / "www/west", [(0, 0)])
    grid.write_tiles(tmp_path / "www/l'été 2024", [(1, 0), (2, 0)])
    with serving(tmp_path / "www") as server:
        yield server


def change(server):
    """One tile is replaced, one goes and one comes."""
    grid.write_tile(server.root / "west", (0, 0), raised_m=1)
    (server.root / "l'été 2024/c2r0.laz").unlink()
    grid.write_tile(server.root / "west", (3, 0))


def ingest(out, url):
    """Returns the errors."""
    city = City(out)
    try:
        with open_build(city, plan_city(hamlet.recipe(url), city.check_writable()), 1) as build:
            build.update(POINTS, build.tiles)
    except RoofwrightError as error:
        return [str(error)]
    return [error for tile in build.tiles if (error := build.stored(POINTS, tile).error)]


def points(out):
    return {path.stem: path.read_bytes() for path in City(out).table("points", "any").parent.glob("*.parquet")}


@pytest.mark.parametrize("has_ranges", [True, False])
def test_whichever_request_fails_no_tile_is_lost_and_the_next_run_mends_it(server, tmp_path, monkeypatch, has_ranges):
    server.has_ranges, url, first = has_ranges, f"{server.url}/", tmp_path / "first"
    assert not ingest(first, url)
    change(server)
    server.requests.clear()
    assert not ingest(shutil.copytree(first, tmp_path / "clean"), url)
    count, before, fresh = len(server.requests), points(first), points(tmp_path / "clean")
    assert sorted(fresh) == ["c0r0", "c1r0", "c3r0"]
    assert fresh["c0r0"] != before["c0r0"]
    for number, passing, lasting in zip(range(count), cycle(PASSING), cycle(LASTING[::-1] if has_ranges else LASTING)):
        for fault, failing in ((passing, [number]), (lasting, range(number, 1000))):
            out = shutil.copytree(first, tmp_path / f"{number}-{len(failing)}")
            server.requests.clear()
            server.fault = lambda each, _, fault=fault, failing=failing: fault if each in failing else None
            with monkeypatch.context() as patch:
                patch.setattr(web, "TIMEOUT_S", 0.2 if fault == "stall" else web.TIMEOUT_S)
                errors, kept = ingest(out, url), points(out)
            assert errors or kept == fresh, (number, fault)
            assert not errors or len(failing) > 1, (number, fault)
            assert all(server.url in error and "damaged" not in error for error in errors), (number, fault)
            assert all(kept.get(tile) in (before[tile], fresh[tile]) for tile in ("c0r0", "c1r0")), (number, fault)
            server.fail(None)
            assert (ingest(out, url), points(out)) == ([], fresh), (number, fault)


def watch(out):
    """Two looks, as the sensor takes them. Returns the error, if any."""
    try:
        Watch(City(out), Watch(City(out), {}, 0, 1).seen, 1, 1).take_in()
    except RoofwrightError as error:
        return str(error)


def test_whichever_request_fails_the_sensor_takes_in_nothing_that_is_wrong(server, tmp_path):
    city, url = City(tmp_path / "city"), f"{server.url}/"
    city.write_manifest(before := hamlet.plan(url))
    change(server)
    server.requests.clear()
    assert not watch(city.root)
    count, fresh = len(server.requests), hamlet.plan(url)
    assert city.read_manifest() == fresh != before
    for number, fault in zip(range(count), cycle(each for each in LASTING if each != "stall")):
        city.write_manifest(before)
        server.requests.clear()
        server.fault = lambda each, _, number=number, fault=fault: fault if each >= number else None
        error = watch(city.root)
        assert city.read_manifest() in ([before] if error else [before, fresh]), (number, fault)


def test_a_failed_listing_removes_nothing_from_the_command_line_or_the_sensor(server, site, monkeypatch, capsys):
    site.tiles, site.footprints = f"{server.url}/", None
    site.build()
    before, ticks = site.contents(), Ticks(site, monkeypatch)
    for fault, cause in (("reset", "reset"), (404, "404"), ("login", "listing is not whole")):
        server.fault = lambda _, path, fault=fault: fault if path == "/west/" else None
        assert site.run() == 2
        assert cause in capsys.readouterr().err
        assert not any(ticks.tick() for _ in range(2))
        assert cause in ticks.message
    server.fail(None)
    assert (site.contents(), list(site.states().values())) == (before, ["done"] * 3)
    change(server)
    ticks.settle_and_run()
    assert site.contents() == site.fresh()


@pytest.mark.parametrize("lacks", ["nothing", "has_tags", "has_head"])
def test_a_replaced_tile_is_noticed_and_no_other(server, lacks):
    setattr(server, lacks, False)
    server.link_prefix = "./"
    before = list_files(hamlet.recipe(server.url))
    grid.write_tile(server.root / "west", (0, 0), raised_m=1)
    after = list_files(hamlet.recipe(server.url))
    assert len(before) == len(after) == 3
    assert [url for url in after if after[url] != before[url]] == [f"{server.url}/west/c0r0.laz"]


@pytest.mark.parametrize(
    ("status", "words", "tries"),
    [(403, "is refused", 2), (404, "does not exist", 2), (429, "after 3 tries.*429", 3), (503, "3 tries.*503", 3)],
)
def test_a_refusal_is_named_and_only_passing_trouble_is_tried_again(server, status, words, tries):
    server.fail(status)
    with pytest.raises(RoofwrightError, match=words):
        hamlet.plan(f"{server.url}/west/c0r0.laz")
    assert len(server.requests) == tries


def test_retry_after_is_honoured_within_bounds(server, monkeypatch):
    url, waits = f"{server.url}/west/c0r0.laz", []
    monkeypatch.setattr(web.time, "sleep", waits.append)
    server.fault, server.fault_headers = lambda number, _: None if number else 429, {"Retry-After": "7"}
    assert web.version(url)[0] == (server.root / "west/c0r0.laz").stat().st_size
    server.fault, server.fault_headers = lambda *_: 503, {"Retry-After": "3600"}
    with pytest.raises(RoofwrightError, match="asks to wait 3,600 s"):
        web.version(url)
    assert waits == [7]


@pytest.mark.parametrize("has_head", [True, False])
def test_a_file_that_is_cut_off_without_a_sign_is_fetched_again(server, has_head):
    server.has_ranges, server.has_head = False, has_head
    server.fault = lambda number, _: None if number else "cut silently"
    with open_binary(f"{server.url}/west/c0r0.laz") as file:
        assert file.read() == (server.root / "west/c0r0.laz").read_bytes()


def test_the_proxy_variables_are_honoured(server, monkeypatch):
    """The second server stands for the proxy, and answers in the first one's place."""
    with serving(server.root) as proxy:
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", proxy.url)
        assert len(hamlet.plan(f"{server.url}/").tiles) == 3
    assert not server.requests
    assert all(path.startswith(server.url) for _, path in proxy.requests)


def test_a_refusal_that_came_back_through_dagster_ends_the_search_for_its_cause():
    refusal, wrapper = Forbidden("refused"), RuntimeError()
    refusal.__context__, wrapper.__cause__ = wrapper, refusal
    assert as_stop(refusal) is None
