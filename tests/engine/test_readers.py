from roofwright.stages.points import Points
from tests.support import grid


def test_a_stage_that_makes_something_drops_only_what_was_computed_from_it(site, monkeypatch):
    grid.write_tiles(site.tiles, [(0, 0), (4, 0)])
    grid.write_footprints(site.footprints, grid.cells(9, 1))
    site.build()
    checked, inputs = [], Points.inputs
    monkeypatch.setattr(Points, "inputs", lambda *given: checked.append(given[2]) or inputs(*given))
    grid.write_tile(site.tiles, (1, 0))
    site.build()
    assert checked.count("c4r0") == 1
    assert site.contents() == site.fresh()
