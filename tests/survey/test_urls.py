"""Inputs by URL, from an S3 server and a web server that the tests start on loopback."""

import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pytest
from fsspec.registry import known_implementations

from roofwright.errors import RoofwrightError
from roofwright.io.locations import PEEK_BYTES
from roofwright.survey import cells
from roofwright.survey.inputs import list_files
from tests.support import hamlet, rasters, town
from tests.support.hamlet import CLASSES, XYZ

LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def s3():
    """A file system on an empty bucket, `survey`. No real account or metadata service is consulted."""
    s3fs, servers = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        settings = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "DEFAULT_REGION": "us-east-1"}
        settings |= {"EC2_METADATA_DISABLED": "true", "CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setenv("no_proxy", LOOPBACK)
        server = servers.ThreadedMotoServer(LOOPBACK, 0, verbose=False)
        server.start()
        endpoint = f"http://{LOOPBACK}:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        system = s3fs.S3FileSystem(skip_instance_cache=True)
        system.mkdir("survey")
        yield system
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


def upload(s3, folder, prefix):
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        s3.pipe(f"survey/{prefix}/{path.relative_to(folder).as_posix()}", path.read_bytes())
    return f"s3://survey/{prefix}"


def test_a_folder_and_footprints_on_s3_give_the_same_buildings_and_only_changes_are_fetched(s3, tmp_path, out):
    folder = town.write_tiles(tmp_path / "in/l'été 2024", (XYZ, CLASSES), width_m=30).parent
    (folder / "readme.txt").write_text("Flown in May.")
    footprints = hamlet.write_footprints(folder / "f.shp")
    url = upload(s3, folder, "town")
    s3.pipe("survey/town-2/other.laz", b"of another folder")
    build = hamlet.cut(out, url, footprints=f"{url}/f.shp")
    assert [source.path for source in build.manifest.tiles.values()] == [f"{url}/l'été 2024/t{n}.laz" for n in (0, 1)]
    assert hamlet.buildings(build) == hamlet.buildings(hamlet.cut(tmp_path / "local", folder, footprints=footprints))
    assert not any(hamlet.cut(out, url, footprints=f"{url}/f.shp").made.values())
    is_east = XYZ[:, 0] >= town.ORIGIN[0] + 30
    town.write_las(tmp_path / "new/l'été 2024/t1.laz", XYZ[is_east] + (0, 0, 0.01), CLASSES[is_east])
    upload(s3, tmp_path / "new", "town")
    assert hamlet.cut(out, url, footprints=f"{url}/f.shp").made["points"] == {"t1"}


@pytest.mark.parametrize("name", ["a.laz", "a.csv"])
def test_one_large_file_on_s3_is_cut_into_cells(s3, tmp_path, out, clean, monkeypatch, name):
    monkeypatch.setattr(cells, "MOST_TILE_POINTS", 6000)
    monkeypatch.setattr(cells, "CELL_POINTS", 4000)
    hamlet.write(tmp_path / "in/a.laz")
    np.savetxt(tmp_path / "in/a.csv", np.column_stack([XYZ, CLASSES]), "%.3f", ",", header="x,y,z,class")
    build = hamlet.cut(out, f"{upload(s3, tmp_path / 'in', 'large')}/{name}")
    assert (build.tiles, hamlet.buildings(build)) == (["a~1", "a~2"], clean)


def test_a_virtual_raster_on_s3_reads_its_source_there(s3, tmp_path):
    rasters.write(tmp_path / "in/parts/a.tif")
    (tmp_path / "in/all.vrt").write_text(rasters.as_vrt("parts/a.tif"))
    assert np.array_equal(hamlet.in_order(hamlet.read(upload(s3, tmp_path / "in", "dsm"))[0].xyz), rasters.POINTS)


def test_what_is_missing_or_broken_on_s3_is_named(s3, tmp_path, tile):
    s3.pipe({"survey/mixed/good.laz": tile.read_bytes(), "survey/mixed/half.laz": tile.read_bytes()[:-900]})
    (error,) = hamlet.errors(hamlet.plan("s3://survey/mixed/")).values()
    assert error.startswith("s3://survey/mixed/half.laz is cut short")
    for url in ("s3://survey/absent", "s3://survey/absent.laz", "s3://no-such-bucket/tiles"):
        with pytest.raises(RoofwrightError, match=f"{url} (does not exist|cannot be reached)"):
            list_files(hamlet.recipe(url))
    with pytest.raises(RoofwrightError, match=r"absent\.gpkg does not exist"):
        hamlet.plan(tile, footprints="s3://survey/absent.gpkg")


def test_a_run_on_workers_reads_from_s3(s3, tmp_path, tile, out):
    s3.pipe("survey/run/tile.laz", tile.read_bytes())
    done = hamlet.roofwright("run", "s3://survey/run", "--out", out, "--workers", "2", "--method", "planes")
    assert done.returncode == 0, done.stderr
    assert town.query(out, "SELECT source, ok_count FROM tiles") == [("s3://survey/run/tile.laz", 3)]


def test_a_web_server_without_ranges_serves_a_file_or_a_folder(tmp_path, out, clean, monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    monkeypatch.setattr(SimpleHTTPRequestHandler, "log_message", lambda *_: None)
    xyz, classes = town.scan(hamlet.HOUSES)
    assert town.write_las(tmp_path / "www/tiles/a b.laz", xyz, classes).stat().st_size > 3 * PEEK_BYTES
    with ThreadingHTTPServer((LOOPBACK, 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "www")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://{LOOPBACK}:{server.server_port}/tiles"
        try:
            for given in (f"{url}/a%20b.laz?key=1", url):
                build = hamlet.cut(out, given)
                assert (build.tiles, hamlet.buildings(build)) == (["a_b"], clean)
        finally:
            server.shutdown()


def test_tiles_in_a_zip_file_are_read_where_they_lie(tmp_path, out, clean):
    archive = shutil.make_archive(tmp_path / "delivery", "zip", hamlet.write(tmp_path / "in/north/a.laz").parents[1])
    assert hamlet.buildings(hamlet.cut(out, f"zip://::{archive}")) == clean


def test_a_store_whose_package_is_missing_says_what_to_install(monkeypatch):
    monkeypatch.setitem(known_implementations, "gs", {"class": "absent.Store", "err": "Install gcsfs"})
    with pytest.raises(RoofwrightError, match=r"gs://b/tiles needs.*pip install gcsfs"):
        hamlet.plan("gs://b/tiles")
    with pytest.raises(RoofwrightError, match=r"nonesuch://tiles cannot be reached.*Protocol not known"):
        hamlet.plan("nonesuch://tiles")
