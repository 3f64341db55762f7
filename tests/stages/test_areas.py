import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

from roofwright.reconstruct.settings import LODS, Settings
from roofwright.store.areas import AREA_COLUMNS
from tests.support import odd_town, town

# In tiles of 30 m, the second and the third house meet on a border.
HOUSES = {"a": (18, 10, 24, 18), "b": (24, 10, 30, 18), "c": (30, 10, 36, 18), "alone": (70, 10, 76, 18)}
GABLE_M2, ROOF_M2 = 8 * 5 + 8 * 4 / 2, 48 * 2**0.5
AREAS = f"SELECT {', '.join(AREA_COLUMNS)} FROM buildings ORDER BY ST_AsText(geometry)"


def expected(*gables):
    return pytest.approx(np.array([(48, 0, ROOF_M2, 60 + (2 - n) * GABLE_M2, n * GABLE_M2) for n in gables]), abs=1)


def test_party_walls_cross_tiles_and_follow_their_neighbours(tmp_path, out):
    xyz, classes = town.scan(HOUSES)
    kept = (xyz[:, :2] - town.ORIGIN[:2] < (90, 30)).all(axis=1)
    whole, tiles = (town.write_tiles(tmp_path / str(m), (xyz[kept], classes[kept]), m) for m in (90, 30))
    plans = [town.plan(box) for box in HOUSES.values()]
    given = town.write_footprints(tmp_path / "f.gpkg", plans, id=list(HOUSES), ground_area_m2=[1] * 4)
    settings = Settings(LODS)
    town.build_town(tmp_path / "one", whole, given, settings=settings)
    shutil.move(tiles / "t1.laz", tmp_path)
    town.build_town(out, tiles, given, settings=settings)
    first, second, unseen, _ = town.query(out, AREAS)
    assert (np.array([first, second]), unseen) == (expected(1, 1), (None,) * 5)

    shutil.move(tmp_path / "t1.laz", tiles)
    assert town.build_town(out, tiles, given, settings=settings).made["areas"] == {"t0", "t1"}
    assert np.array(town.query(out, AREAS)) == expected(1, 2, 1, 0)
    assert town.contents(out) == town.contents(tmp_path / "one")
    attributes = town.exported(out)[1]["b"]["CityObjects"]["b"]["attributes"]
    assert tuple(attributes[name] for name in AREA_COLUMNS) == town.query(out, AREAS)[1]
    assert attributes["footprint_ground_area_m2"] == 1


def test_areas_are_in_square_metres_in_any_units(city, city_in_feet, tmp_path):
    table = pq.read_table(odd_town.export(city_in_feet, tmp_path / "city.parquet", "--solids-only"))
    for name in AREA_COLUMNS:
        found = dict(zip(table["building_id"].to_pylist(), table[name].to_pylist(), strict=True))
        assert found == pytest.approx(odd_town.column(city, name), rel=0.02)
