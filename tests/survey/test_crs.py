import re
from dataclasses import replace

import laspy
import numpy as np
import pyproj
import pytest
import shapely
from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct, WktCoordinateSystemVlr

from roofwright.errors import RoofwrightError
from roofwright.io.footprint_file import FootprintFile
from roofwright.io.footprints import read_footprints
from roofwright.survey.inputs import plan_city
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, FOOT_M, SURVEY_FOOT_M, XYZ

FEW = np.array([[1000.0, 2000, 30], [1001, 2001, 31], [1002, 2002, 32], [1003, 2003, 33], [1004, 2004, 34]])


def geo_keys(keys):
    directory = GeoKeyDirectoryVlr()
    directory.geo_keys = [GeoKeyEntryStruct(key, 0, 1, value) for key, value in keys.items()]
    directory.geo_keys_header.number_of_keys = len(keys)
    return {"crs": None, "version": "1.2", "vlrs": [directory]}


def moved(xyz, crs):
    x, y = pyproj.Transformer.from_crs(28992, crs, always_xy=True).transform(xyz[:, 0], xyz[:, 1])
    return np.column_stack([x, y, xyz[:, 2]])


def write_degrees(path, xyz=XYZ, crs="EPSG:4326", step=1e-8):
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = [step, step, 0.001], [4, 52, 0]
    if crs:
        header.add_crs(pyproj.CRS(crs))
    cloud = laspy.LasData(header)
    cloud.xyz, cloud.classification = moved(xyz, 4326), CLASSES[: len(xyz)]
    cloud.write(path)
    return path


@pytest.mark.parametrize(
    ("stated", "given", "units_m"),
    [
        ({"crs": "EPSG:2994"}, {}, (FOOT_M, FOOT_M, FOOT_M)),
        ({"crs": "EPSG:2994+6360"}, {}, (FOOT_M, FOOT_M, SURVEY_FOOT_M)),
        ({"crs": "EPSG:2991+6360"}, {}, (1, 1, SURVEY_FOOT_M)),
        (geo_keys({3072: 2994, 4099: 9001}), {}, (FOOT_M, FOOT_M, 1)),
        (geo_keys({3072: 2991, 4096: 6360}), {}, (1, 1, SURVEY_FOOT_M)),
        (geo_keys({3072: 26995, 3076: 9003}), {}, (SURVEY_FOOT_M,) * 3),
        (geo_keys({1024: 1, 2048: 4269, 3072: 32767, 3076: 9003}), {}, (SURVEY_FOOT_M,) * 3),
        ({"crs": None}, {"crs": "EPSG:2263"}, (SURVEY_FOOT_M,) * 3),
        ({"crs": None}, {"units_m": (FOOT_M, FOOT_M)}, (FOOT_M,) * 3),
        ({"crs": None}, {"crs": "EPSG:7415", "units_m": (SURVEY_FOOT_M, 1.0)}, (SURVEY_FOOT_M, SURVEY_FOOT_M, 1)),
        ({"crs": "EPSG:7415"}, {"units_m": (1.0, FOOT_M)}, (1, 1, FOOT_M)),
    ],
)
def test_points_come_in_metres(tmp_path, stated, given, units_m):
    path = town.write_las(tmp_path / "a.las", FEW, [2] * 5, **stated)
    np.testing.assert_allclose(hamlet.read(path, **given)[0].xyz, FEW * units_m, rtol=0, atol=6e-5)
    reference = hamlet.plan(path, **given).reference
    assert reference.units_m == pytest.approx(units_m, rel=1e-9)
    if reference.crs:  # which must not claim other units than the results have
        stated_m = [axis.unit_conversion_factor for axis in reference.crs.axis_info]
        assert stated_m == pytest.approx(units_m[: len(stated_m)], rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "codes", "height_unit_m"),
    [
        ({3072: 28992, 4096: 5709}, [28992, 5709], 1),
        ({3072: 2193, 4096: 7839, 4099: 9001}, [2193, 7839], 1),
        ({3072: 2263, 4096: 5703, 4099: 9003}, [2263, 6360], SURVEY_FOOT_M),  # the code for metres, beside feet
        ({3072: 2263, 4096: 5103}, [2263, 6360], SURVEY_FOOT_M),  # the code of the datum
        ({3072: 26918, 4096: 32767, 4098: 5103}, [26918, 5703], 1),
        ({3072: 32118, 3076: 9003, 4096: 6360}, [2263, 6360], SURVEY_FOOT_M),
        ({3072: 28992, 4096: 5709, 4099: 9002}, [], FOOT_M),  # EPSG has no NAP in feet
        ({3072: 28992, 4096: 5030}, [], 1),  # heights above the ellipsoid
    ],
)
def test_the_vertical_crs_of_geotiff_keys_is_kept(tmp_path, keys, codes, height_unit_m):
    reference = hamlet.plan(town.write_las(tmp_path / "a.las", FEW, [2] * 5, **geo_keys(keys))).reference
    assert [part.to_epsg() for part in reference.crs.sub_crs_list] == codes
    assert reference.units_m[2] == pytest.approx(height_unit_m, rel=1e-9)
    assert reference.epsg == (pyproj.CRS("EPSG:{}+{}".format(*codes)).to_epsg() or codes[0] if codes else keys[3072])


def test_a_city_of_an_earlier_format_gains_the_vertical_crs_that_its_headers_missed(tmp_path):
    town.write_las(tmp_path / "a.las", XYZ, CLASSES, **geo_keys({3072: 28992, 4096: 5709}))
    fresh = hamlet.plan(tmp_path)
    header = replace(fresh.tiles["a"].header, wkt=pyproj.CRS(28992).to_wkt())
    assert (
        plan_city(fresh.recipe, replace(fresh, tiles={"a": replace(fresh.tiles["a"], header=header)}, format_version=3))
        == fresh
    )


def test_keys_serve_where_the_wkt_is_broken_and_agree_with_another_wording(tmp_path):
    keys = geo_keys({3072: 2193})
    keys["vlrs"].append(WktCoordinateSystemVlr('PROJCS["cut sh'))
    town.write_las(tmp_path / "keys.las", FEW, [2] * 5, **keys)
    assert hamlet.plan(tmp_path).reference.epsg == 2193
    east_first = re.sub(r",AXIS\[[^\]]*\]", "", pyproj.CRS(2193).to_wkt("WKT1_GDAL"))
    town.write_las(tmp_path / "wkt.las", FEW, [2] * 5, None, vlrs=[WktCoordinateSystemVlr(east_first)])
    assert hamlet.plan(tmp_path).reference.epsg == 2193


def test_delft_in_feet_gives_the_same_buildings_in_its_own_units(real_data, tmp_path):
    site, units_m = real_data / "tiles/nl-delft-centre", np.array([SURVEY_FOOT_M, SURVEY_FOOT_M, FOOT_M])
    given, _ = read_footprints(FootprintFile(str(site / "footprints.gpkg")), hamlet.plan(site).reference, [])
    chosen = np.argsort(shapely.distance(given.outlines, given.outlines[0]))[:25]
    outlines, ids = given.outlines[chosen], [given.ids[index] for index in chosen]
    clouds = [laspy.read(path) for path in sorted(site.glob("*.laz"))]
    xyz, classes = np.vstack([each.xyz for each in clouds]), np.concatenate([each.classification for each in clouds])
    near = shapely.intersects_xy(shapely.box(*shapely.total_bounds(outlines)).buffer(20), xyz[:, 0], xyz[:, 1])
    rows = {}
    for name, units in (("metres", np.ones(3)), ("feet", units_m)):
        header = laspy.LasHeader(version="1.2", point_format=1)
        header.scales, header.offsets = [1e-4] * 3, np.floor(xyz.min(axis=0) / units)
        header.vlrs.extend(geo_keys({3076: 9003, 4099: 9002})["vlrs"] if name == "feet" else [])
        cloud = laspy.LasData(header)
        cloud.xyz, cloud.classification = xyz[near] / units, classes[near]
        cloud.write(tmp_path / f"{name}.las")
        scaled = shapely.transform(outlines, lambda xy, units=units: xy / units[0])
        with pytest.warns(UserWarning, match="crs"):
            footprints = town.write_footprints(tmp_path / f"{name}.gpkg", scaled, None, id=ids)
        town.build_town(tmp_path / name, tmp_path / f"{name}.las", footprints, method="planes")
        columns = "point_count, volume_m3, height_m, footprint_area_m2, rmse_m"
        rows[name] = town.query(tmp_path / name, f"SELECT {columns} FROM buildings ORDER BY building_id")
    assert len(rows["feet"]) == 25
    # Rounding to another grid can move a floor by a few centimetres.
    np.testing.assert_allclose(rows["feet"], rows["metres"], rtol=1e-2, atol=0.005)
    feet, metres = (town.exported(tmp_path / name)[0]["metadata"]["geographicalExtent"] for name in ("feet", "metres"))
    np.testing.assert_allclose(np.reshape(feet, (2, 3)) * units_m, np.reshape(metres, (2, 3)), rtol=0, atol=2e-3)


def test_a_cloud_in_degrees_is_projected_to_its_utm_zone(tmp_path, out, caplog):
    footprints = hamlet.write_footprints(tmp_path / "f.gpkg")
    build = town.build_town(out, write_degrees(tmp_path / "a.laz"), footprints, method="planes")
    assert build.manifest.reference.epsg == 32631
    assert "a.laz are in degrees, and are projected to EPSG:32631" in caplog.text
    assert "assuming the metre" in caplog.text
    volumes = [volume for (volume,) in town.query(out, "SELECT volume_m3 FROM buildings")]
    assert volumes == pytest.approx([12 * 8 * 7] * 3, rel=0.01)


@pytest.mark.parametrize(
    ("stated", "given"),
    [
        ("EPSG:4326", {"target_crs": "EPSG:28992"}),
        ("EPSG:4326", {"crs": "EPSG:28992"}),
        (None, {"crs": "EPSG:4326", "target_crs": "EPSG:28992"}),
    ],
)
def test_a_cloud_in_degrees_is_projected_as_asked(tmp_path, stated, given):
    cloud, _ = hamlet.read(write_degrees(tmp_path / "a.laz", crs=stated), **given)
    np.testing.assert_allclose(cloud.xyz, XYZ, rtol=0, atol=0.003)


def test_a_cloud_in_degrees_that_does_not_say_so_takes_the_crs_of_its_footprints(tmp_path):
    shapes = shapely.transform(hamlet.PLANS, lambda xy: moved(np.pad(xy, ((0, 0), (0, 1))), 4326)[:, :2])
    footprints = hamlet.write_footprints(tmp_path / "f.geojson", shapes, "EPSG:4326")
    cloud, _ = hamlet.read(write_degrees(tmp_path / "a.laz", crs=None), footprints=footprints, target_crs="EPSG:28992")
    np.testing.assert_allclose(cloud.xyz, XYZ, rtol=0, atol=0.003)


def test_degrees_that_are_unstated_coarse_or_false_are_refused(tmp_path):
    with pytest.raises(RoofwrightError, match=r"bare\.laz.*seem to be in degrees.*--crs EPSG:4326"):
        hamlet.plan(write_degrees(tmp_path / "bare.laz", crs=None))
    with pytest.raises(RoofwrightError, match=r"metres\.laz.*states EPSG:25831, but.*in degrees.*--crs EPSG:4326"):
        hamlet.plan(write_degrees(tmp_path / "metres.laz", crs="EPSG:25831"))
    assert hamlet.plan(tmp_path / "metres.laz", crs="EPSG:4326").reference.epsg == 32631
    with pytest.raises(RoofwrightError, match=r"coarse\.laz.*rounded to 0.0001 degrees"):
        hamlet.plan(write_degrees(tmp_path / "coarse.laz", step=1e-4))
    with pytest.raises(RoofwrightError, match=r"false\.laz.*not a map projection.*--crs"):
        hamlet.plan(hamlet.write(tmp_path / "false.laz", "EPSG:4326"))
    assert np.array_equal(hamlet.read(tmp_path / "false.laz", crs=town.CRS)[0].xyz, XYZ)


def test_tiles_in_different_crss_are_refused_with_the_list_or_brought_into_one(tmp_path, out):
    is_west = XYZ[:, 0] < town.ORIGIN[0] + 30
    town.write_las(tmp_path / "in/west.laz", XYZ[is_west], CLASSES[is_west])
    east = moved(XYZ[~is_west], 25831) / (1, 1, SURVEY_FOOT_M)
    town.write_las(tmp_path / "in/east.laz", east, CLASSES[~is_west], "EPSG:25831+6360")
    with pytest.raises(RoofwrightError, match=r"(?=.*EPSG:7415[^;]*west\.laz)(?=.*25831[^;]*east\.laz).*--target-crs"):
        hamlet.plan(tmp_path / "in")
    footprints = hamlet.write_footprints(tmp_path / "f.gpkg")
    found = hamlet.buildings(hamlet.cut(out, tmp_path / "in", footprints=footprints, target_crs=town.CRS))
    roofs = np.vstack([points for *_, points in found.values()])
    np.testing.assert_allclose(np.sort(roofs, axis=0), np.sort(XYZ[CLASSES == 6], axis=0), rtol=0, atol=0.003)


def test_a_tile_that_cannot_be_placed_among_the_others_fails_alone(tmp_path, caplog):
    for name, crs in {"dutch": town.CRS, "french": "EPSG:2154+5720", "bare": None}.items():
        hamlet.write(tmp_path / f"{name}.las", crs)
    (error,) = hamlet.errors(hamlet.plan(tmp_path, target_crs=town.CRS)).values()
    assert "bare.las cannot be used: it states no CRS" in error
    assert "Heights count from different datums" in caplog.text


def test_tiles_without_a_crs_get_one_warning_between_them_on_every_run(tmp_path, caplog):
    first = hamlet.plan(town.write_tiles(tmp_path, (XYZ, CLASSES), width_m=20, crs=None))
    assert first.reference.epsg is None
    assert plan_city(first.recipe, first) == first
    assert ["--crs" in message and "--units" in message for message in caplog.messages] == [True, True]
    caplog.clear()
    assert hamlet.plan(tmp_path, crs="EPSG:7415").reference.epsg == 7415
    assert hamlet.plan(tmp_path, units_m=(1.0, 1.0)).reference.wkt is None
    assert not caplog.messages


def test_heights_of_no_stated_unit_beside_feet_are_a_guess_that_is_told(tmp_path, caplog):
    hamlet.plan(hamlet.write(tmp_path / "a.las", "EPSG:2994+6360"))
    hamlet.plan(hamlet.write(tmp_path / "b.las", "EPSG:2994"), units_m=(FOOT_M, FOOT_M))
    assert not caplog.messages
    hamlet.plan(tmp_path / "b.las")
    assert "No unit for heights in b.las" in caplog.text


def test_the_fullest_of_agreeing_crss_is_the_citys(tmp_path, caplog):
    for name, crs in {"a": None, "b": "EPSG:28992", "c": "EPSG:7415"}.items():
        hamlet.write(tmp_path / f"{name}.las", crs)
    assert hamlet.plan(tmp_path).reference.epsg == 7415
    assert "a.las: assuming EPSG:7415" in caplog.text


def test_a_projection_that_stretches_lengths_is_reported(tmp_path, caplog):
    path = town.write_las(tmp_path / "web.las", moved(XYZ, 3857), CLASSES, "EPSG:3857")
    hamlet.plan(path)
    assert "1.62 times as long" in caplog.text
    assert "--target-crs EPSG:32631" in caplog.text
    np.testing.assert_allclose(hamlet.read(path, target_crs=town.CRS)[0].xyz, XYZ, rtol=0, atol=0.003)
