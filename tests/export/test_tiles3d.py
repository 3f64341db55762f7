import os
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pyproj
import pytest

from roofwright.cli import main
from roofwright.export.property_table import identifiers
from roofwright.export.tiles3d import CHILDREN, _tree
from tests.support import odd_town as odd
from tests.support import town
from tests.support.browser import running, strict_page
from tests.support.tilesets import leaves, read_tileset

TILES = ("--format", "3dtiles")
GEOID_M = 43.5


def test_buildings_lie_where_they_belong_on_the_globe(any_city, tmp_path, capsys):
    city, units_m, epsg = any_city
    attributes, triangles = read_tileset(odd.export(city, tmp_path / "tiles", *TILES, "--height-offset", GEOID_M))
    assert sorted(triangles) == sorted(odd.PLANS)
    assert (attributes[odd.FAR]["status"], attributes[odd.QUOTED]["number"]) == ("no_points", "0")
    assert np.allclose(np.array(triangles[odd.FAR])[..., 2], town.GROUND_Z + GEOID_M, atol=0.1)
    assert not capsys.readouterr().err
    to_degrees, volumes = pyproj.Transformer.from_crs(epsg, 4326, always_xy=True), odd.column(city, "volume_m3")
    geocentric = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)
    for name, (x, y, z) in ((name, corners.T) for name, corners in odd.true_corners(city).items()):
        true = geocentric.transform(*to_degrees.transform(x / units_m[0], y / units_m[1]), z + GEOID_M)
        found = np.transpose(geocentric.transform(*np.transpose(triangles[name])))
        odd.assert_same_corners(found.reshape(-1, 3), np.transpose(true), within_m=1e-4)
        assert odd.volume(found[:, None]) == pytest.approx(volumes[name], rel=2e-3)  # a map's scale is not quite 1
    house = attributes[odd.ZEROS]
    assert (house["height_m"], house["postcode"]) == (pytest.approx(9, abs=0.1), "01234")
    assert (house["number"], house[odd.NOTE]) == (str(2**53 + 1), odd.COLUMNS[odd.NOTE][0])
    assert attributes[odd.QUOTED][odd.NOTE] is None


def test_heights_that_cannot_be_converted_are_said_to_be(city_in_feet, tmp_path, capsys):
    """The geoid's grid is no part of PROJ's wheel."""
    odd.export(city_in_feet, tmp_path / "tiles", *TILES)
    assert "--height-offset" in capsys.readouterr().err


def test_heights_go_through_the_geoid_where_proj_knows_it(city_without_crs, tmp_path, capsys):
    grid = tmp_path / "geoid.gtx"  # 2 × 2 cells over the Netherlands, all of one height
    grid.write_bytes(
        np.array([50, 3, 4, 5], ">f8").tobytes()
        + np.array([2, 2], ">i4").tobytes()
        + np.full(4, GEOID_M, ">f4").tobytes()
    )
    crs = f"+proj=sterea +lat_0=52.156 +lon_0=5.388 +x_0=155000 +y_0=463000 +datum=WGS84 +geoidgrids={grid} +vunits=m"
    _, triangles = read_tileset(odd.export(city_without_crs, tmp_path / "tiles", *TILES, "--crs", crs))
    assert np.min(triangles[odd.ZEROS], axis=(0, 1))[2] == pytest.approx(town.GROUND_Z + GEOID_M, abs=0.05)
    assert not capsys.readouterr().err


def test_a_city_without_a_crs_needs_one(city_without_crs, tmp_path, capsys):
    assert main(["export", str(city_without_crs), "--out", str(tmp_path / "tiles"), *TILES]) == 2
    assert "Pass --crs" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
    _, triangles = read_tileset(odd.export(city_without_crs, tmp_path / "tiles", *TILES, "--crs", "EPSG:28992"))
    assert triangles[odd.ZEROS][0][0, :2] == pytest.approx((4.367, 52.007), abs=0.002)  # in Delft


def test_many_tiles_make_a_shallow_tree():
    corners = np.mgrid[0:13, 0:9].reshape(2, -1).T.tolist()
    regions = [[x, y / 9, x + 1, (y + 1) / 9, -x, y] for x, y in corners]
    tiles = [{"boundingVolume": {"region": region}, "geometricError": 0, "content": region} for region in regions]
    root = _tree(tiles)
    assert len(root["children"]) == CHILDREN
    assert sorted(leaf["content"] for leaf in leaves(root)) == regions


def test_attribute_names_become_distinct_identifiers():
    assert identifiers(["a b", "a_b", "é", "ü", "1st", ""]) == ["a_b_", "a_b", "_", "__", "_1st", "___"]


CESIUM_PAGE = """
<body style="margin: 0"><div id="globe"></div><style>canvas { width: 400px; height: 300px; display: block }</style>
<script>CESIUM_BASE_URL = "cesium/"</script><script src="cesium/Cesium.js"></script>
"""
PICK_IN_CESIUM = """async ([longitude, latitude]) => {
  const bare = { globe: false, baseLayer: false, skyBox: false, skyAtmosphere: false, msaaSamples: 1 };
  const { scene, camera } = new Cesium.CesiumWidget("globe", { ...bare, useDefaultRenderLoop: false });
  const tileset = scene.primitives.add(await Cesium.Cesium3DTileset.fromUrl("tiles/tileset.json"));
  tileset.tileFailed.addEventListener(({ message }) => { throw new Error(message); });
  tileset.style = new Cesium.Cesium3DTileStyle({ color: "${height_m} > 8 ? color('white') : color('blue')" });
  camera.lookAt(Cesium.Cartesian3.fromDegrees(longitude, latitude, 8), new Cesium.HeadingPitchRange(0.5, -0.7, 60));
  for (let frame = 0; frame < 2000; frame++) {
    scene.initializeFrame();
    scene.render(Cesium.JulianDate.fromIso8601("2025-06-21T12:00Z"));
    const feature = tileset.tilesLoaded && scene.pick(new Cesium.Cartesian2(200, 150));
    if (feature) return Object.fromEntries(feature.getPropertyIds().map((id) => [id, feature.getProperty(id)]));
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}"""


@pytest.mark.skipif("ROOFWRIGHT_TEST_CESIUM" not in os.environ, reason="ROOFWRIGHT_TEST_CESIUM names no Build/Cesium")
def test_cesium_draws_and_picks_a_building(city, tmp_path, browser):
    odd.export(city, tmp_path / "tiles", *TILES, "--height-offset", 0)
    (tmp_path / "cesium").symlink_to(Path(os.environ["ROOFWRIGHT_TEST_CESIUM"]).resolve())
    (tmp_path / "index.html").write_text(CESIUM_PAGE)
    place = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(*odd.PLANS[odd.ZEROS].centroid.coords[0])
    files = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    with running(files), strict_page(browser, address := f"http://127.0.0.1:{files.server_port}/") as page:
        page.goto(address)
        picked = page.evaluate(PICK_IN_CESIUM, list(place))
        page.screenshot(path=tmp_path / "cesium.png")
    assert (picked["building_id"], picked["roof_type"], picked["postcode"]) == (odd.ZEROS, "gable", "01234")
    assert picked["height_m"] == pytest.approx(9, abs=0.1)
