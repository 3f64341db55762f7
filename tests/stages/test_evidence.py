import numpy as np
import pytest
import shapely

from roofwright.geometry.cloud import BUILDING
from roofwright.stages.notices import notices
from tests.support import hamlet, town


def test_the_class_of_a_roof_outside_the_building_class_is_named(tmp_path, out):
    is_moved = (hamlet.CLASSES == BUILDING) & (hamlet.XYZ[:, 0] > town.ORIGIN[0] + 40)
    tile = town.write_las(tmp_path / "tile.laz", hamlet.XYZ, np.where(is_moved, 26, hamlet.CLASSES))
    build = hamlet.cut(out, tile, footprints=hamlet.write_footprints(tmp_path / "footprints.gpkg"))
    (warning,) = notices(build)
    assert "In 1 of the footprints" in warning
    assert "class 26" in warning
    assert len(hamlet.buildings(build)["east"][2]) > 0.9 * is_moved.sum()


def test_a_yard_is_left_out_until_footprints_are_to_stay_whole(tmp_path, tile, out):
    plot = town.plan((6, 10, 18, 26))
    footprints = hamlet.write_footprints(tmp_path / "footprints.gpkg", [plot], id=["west"])
    for whole, area_m2 in ((False, 96), (True, 192)):
        build = hamlet.cut(out, tile, footprints=footprints, whole_footprints=whole)
        assert shapely.from_wkt(hamlet.buildings(build)["west"][0]).area == pytest.approx(area_m2, rel=0.05)
