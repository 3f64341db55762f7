import json
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

from roofwright.errors import RoofwrightError
from roofwright.io import footprints as reader
from roofwright.io.code_pages import CodePage
from roofwright.io.crs import parse_reference
from roofwright.io.footprint_file import FootprintFile
from roofwright.io.geoparquet import ParquetLayer
from roofwright.stages.alignment import ALIGNMENT
from roofwright.stages.footprints import FOOTPRINTS
from roofwright.stages.notices import notices
from roofwright.store.records import WHOLE_CITY
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, PLANS, XYZ

DUTCH = parse_reference(town.CRS)
NAMES = ["Café Süd", "Łódź 2", "Ærø"]
FORMATS = ["f.gpkg", "f.shp", "F.SHP", "f.zip", "f.geojson", "f.fgb", "f.parquet", "native.parquet", "boxed.parquet"]


def read(path, boxes=(), **choices):
    return reader.read_footprints(FootprintFile(str(path), **choices), DUTCH, boxes)[0]


def write_parquet(path, shapes, crs, columns):
    geo = {"encoding": "WKB", "geometry_types": []} | (
        {} if crs == "EPSG:4326" else {"crs": pyproj.CRS(crs).to_json_dict()}
    )
    geometry = shapely.to_wkb(shapes)
    if "native" in path.name:
        kind, xy, offsets = shapely.to_ragged_array(shapes, include_z=False)
        geometry, geo["encoding"] = pa.StructArray.from_arrays(list(xy.T), ["x", "y"]), kind.name.lower()
        for level in offsets:
            geometry = pa.ListArray.from_arrays(level, geometry)
    if "boxed" in path.name:
        sides = ["xmin", "ymin", "xmax", "ymax"]
        columns["bbox"] = pa.StructArray.from_arrays(list(shapely.bounds(shapes).T), sides)
        geo["covering"] = {"bbox": {side: ["bbox", side] for side in sides}}
    metadata = {"geo": json.dumps({"version": "1.1.0", "primary_column": "shape", "columns": {"shape": geo}})}
    pq.write_table(pa.table({**columns, "shape": geometry}, metadata=metadata), path, row_group_size=50)


def write(path, shapes=PLANS, crs="EPSG:28992", **columns):
    shapes = shapely.transform(
        shapes, pyproj.Transformer.from_crs(28992, crs, always_xy=True).transform, include_z=None, interleaved=False
    )
    if path.suffix == ".parquet":
        write_parquet(path, shapes, crs, columns)
    elif path.suffix == ".zip":
        (folder := path.with_suffix("")).mkdir()
        town.write_footprints(folder / "inner.shp", shapes, crs, **columns)
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("__MACOSX/data/._inner.shp", "")
            for each in folder.iterdir():
                archive.write(each, f"data/{each.name}")
    else:
        town.write_footprints(path.with_name(path.name.lower()), shapes, crs, **columns)
        for each in list(path.parent.glob("f.*")) if path.name.isupper() else ():
            each.rename(each.with_name(each.name.upper()))
    return path


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("crs", ["EPSG:28992", "EPSG:4326"])
def test_every_format_in_any_crs_gives_the_same_footprints(tmp_path, tile, name, crs):
    yard = PLANS[0].difference(PLANS[0].centroid.buffer(1, quad_segs=1))
    shapes = [yard, shapely.MultiPolygon(PLANS[1:]), town.plan((0, 22, 5, 27))]
    path = write(tmp_path / name, shapely.force_3d(shapes, 12.5), crs, id=["007", "1e5", "2020/01/02"], name=NAMES)
    assert hamlet.plan(tile, footprints=path).footprints_stamp
    found = read(path)
    order = [found.ids.index(each) for each in ("007", "1e5", "2020/01/02")]
    assert {key: column.take(order).to_pylist() for key, column in found.attributes.items() if key != "id"} == {
        "name": NAMES
    }
    assert (shapely.area(shapely.symmetric_difference(found.outlines[order], shapes)) < 0.2).all()
    assert not shapely.has_z(found.outlines).any()


def test_holes_parts_and_overlaps_each_give_their_building(tmp_path, tile, out, caplog):
    yard = PLANS[0].difference(town.plan((10, 12, 14, 16)))
    shapes = {"yard": yard, "pair": shapely.MultiPolygon(PLANS[1:]), "again": PLANS[2], "empty": shapely.Polygon()}
    town.build_town(out, tile, write(tmp_path / "f.gpkg", list(shapes.values()), id=list(shapes)), method="planes")
    rows = town.query(out, "SELECT building_id, status, round(footprint_area_m2), point_count FROM buildings")
    assert sorted(rows) == [
        ("again", "ok", 96, 384),
        ("empty", "no_points", 0, 0),
        ("pair", "ok", 192, 768),
        ("yard", "ok", 80, 320),
    ]
    assert "on top of each other, such as 'pair' and 'again'" in caplog.text


def test_a_layer_is_chosen_by_name(tmp_path):
    path = tmp_path / "f.gpkg"
    for layer, shapes in {"pand": PLANS, "perceel": PLANS[:1], "adres": shapely.centroid(PLANS)}.items():
        table, kind = pa.table({"geometry": shapely.to_wkb(shapes)}), shapes[0].geom_type
        pyogrio.write_arrow(table, path, layer, geometry_name="geometry", geometry_type=kind, crs="EPSG:28992")
    assert [len(read(path, layer=layer).ids) for layer in ("pand", "Perceel")] == [3, 1]
    with pytest.raises(RoofwrightError, match=r"f\.gpkg holds 2 layers.*--layer: pand, perceel"):
        read(path)
    with pytest.raises(RoofwrightError, match=r"no layer of polygons 'panden'\. The nearest is 'pand'"):
        read(path, layer="panden")


@pytest.mark.parametrize(
    ("written", "is_stated", "given", "is_guess"),
    [
        ("cp1250", True, None, False),
        ("cp1250", False, "cp1250", False),
        ("utf-8", False, None, False),
        ("cp1252", False, None, True),
    ],
)
def test_a_shapefile_in_any_code_page_keeps_its_letters(tmp_path, caplog, written, is_stated, given, is_guess):
    names = ["Café Süd", "Cœur 5 €" if written == "cp1252" else "Łódź", "x"]
    table, path = pa.table({"id": names, "Höhe": [1, 2, 3], "geometry": shapely.to_wkb(PLANS)}), tmp_path / "f.shp"
    options = {"geometry_name": "geometry", "geometry_type": "Polygon", "crs": "EPSG:28992"}
    pyogrio.write_arrow(table, path, encoding=written.upper(), **options)
    if not is_stated:
        path.with_suffix(".cpg").unlink()
    found = read(path, encoding=given)
    assert (found.ids, list(found.attributes)) == (names, ["id", "Höhe"])
    assert ("--footprints-encoding" in caplog.text) == is_guess


def test_geojson_in_a_code_page_keeps_its_letters(tmp_path, caplog):
    path = write(tmp_path / "f.geojson", id=["Café", "Süd", "x"])
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1252"))
    assert read(path).ids == ["Café", "Süd", "x"]
    assert "--footprints-encoding" in caplog.text


@pytest.mark.parametrize(
    ("name", "spoilt"),
    [*((name, name) for name in ("f.gpkg", "f.shp", "f.zip", "f.geojson", "f.fgb", "f.parquet")), ("f.shp", "f.dbf")],
)
def test_footprints_that_are_cut_short_are_refused_by_name(tmp_path, name, spoilt):
    path = write(tmp_path / name, PLANS * 50, id=list(map(str, range(150))))
    whole = (tmp_path / spoilt).read_bytes()
    (tmp_path / spoilt).write_bytes(whole[: len(whole) * 3 // 4])
    with pytest.raises(RoofwrightError, match=name):
        read(path)


def test_features_that_were_deleted_from_a_shapefile_stay_deleted(tmp_path):
    table = write(tmp_path / "f.shp", id=["a", "b", "c"]).with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b" b ", b"*b "))
    assert read(tmp_path / "f.shp").ids == ["a", "c"]


def test_a_shapefile_without_its_table_is_refused(tmp_path):
    write(tmp_path / "f.shp", id=NAMES).with_suffix(".dbf").unlink()
    with pytest.raises(RoofwrightError, match=r"f\.shp lacks its \.dbf"):
        read(tmp_path / "f.shp")


@pytest.mark.parametrize("name", ["f.gpkg", "f.shp", "f.fgb", "f.geojson", "f.parquet", "boxed.parquet"])
def test_of_a_national_file_only_the_part_by_the_tiles_is_read(tmp_path, out, monkeypatch, name):
    monkeypatch.setattr(reader, "MOST_WHOLE_FEATURES", 100)
    far = [town.plan((1000 * step + 6, 10, 1000 * step + 18, 18)) for step in range(1, 150)]
    path = write(
        tmp_path / name, [*far, *PLANS], "EPSG:4326", id=[f"far{n}" for n in range(1, 150)] + list(hamlet.HOUSES)
    )
    hamlet.write(tmp_path / "in/a.laz")
    build = hamlet.cut(out, tmp_path / "in", footprints=path)
    assert build.facts(FOOTPRINTS, WHOLE_CITY) == {"footprint_count": 3, "is_partial": True}
    assert set(hamlet.buildings(build)) == set(hamlet.HOUSES)
    town.write_las(tmp_path / "in/b.laz", XYZ + np.array([90_000, 0, 0]), CLASSES)
    build = hamlet.cut(out, tmp_path / "in", footprints=path)
    assert set(hamlet.buildings(build)) == {*hamlet.HOUSES, "far90"}
    assert (build.facts(FOOTPRINTS, WHOLE_CITY)["footprint_count"], build.made["buildings"]) == (4, {"b"})


def test_geoparquet_row_groups_far_from_the_tiles_are_not_decoded(tmp_path, monkeypatch):
    path = write(tmp_path / "boxed.parquet", [town.plan((100 * step, 0, 100 * step + 9, 9)) for step in range(200)])
    layer, decoded, real = ParquetLayer(path, CodePage()), [], ParquetLayer._shapes
    monkeypatch.setattr(ParquetLayer, "_shapes", lambda self, column: decoded.append(len(column)) or real(self, column))
    assert (layer.read(town.plan((12_000, 0, 12_150, 9))).numbers.tolist(), decoded) == ([120, 121], [50])


@pytest.mark.parametrize("name", ["f.gpkg", "f.parquet"])
def test_footprints_that_miss_the_points_are_refused_with_both_extents(tmp_path, tile, name):
    path = write(tmp_path / name, [town.plan((5000, 0, 5010, 10))], "EPSG:4326", id=["far"])
    extents = r"span x 4\.4\d+ to 4\.4\d+, y 52\.\d+.*x 90000 to 90010.*tiles span x 85000 to 85060, y 447000 to 447030"
    with pytest.raises(RoofwrightError, match=f"No footprint of .*{name} lies on the tiles.*{extents}"):
        hamlet.plan(tile, footprints=path)


def test_a_steady_offset_is_reported_and_can_be_undone(tmp_path, tile, out):
    true = hamlet.cut(out, tile, footprints=write(tmp_path / "true.gpkg"))
    assert not notices(true)
    expected = hamlet.buildings(true)
    path = write(tmp_path / "off.gpkg", shapely.transform(PLANS, lambda xy: xy + np.array([1.5, -1])))
    (notice,) = notices(hamlet.cut(out, tile, footprints=path))
    shift = tuple(map(float, notice.split("--footprints-shift=")[1].split()[0].split(",")))
    assert "off.gpkg are offset" in notice
    assert shift == pytest.approx((-1.5, 1), abs=0.15)
    moved = hamlet.cut(out, tile, footprints=path, footprints_shift_m=(-1.5, 1.0))
    assert (hamlet.buildings(moved), notices(moved)) == (expected, [])


def test_footprints_that_are_off_each_in_its_own_way_are_reported_without_a_shift(tmp_path, tile, out):
    ways = np.array([(1.5, 0), (-1.5, 1), (0, -1.5)])
    shapes = [shapely.transform(plan, lambda xy, way=way: xy + way) for plan, way in zip(PLANS, ways, strict=True)]
    (notice,) = notices(hamlet.cut(out, tile, footprints=write(tmp_path / "f.gpkg", shapes)))
    assert "not all one way: by about 1.5 m in 3 of 3" in notice


@pytest.mark.parametrize(("site", "name"), [("fr-village", "footprints.shp"), ("nl-amsterdam-50m", "footprints.gpkg")])
def test_the_offset_of_a_real_village_is_reported_and_none_where_there_is_none(real_data, out, site, name):
    said = notices(hamlet.cut(out, real_data / "tiles" / site, footprints=real_data / "tiles" / site / name))
    assert any("are offset" in line for line in said) == (site == "fr-village")


def test_an_offset_given_to_real_terraces_is_measured(real_data, out):
    site = real_data / "tiles/nl-delft-centre"
    build = hamlet.cut(out, site, footprints=site / "footprints.gpkg", footprints_shift_m=(-2.0, 1.5))
    offset = build.facts(ALIGNMENT, WHOLE_CITY)
    assert (offset["is_steady"], offset["east_m"], offset["north_m"]) == pytest.approx((True, 2, -1.5), abs=0.2)


def test_ids_stay_text_in_sql_and_never_become_file_names(tmp_path, tile, out):
    ids = ["0363100012345678901", "../../up'; DROP TABLE buildings; --", "NULL"]
    columns = {"id": ids, 'a "b"; c': ["01", "1e5", "=1+1"], "Geometry_": ["true", "", " x "], "TILE": ["a", "b", "c"]}
    town.build_town(out, tile, write(tmp_path / "f.geojson", **columns), method="planes")
    rows = town.query(out, 'SELECT building_id, "a ""b""; c", Geometry_, footprint_TILE FROM buildings')
    assert sorted(rows) == sorted(zip(*columns.values(), strict=True))
    assert {row[0] for row in town.query(out, "SELECT building_id FROM roof_faces")} == set(ids)
    stems = {path.stem for path in (out / "store").rglob("*") if path.is_file()}
    assert stems <= {"tile", WHOLE_CITY, "city.duckdb", "city.city.jsonl"}


def test_ids_that_real_numbers_have_rounded_are_reported(tmp_path, caplog):
    read(write(tmp_path / "f.gpkg", id=[3.631e17, 3.632e17, 3.633e17]))
    assert "too long to be exact" in caplog.text
