"""Every page's examples, each page in its own copy of a folder that holds what the examples name."""

import re
import shutil
from itertools import count, cycle, islice

import geopandas
import laspy
import numpy as np
import pytest

import roofwright
from roofwright import demo
from roofwright.cli import main
from roofwright.simulate.samples import SPLITS, split_of
from tests.support import rasters, town
from tests.support.manual import PAGES, Terminal, blocks, text_of

CORNER_M = 45  # of the demo town, which has a few houses
SLOW = r"roofwright (run|demo|ui|view|simulate|train|leaderboard) "
NEEDS_EXTRAS = r"roofwright (simulate|train|leaderboard|complete) "


def examples(page):
    return "".join(code for language, code in blocks(page) if language in ("sh", "python", "sql"))


WITH_EXAMPLES = [
    pytest.param(page, marks=[pytest.mark.slow_docs] if re.search(SLOW, examples(page)) else [])
    for page in PAGES
    if examples(page) and page != "docs/guide.md"  # which test_guide.py follows
]
WRITTEN = {
    "README.md": ["mycity.gpkg"],
    "docs/commands.md": ["demo-city/city.duckdb", "wireframes/house.obj"],
    "docs/exports.md": ["city.gpkg", "tall.city.json", "web/tileset.json"],
    "docs/flags.md": ["trusted.gpkg"],
    "docs/install.md": ["demo-city/exports/city.city.jsonl"],
    "docs/python.md": ["house.obj"],
}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    tile = laspy.read(demo.TILES / "town_0_0.laz")
    tile.points = tile.points[(tile.xyz[:, :2] < tile.header.mins[:2] + CORNER_M).all(axis=1)]
    for name in ("tiles", "old", "new", "raw"):
        (folder / name).mkdir()
        tile.write(folder / name / "corner.laz")
    shutil.make_archive(folder / "delivery", "zip", folder / "tiles")
    shutil.copytree(demo.TILES, folder / "classified", ignore=shutil.ignore_patterns("*.gpkg"))
    register = geopandas.read_file(demo.FOOTPRINTS, bbox=(*tile.header.mins[:2], *tile.header.mins[:2] + 2 * CORNER_M))
    names = (f"house-{number}" for number in count())  # so few houses would not fall in every split by chance
    ids = [next(name for name in names if split_of(name) == split) for split in islice(cycle(SPLITS), len(register))]
    register.assign(id=ids, height=7.5, storeys=2).to_file(folder / "footprints.gpkg")
    rasters.write(folder / "dsm.tif")
    rasters.write(folder / "dtm.tif", np.full_like(rasters.SURFACE, np.nanmin(rasters.SURFACE)))

    x, y = np.random.default_rng(0).uniform((0, 0), (12, 8), (600, 2)).T
    roof = np.column_stack([x, y, 9 - 0.75 * abs(y - 4)])
    for name in ("roofs", "my-roofs/xyz", "my-roofs/wireframe"):
        (folder / name).mkdir(parents=True)
    for name in ("roofs", "my-roofs/xyz"):
        np.savetxt(folder / name / "house.xyz", roof, "%.3f")
    roofwright.write_wireframe(folder / "my-roofs/wireframe/house.obj", roofwright.reconstruct_building(roof).wireframe)

    options = ["--footprints", folder / "footprints.gpkg", "--out", folder / "mycity", "--workers", 1]
    assert main(list(map(str, ["run", folder / "tiles", *options]))) == 0
    for name in ("city-2015", "city-2023"):
        shutil.copytree(folder / "mycity", folder / name)
    return folder


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_the_examples_work(page, prepared, tmp_path, request):
    if re.search(NEEDS_EXTRAS, examples(page)):
        request.getfixturevalue("learning")
    terminal = Terminal(shutil.copytree(prepared, tmp_path / "home"))
    terminal.follow(page)
    assert [name for name in WRITTEN.get(page, []) if not (terminal.folder / name).exists()] == []


@pytest.mark.parametrize("view", ["buildings", "roof_faces", "wireframe_edges", "unmapped_roofs", "tiles"])
def test_the_columns_of_a_view_are_those_that_the_manual_gives(view, prepared):
    section = text_of("docs/tables.md").partition(f"\n## {view}\n")[2].partition("\n## ")[0]
    named = set(re.findall(r"`(\w+)`", section))
    columns = {row[0] for row in town.query(prepared / "mycity", f"DESCRIBE {view}")}
    own = columns - set(geopandas.read_file(prepared / "footprints.gpkg", rows=0).columns.drop("geometry"))
    assert own - named - {"building_id"} == set()
    assert {name for name in named if name.endswith(("_m", "_m2", "_m3", "_z", "_s", "_count"))} - columns <= {"rmse_m"}
