import laspy
import numpy as np
import pyogrio.raw
import pytest
import shapely

from roofwright.demo import FOOTPRINTS, TILES, make_tiles


def footprints(path):
    return shapely.from_wkb(pyogrio.raw.read(path)[2])


def test_the_shipped_town_has_what_a_survey_has():
    tiles = [laspy.read(path) for path in TILES.glob("*.laz")]
    assert len(tiles) == 4
    assert sum(path.stat().st_size for path in TILES.iterdir()) < 3e6
    for tile in tiles:
        assert tile.header.parse_crs().to_epsg() == 7415
        assert {2, 5, 6} <= set(np.unique(tile.classification))
        assert 1 < np.max(tile.return_number) <= np.max(tile.number_of_returns)
        assert np.ptp(tile.xyz[tile.classification == 2, 2]) > 2
    outlines = footprints(FOOTPRINTS)
    boxes = shapely.box(*np.array([[*tile.header.mins[:2], *tile.header.maxs[:2]] for tile in tiles]).T)
    tiles_touched = shapely.intersects(outlines[:, None], boxes).sum(axis=1)
    assert np.count_nonzero(tiles_touched > 1) >= 4
    assert tiles_touched.max() == 4
    assert shapely.get_num_interior_rings(outlines).max() == 1
    assert np.count_nonzero(shapely.dwithin(outlines[:, None], outlines, 0.01).sum(axis=1) > 1) >= 10
    assert shapely.union_all(outlines).area == pytest.approx(shapely.area(outlines).sum(), abs=0.2)


@pytest.mark.usefixtures("open3d")
def test_the_town_can_be_made_again(tmp_path):
    """After a change to the generator or the scanner, run `python -m roofwright.demo roofwright/demo/tiles`."""
    for path in make_tiles(tmp_path / "town"):
        with laspy.open(path) as made, laspy.open(TILES / path.name) as shipped:
            assert made.header.point_count == pytest.approx(shipped.header.point_count, rel=0.06)
    assert shapely.equals_exact(footprints(tmp_path / "town" / FOOTPRINTS.name), footprints(FOOTPRINTS), 0.002).all()
