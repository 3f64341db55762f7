import numpy as np
import pytest

from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.stages.notices import notices
from roofwright.store.building_points import read_batch
from tests.support import hamlet, town


def cut(folder, lift_m, with_footprints):
    """Four tiles that meet inside the middle house. The north-eastern one is lifted."""
    east, north = (hamlet.XYZ[:, :2] - town.ORIGIN[:2] > (29, 13)).T
    (folder / "tiles").mkdir(parents=True)
    for name, own in {"sw": ~east & ~north, "se": east & ~north, "nw": ~east & north, "ne": east & north}.items():
        xyz = hamlet.XYZ[own] + (0, 0, lift_m * (name == "ne"))
        town.write_las(folder / "tiles" / f"{name}.laz", xyz, hamlet.CLASSES[own], town.CRS)
    footprints = hamlet.write_footprints(folder / "footprints.gpkg") if with_footprints else None
    build = hamlet.cut(folder / "city", folder / "tiles", footprints=footprints)
    tiles = [tile for tile in build.tiles if build.facts(BUILDINGS, tile)["batch_count"]]
    clouds = [each.cloud for tile in tiles for each in read_batch(build.city.table(TABLE, tile), 0)]
    return sorted(clouds, key=lambda cloud: cloud.outline.bounds), notices(build)


@pytest.mark.parametrize("with_footprints", [True, False])
def test_a_tile_in_another_datum_is_named_and_its_border_is_built_right(tmp_path, with_footprints):
    level, silence = cut(tmp_path / "level", 0, with_footprints)
    stepped, warnings = cut(tmp_path / "stepped", 2.3, with_footprints)
    assert not silence
    assert len(warnings) == 2
    for warning, low in zip(warnings, ("nw.laz", "se.laz"), strict=True):
        assert "ne.laz lies 2.3 m higher" in warning
        assert low in warning
    assert ["uncertain_floor" in cloud.flags for cloud in stepped] == [False, True, True]
    for before, after in zip(level, stepped, strict=True):
        heights_m = [np.sort(cloud.points[:, 2]) - cloud.ground_z for cloud in (before, after)]
        assert heights_m[1] == pytest.approx(heights_m[0], abs=0.05)
