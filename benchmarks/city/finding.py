"""How well buildings are found without footprints, and what share of the time that takes."""

from __future__ import annotations

from collections.abc import Sequence

from benchmarks.city.bench import AMSTERDAM, DELFT, Bench, print_table
from roofwright.geometry.cloud import BUILDING
from roofwright.store.city import City
from roofwright.store.records import read_record

ST_BARTH, TERRACE = "fr-stbarth", "xx-terrace-matched"
BUILDING_CLASSES = {TERRACE: 1}
AREA = ("area_precision", "area_recall", "area_iou", "phantom_ok")
AREA_COLUMNS = ("Precision", "Recall", "Intersection over union", "Phantoms")


def finding(bench: Bench) -> None:
    copies = ((DELFT, "unclassify"), (DELFT, "dsm"), (ST_BARTH, "unclassify"), (TERRACE, "unclassify"))
    columns = ("Site", *AREA_COLUMNS, "Classifying, share of processor time")
    print_table("Found without classes", columns, (_without_classes(bench, *each) for each in copies))
    cities = {
        site: bench.run(site, bench.site(site))[0] for site in (DELFT, ST_BARTH, "fr-montpellier-grid", AMSTERDAM)
    }
    rows = ((site, *_areas(bench, site, city)) for site, city in cities.items())
    print_table("Found with classes", ("Site", *AREA_COLUMNS), rows)
    rows = ((site, *_houses(bench, site, cities[site])) for site in (DELFT, AMSTERDAM))
    print_table("Houses told apart", ("Site", "Precision", "Recall", "F1"), rows)


def _without_classes(bench: Bench, site: str, kind: str) -> Sequence[object]:
    city, cost = bench.run(site, bench.degraded(kind, site))
    records = (read_record(city, "classes", tile) for tile in city.read_manifest().tiles)
    share = sum(record.seconds for record in records if record) / cost.processor_s
    return f"{site} {kind}", *_areas(bench, site, city), share


def _areas(bench: Bench, site: str, city: City) -> list[object]:
    code = BUILDING_CLASSES.get(site, BUILDING)
    return list(map(bench.tool("score_finding", city.export, bench.site(site), "--building-class", code).get, AREA))


def _houses(bench: Bench, site: str, city: City) -> list[object]:
    tiles = bench.site(site)
    score = bench.tool("score_finding", city.export, tiles, "--footprints", tiles / "footprints.gpkg")
    return [score[f"house_{name}"] for name in ("precision", "recall", "f1")]
