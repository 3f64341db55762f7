"""The report's sections."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from roofwright.report.figures import BOX, Row, building_picture, histogram, tile_map
from roofwright.report.markup import Markup, shown, swatch, table, tag, with_code
from roofwright.segment.flags import FLAGS, Flag
from roofwright.store.snapshot import Snapshot
from roofwright.viewer.scales import FIT, STATUS, UNKNOWN

STYLE = Path(__file__).with_name("style.css")
HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">'
)
PICTURES, LISTED_TILES, LISTED_REASONS, LISTED_IDS = 8, 50, 30, 3
PICTURED_SHARE = 0.25  # of a very small city, whose eight worst would be all
TOTALS = """
    SELECT
        count(lod) AS solids,
        count(*) FILTER (status = 'fallback') AS fallbacks,
        count(*) FILTER (status = 'failed') AS failed,
        count(*) FILTER (status = 'no_points') AS no_points,
        count(*) FILTER (len({flags}) > 0) AS flagged,
        count(lod) FILTER ({flags} IS NULL) AS unchecked,
        median(rmse_m) AS p50,
        quantile_cont(rmse_m, 0.95) AS p95
    FROM store.buildings
"""
TILES = "FROM tiles ORDER BY state <> 'failed', state = 'done', rmse_p50_m DESC NULLS LAST, tile"
# Reasons that differ only in their figures are one reason. One that is alone keeps them.
REASONS = r"""
    SELECT
        status,
        CASE WHEN min(reason) = max(reason) THEN min(reason) ELSE kind END AS reason,
        count(*) AS count,
        first(building_id ORDER BY footprint_area_m2 DESC, building_id) AS largest
    FROM (SELECT *, regexp_replace(reason, ' -?\d+(\.\d+)?([ %]|, and|$)', ' …\2') AS kind FROM store.buildings)
    WHERE status <> 'ok'
    GROUP BY status, kind
    ORDER BY list_position(['failed', 'fallback', 'no_points'], status), count DESC, kind
"""
BY_FLAG = """
    SELECT flag, count(*) AS count, list(building_id ORDER BY footprint_area_m2 DESC, building_id)[:{listed}] AS largest
    FROM (SELECT building_id, footprint_area_m2, unnest({flags}) AS flag FROM store.buildings)
    GROUP BY flag
    ORDER BY count DESC, flag
"""
WORST = "FROM store.buildings WHERE rmse_m IS NOT NULL ORDER BY rmse_m DESC, building_id LIMIT "


def report_page(snapshot: Snapshot) -> str:
    name, tiles = snapshot.name, snapshot.rows(TILES)
    (totals,) = snapshot.rows(TOTALS.format(flags=snapshot.flags))
    body = [
        *_summary(name, snapshot.reference.name, tiles, totals),
        *_map(snapshot, tiles),
        *_flags(snapshot.rows(BY_FLAG.format(flags=snapshot.flags, listed=LISTED_IDS)), totals["unchecked"]),
        *(_unmapped(snapshot) if snapshot.has_view("unmapped_roofs") else []),
        *(_fit(snapshot) if totals["p50"] is not None else []),
        *_reasons(snapshot.rows(REASONS)),
        *(_worst(snapshot, totals["solids"]) if totals["p50"] is not None else []),
        *_tiles(tiles),
    ]
    style = tag("style", Markup(STYLE.read_text(encoding="utf-8")))
    head = tag("head", HEAD, tag("title", f"{name}: quality report"), style)
    return "<!doctype html>\n" + tag("html", head, tag("body", *body), lang="en") + "\n"


def _summary(name: str, crs: str, tiles: Sequence[Row], totals: Row) -> Iterator[Markup]:
    yield tag("h1", name)
    points = sum(tile["point_count"] or 0 for tile in tiles)
    yield _note(f"Quality report by Roofwright · {_counted(len(tiles), 'tile')} · {points:,} points · {crs}")
    fit = {key: "none" if totals[key] is None else f"{totals[key]:.2f} m" for key in ("p50", "p95")}
    figures = {
        "with a solid": totals["solids"],
        "of them fell back": totals["fallbacks"],
        "failed": totals["failed"],
        "without points": totals["no_points"],
        "flagged": totals["flagged"],
        "median RMSE": fit["p50"],
        "95th percentile": fit["p95"],
    }
    yield tag("ul", *(tag("li", tag("b", shown(value)), label) for label, value in figures.items()), class_="figures")
    states = [tile["state"] for tile in tiles]
    if odd := [_counted(states.count(state), f"{state} tile") for state in sorted(set(states) - {"done"})]:
        yield tag("p", f"This city has {' and '.join(odd)}. ", tag("a", "See why.", href="#tiles"), class_="warning")


def _map(snapshot: Snapshot, tiles: Sequence[Row]) -> Iterator[Markup]:
    if placed := [tile for tile in tiles if all(tile[name] is not None for name in BOX)]:
        yield tag("h2", "Map of the tiles")
        yield _note("Buildings are coloured by their RMSE, and tiles tinted by their median. North is up.")
        yield tile_map(snapshot, placed)
        yield tag("p", *map(swatch, (*FIT.colours, UNKNOWN), (*FIT.labels, "not measured")), class_="note")


def _flags(rows: Sequence[Row], unchecked_count: int) -> Iterator[Markup]:
    yield tag("h2", "Buildings in doubt, by flag")
    if unchecked_count:
        earlier = f"An earlier version, which had no flags, made {_counted(unchecked_count, 'building')}."
        yield tag("p", f"{earlier} The next full run checks them.", class_="warning")
    if not rows:
        yield _note("No building is flagged.")
        return
    yield _note(with_code("A building can have several flags. `roofwright sql CITY buildings_to_review` lists all."))
    listed = []
    for row in rows:
        flag, largest = FLAGS.get(row["flag"], Flag("", "")), (tag("div", name) for name in row["largest"])
        words = tag("div", flag.meaning), tag("small", with_code(flag.advice))
        listed.append((tag("code", row["flag"]), row["count"], tag("div", *words), tag("div", *largest)))
    yield table(("Flag", "Buildings", "What it means, and what to do", "The largest"), listed)


def _unmapped(snapshot: Snapshot) -> Iterator[Markup]:
    (found,) = snapshot.rows("SELECT count(*) AS count, sum(area_m2) AS area_m2 FROM unmapped_roofs")
    if found["count"]:
        yield tag("h2", "Roofs without a footprint")
        roofs = f"{_counted(found['count'], 'roof')} of {found['area_m2']:,.0f} m² in all"
        yield _note(with_code(f"The footprints lack {roofs}. The view `unmapped_roofs` lists them."))


def _fit(snapshot: Snapshot) -> Iterator[Markup]:
    yield tag("h2", "Fit")
    yield _note("Buildings by RMSE: the root mean square distance from a building's points to its nearest face.")
    yield histogram(snapshot)


def _reasons(rows: Sequence[Row]) -> Iterator[Markup]:
    yield tag("h2", "Fallbacks and failures by reason")
    if not rows:
        yield _note("There are none.")
        return
    yield _note("A fallback has a simpler solid than was asked for. The others have none.")
    listed = [
        (swatch(STATUS.get(row["status"], UNKNOWN), row["status"]), row["reason"], row["count"], row["largest"])
        for row in rows[:LISTED_REASONS]
    ]
    yield table(("Status", "Reason", "Buildings", "The largest"), listed)
    if rest := rows[LISTED_REASONS:]:
        yield _note(f"{sum(row['count'] for row in rest):,} more have other reasons. See the view buildings.")


def _worst(snapshot: Snapshot, solid_count: int) -> Iterator[Markup]:
    rows = snapshot.rows(f"{WORST}{min(PICTURES, math.ceil(PICTURED_SHARE * solid_count))}")
    yield tag("h2", "The worst fits")
    yield _note(
        "Each solid with its points, which are light blue where they lie behind a face. Look closer in ",
        tag("code", "roofwright view"),
        ".",
    )
    ids = [row["building_id"] for row in rows]
    solids = snapshot.table(f"FROM store.solids WHERE building_id IN ({', '.join('?' * len(ids))})", *ids)
    yield tag("div", *(_card(row, building_picture(snapshot, row, solids)) for row in rows), class_="cards")


def _card(row: Row, picture: Markup) -> Markup:
    facts = f"LoD{row['lod']} · {row['footprint_area_m2']:,.0f} m² · {row['point_density']:.1f} points/m²"
    lines = [tag("b", row["building_id"]), swatch(FIT.colour(row["rmse_m"]), f"RMSE {row['rmse_m']:.2f} m")]
    lines += [tag("small", text) for text in (facts, row["reason"]) if text]
    return tag("figure", picture, tag("figcaption", *lines))


def _tiles(tiles: Sequence[Row]) -> Iterator[Markup]:
    yield tag("h2", "Tiles", id="tiles")
    columns = {"Tile": "tile", "State": "state", "Points": "point_count", "Buildings": "building_count"}
    columns |= {"Fallbacks": "fallback_count", "Failed": "failed_count", "Flagged": "flagged_count"}
    columns["Median RMSE, m"] = "rmse_p50_m"
    if any(tile["reason"] for tile in tiles):
        columns["Reason"] = "reason"
    yield table(list(columns), ([tile.get(name) for name in columns.values()] for tile in tiles[:LISTED_TILES]))
    if len(tiles) > LISTED_TILES:
        command = tag("code", "roofwright sql CITY quality_by_tile")
        yield _note(f"These are the {LISTED_TILES} worst of {len(tiles):,}. ", command, " lists all.")


def _note(*content: object) -> Markup:
    return tag("p", *content, class_="note")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
