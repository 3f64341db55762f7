"""Rasters of heights as tiles, and as the terrain."""

import shutil
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio

from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import BUILDING, GROUND
from roofwright.io import raster, web
from roofwright.io.streams import Outage
from roofwright.stages.arrivals import Watch, read_arrival
from roofwright.store.city import City
from roofwright.survey import cells
from roofwright.survey.inputs import list_files, plan_city
from roofwright.survey.reading import reading_of
from tests.support import hamlet, town
from tests.support.hamlet import FOOT_M, SURVEY_FOOT_M
from tests.support.rasters import NORTH, POINTS, SURFACE, WEST, as_grid, as_vrt, placed, write
from tests.support.web import LOOPBACK, serving

FILLED = np.nan_to_num(SURFACE, nan=-9999)
CENTIMETRES = np.nan_to_num(SURFACE * 100, nan=7).astype(np.int16)
LEVEL = np.full((10, 20), town.GROUND_Z)


def points(path, **options):
    return hamlet.in_order(hamlet.read(path, **options)[0].xyz)


def text(path, content, encoding="ascii"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode(encoding))
    return path


def mosaic(folder):
    write(folder / "parts/l'ouest %20.tif", FILLED[:, :60], None)
    text(folder / "east.asc", as_grid(SURFACE[:, 60:]))
    return text(folder / "all.vrt", as_vrt("parts/l'ouest %20.tif", "east.asc"))


def with_world_file(path):
    text(path.with_suffix(".tfw"), f"0.5\n0\n0\n-0.5\n{WEST + 0.25}\n{NORTH - 0.25}\n")
    text(path.with_name(f"{path.name}.aux.xml"), f"<PAMDataset><SRS>{town.CRS}</SRS></PAMDataset>")
    return write(path, crs=None, transform=rasterio.Affine.identity())


def with_prj(path, content, encoding="ascii"):
    text(path.with_suffix(".prj"), pyproj.CRS("EPSG:28992").to_wkt("WKT1_ESRI"))
    return text(path, content, encoding)


def masked(path):
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(write(path, np.nan_to_num(SURFACE, nan=3)), "r+") as dataset,
    ):
        dataset.write_mask(~np.isnan(SURFACE))
    return path


FORMS = {
    "nan.tif": write,
    "cog.TIF": lambda path: write(path, FILLED.astype("f4"), driver="COG", nodata=-9999, blocksize=128),
    "unstated no-data.tiff": lambda path: write(path, FILLED, tiled=True, blockxsize=16, blockysize=16),
    "scaled.tif": lambda path: write(path, CENTIMETRES - 500, nodata=-493, band={"scales": [0.01], "offsets": [5]}),
    "centimetres.tif": lambda path: write(path, CENTIMETRES, nodata=7, band={"units": ["cm"]}),
    "feet.tif": lambda path: write(path, SURFACE / FOOT_M, "EPSG:28992", band={"units": ["ft"]}),
    "point.tif": lambda path: write(path, tags={"AREA_OR_POINT": "Point"}),
    "turned.tif": lambda path: write(path, SURFACE.T, transform=rasterio.Affine(0, 0.5, WEST, -0.5, 0, NORTH)),
    "bands.tif": lambda path: write(path, np.stack([SURFACE - 1, SURFACE]), band={"descriptions": ["min", "max"]}),
    "masked.tif": masked,
    "world.tif": with_world_file,
    "download": write,
    "grid.asc": lambda path: with_prj(path, as_grid()),
    "centres.txt": lambda path: with_prj(path, as_grid(corner=f"XLLCENTER {WEST + 0.25}\nYLLCENTER 447000.25")),
    "windows.asc": lambda path: with_prj(path, as_grid().replace(".", ",").replace("\n", "\r\n"), "utf-16"),
    "all.vrt": lambda path: mosaic(path.parent),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_a_raster_gives_the_centres_of_its_cells(tmp_path, monkeypatch, name):
    monkeypatch.setattr(raster, "CHUNK_POINTS", 2000)
    monkeypatch.setattr(raster, "WINDOW_CELLS", 50)
    path = FORMS[name](tmp_path / "l'été %20" / name)
    assert np.array_equal(points(path), POINTS)
    assert hamlet.plan(path).reference.epsg == (28992 if name.endswith(("feet.tif", ".asc", ".txt")) else 7415)


def test_a_raster_in_feet_keeps_both_its_units(tmp_path):
    path = write(
        tmp_path / "a.tif", SURFACE / SURVEY_FOOT_M, "EPSG:2994+6360", placed(*np.divide([WEST, NORTH, 0.5], FOOT_M))
    )
    assert hamlet.plan(path).reference.units_m == pytest.approx((FOOT_M, FOOT_M, SURVEY_FOOT_M), rel=1e-9)
    assert np.array_equal(points(path), POINTS)


@pytest.mark.parametrize("name", ["all.vrt", "world.tif", "grid.asc"])
def test_a_raster_is_the_same_in_a_folder_a_zip_file_and_on_a_server(tmp_path, monkeypatch, name):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    monkeypatch.setattr(web, "WAITS_S", ())
    folder = FORMS[name](tmp_path / "in" / name).parent
    archive = shutil.make_archive(tmp_path / "delivery", "zip", folder)
    with serving(tmp_path) as server:
        for given in (folder, archive, f"{server.url}/in/", f"{server.url}/delivery.zip", f"{server.url}/in/{name}"):
            assert np.array_equal(points(given), POINTS)
        server.requests.clear()
        list(raster.read_chunks(url := f"{server.url}/in/{name}"))
        for failing in range(len(server.requests)):
            server.requests.clear()
            server.fault = lambda number, _, failing=failing: 503 if number == failing else None
            with pytest.raises(Outage, match="503"):
                list(raster.read_chunks(url))


def test_a_raster_changes_with_its_sources_and_side_files(tmp_path):
    recipe = hamlet.recipe(mosaic(tmp_path))
    stamps = [list_files(recipe)]
    text(tmp_path / "east.asc", as_grid(SURFACE[:, 60:] + 10))
    stamps.append(list_files(recipe))
    with_prj(tmp_path / "east.other", "")
    assert stamps[0] != stamps[1] != list_files(recipe)


def test_a_virtual_raster_reaches_no_other_server_and_nothing_outside_its_zip_file(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    outside, path = write(tmp_path / "outside.tif"), tmp_path / "in/a.vrt"
    with serving(tmp_path) as own, serving(tmp_path) as other:
        url = f"{other.url}/outside.tif"
        text(tmp_path / "in/hidden.tif", as_vrt(f"/vsicurl/{url}"))
        text(tmp_path / "in/inner.vrt", as_vrt(url))
        for source in (
            url,
            f"/vsicurl/{url}",
            f"/vsizip//vsicurl/{url}",
            f"WMS:{url}",
            "hidden.tif",
            "inner.vrt",
            "a.vrt",
        ):
            text(path, as_vrt(source))
            for given in (path, f"{own.url}/in/a.vrt"):
                with pytest.raises(
                    RoofwrightError, match=r"lies outside|neither a GeoTIFF|does not exist|names itself"
                ):
                    hamlet.read(given)
        text(path, as_vrt("../outside.tif").replace(town.CRS, url))
        assert np.array_equal(points(path), POINTS)
        assert not other.requests
    for source in ("../outside.tif", "b/../../outside.tif", outside, "..\\outside.tif"):
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.writestr("a.vrt", as_vrt(source))
        with pytest.raises(RoofwrightError, match="lies outside its zip file"):
            hamlet.read(tmp_path / "a.zip")


NOISE = np.random.default_rng(0).integers(0, 4000, SURFACE.shape)
REFUSED = {
    "ortho.tif": (lambda path: write(path, np.stack([NOISE.astype("u2")] * 3)), "is a picture.*3 bands"),
    "hillshade.tif": (lambda path: write(path, NOISE.astype("u1")), "is a picture.*shades of grey"),
    "pan.tif": (lambda path: write(path, NOISE.astype("u2")), "is a picture, or"),
    "photo.png": (lambda path: text(path, "PNG"), "is a picture"),
    "nowhere.tif": (lambda path: write(path, crs=None, transform=rasterio.Affine.identity()), "does not say where"),
    "short.tif": (lambda path: path.write_bytes(write(path).read_bytes()[:20_000]), "is cut short"),
    "short.asc": (lambda path: text(path, as_grid()[:9000]), "is cut short"),
    "sheared.asc": (lambda path: text(path, as_grid().replace("ncols 120", "ncols 119")), "is too long"),
    "word.asc": (lambda path: text(path, as_grid().replace(" 7.25 ", " n/a ", 1)), "line 33 holds 'n/a'"),
    "raw.vrt": (lambda path: text(path, as_vrt(band='subClass="VRTRawRasterBand"')), "does more than crop"),
    "dsm.img": (lambda path: text(path, "EHFA"), "is a kind of raster.*gdal_translate"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_whole_height_model_is_refused_by_name(tmp_path, name):
    make, words = REFUSED[name]
    make(tmp_path / name)
    with pytest.raises(RoofwrightError, match=f"{name}:? {words}"):
        hamlet.read(tmp_path / name)


def test_of_a_delivery_only_the_surface_is_a_tile(tmp_path, caplog):
    REFUSED["ortho.tif"][0](tmp_path / "ortho.tif")
    with pytest.raises(RoofwrightError, match=r"ortho\.tif is a picture"):
        hamlet.plan(tmp_path)
    for name in ("DSM/a.tif", "DTM/a.tif", "a_nDSM.tif"):
        write(tmp_path / name)
    first = hamlet.plan(tmp_path)
    assert [each.path for each in first.tiles.values()] == [str(tmp_path / "DSM/a.tif")]
    assert "not height models: ortho.tif" in caplog.text
    assert "other models of the same place: a.tif, a_nDSM.tif" in caplog.text
    write(tmp_path / "m.tif")
    assert len(hamlet.plan(tmp_path).tiles) == 2
    assert "cover the same place" in caplog.text
    assert hamlet.plan(tmp_path, terrain=str(tmp_path / "m.tif")).tiles == first.tiles
    cloud = hamlet.write(tmp_path / "points.laz")
    second = plan_city(first.recipe, first)
    assert list(second.tiles) == ["points"]
    cloud.unlink()
    assert len(plan_city(first.recipe, second).tiles) == 2


def test_fine_cells_are_thinned_alike_in_any_tiling(tmp_path):
    fine = np.random.default_rng(0).random((40, 61))
    parts = [
        write(tmp_path / f"{start}-{end}.tif", fine[:, start:end], transform=placed(WEST + 0.05 * start, NORTH, 0.05))
        for start, end in ((0, 61), (0, 23), (23, 61))
    ]
    whole, *halves = map(points, parts)
    assert len(whole) == 8 * 13
    assert np.array_equal(whole, hamlet.in_order(np.vstack(halves)))


def test_a_large_raster_and_heights_above_the_ground_give_the_same_buildings(tmp_path, monkeypatch):
    options = {"footprints": hamlet.write_footprints(tmp_path / "f.gpkg")}
    monkeypatch.setattr(cells, "MOST_TILE_POINTS", 6000)
    monkeypatch.setattr(cells, "CELL_POINTS", 4000)
    for level in (0, town.GROUND_Z):
        path = write(tmp_path / "ndsm.tif", SURFACE - town.GROUND_Z + level, nodata=0)
        build = hamlet.cut(tmp_path / f"{level}", path, **options)
        assert build.tiles == ["ndsm~1", "ndsm~2"]
        for _, ground_z, roof in hamlet.buildings(build).values():
            assert (ground_z, len(roof)) == (pytest.approx(level, abs=1e-6), pytest.approx(12 * 8 * 4, abs=10))


TERRAINS = {
    "coarse.tif": lambda path: write(path, LEVEL, transform=placed(cell=3)),
    "no CRS.asc": lambda path: text(path, as_grid(np.ones_like(SURFACE))),
    "degrees.tif": lambda path: write(
        path, LEVEL / FOOT_M, "EPSG:4326", placed(4.3, 52.05, 0.01), band={"units": ["ft"]}
    ),
    "folder": lambda path: [
        write(path / f"{x}.tif", LEVEL[:, :10], transform=placed(WEST + x, cell=3)) for x in (0, 30)
    ],
}


@pytest.mark.parametrize("name", TERRAINS)
def test_the_cells_on_a_terrain_model_are_ground(tmp_path, name):
    TERRAINS[name](tmp_path / name)
    cloud, count = hamlet.read(write(tmp_path / "dsm.tif"), terrain=str(tmp_path / name))
    assert np.array_equal(cloud.classes == GROUND, cloud.xyz[:, 2] == town.GROUND_Z)
    assert not count.warning


def test_a_terrain_model_leaves_a_surveys_own_classes_unless_they_are_ignored(tmp_path):
    tile = town.write_las(tmp_path / "a.laz", hamlet.XYZ, np.full(len(hamlet.XYZ), BUILDING))
    terrain = str(TERRAINS["coarse.tif"](tmp_path / "dtm.tif"))
    assert GROUND not in hamlet.read(tile, terrain=terrain)[0].classes
    classes = hamlet.read(tile, terrain=terrain, ignore_classes=True)[0].classes
    assert np.array_equal(classes, np.where(hamlet.CLASSES == GROUND, GROUND, 1))


def test_a_terrain_model_is_stored_and_a_new_one_is_noticed(tmp_path, out):
    options = {"terrain": str(write(tmp_path / "dtm.tif", LEVEL, transform=placed(cell=3)))}
    first = hamlet.plan(write(tmp_path / "dsm.tif"), **options)
    City(out).write_manifest(first)
    assert City(out).read_manifest() == first == plan_city(first.recipe, first)
    write(tmp_path / "dtm.tif", LEVEL.astype("f4"), transform=placed(cell=3))
    Watch(City(out), Watch(City(out), {}, 0, 1).seen, 1, 1).take_in()
    second = City(out).read_manifest()
    assert read_arrival(City(out)).tiles == ["dsm"]
    assert reading_of(first, first.tiles["dsm"]) != reading_of(second, second.tiles["dsm"])


def test_a_terrain_model_that_does_not_fit_is_named(tmp_path, tile):
    surface, terrain = write(tmp_path / "dsm.tif"), tmp_path / "dtm.tif"
    write(terrain, LEVEL - 40, transform=placed(cell=3))
    assert "only 0.0% of its points lie on the terrain" in hamlet.read(surface, terrain=str(terrain))[1].warning
    for given, words in (
        (write(terrain, LEVEL + 40, transform=placed(cell=3)), "100% of its points lie over 1 m below"),
        (write(tmp_path / "far.tif", transform=placed(WEST + 5000)), "under none of the tiles"),
        (surface, "both a tile and the terrain"),
        (tile, "holds no raster"),
    ):
        with pytest.raises(RoofwrightError, match=words):
            hamlet.read(surface, terrain=str(given))
