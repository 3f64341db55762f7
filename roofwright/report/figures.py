"""The report's map, histogram and pictures. The database does the counting, so none grows with the city."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from PIL import Image, ImageColor, ImageDraw

from roofwright.geometry.render import picture
from roofwright.report.markup import Markup, data_address, shown, tag
from roofwright.store.columns import first_corners
from roofwright.store.results import solids_of
from roofwright.store.snapshot import Snapshot
from roofwright.viewer.scales import FIT, STATUS, UNKNOWN

Row = dict[str, Any]

BOX = ("min_x", "min_y", "max_x", "max_y")
MAP_WIDTH_PX, MAP_HEIGHT_PX = 960, 600
MAP_SHARPNESS = 1.5  # picture pixels for each of the page's
SMALLEST_TILE_PX = 5
LETTER_PX = 6.5
DOT_PX2 = 4  # a building that covers fewer pixels is drawn as one, which is most of them in a large city
PLANS = """
    SELECT ST_AsWKB(geometry), coalesce(rmse_m, -1), coalesce(footprint_area_m2, 0)
    FROM store.buildings WHERE tile IS NOT NULL
"""
STATE_COLOURS = {"failed": STATUS["failed"], "pending": "#ffffff"}
BIN_M, LAST_BIN = 0.05, 30
PICTURE_PX = 228
PICTURE_POINTS = 2000  # more would hide the solid


def tile_map(snapshot: Snapshot, tiles: Sequence[Row]) -> Markup:
    """Tiles tinted by their median fit, and on them every building coloured by its own. North is up."""
    boxes = np.array([[tile[name] for name in BOX] for tile in tiles])
    low, high = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    margin = 2 * SMALLEST_TILE_PX
    scale = float(np.min((np.array([MAP_WIDTH_PX, MAP_HEIGHT_PX]) - 2 * margin) / np.maximum(high - low, 1)))
    width, height = np.ceil((high - low) * scale + 2 * margin).astype(int).tolist()
    corner = np.array([low[0], high[1]]) + np.array([-margin, margin]) / scale
    rectangles, labels = [], []
    for tile, box in zip(tiles, boxes, strict=True):
        x, y = ((box[[0, 3]] - corner) * (scale, -scale)).round(1).tolist()
        wide, tall = np.maximum((box[2:] - box[:2]) * scale, SMALLEST_TILE_PX).round(1).tolist()
        fit = "" if tile["rmse_p50_m"] is None else f", median RMSE {shown(tile['rmse_p50_m'])} m"
        note = tag("title", f"{tile['tile']}: {tile['state']}, {tile['building_count']:,} buildings{fit}")
        colour = STATE_COLOURS.get(tile["state"]) or FIT.colour(tile["rmse_p50_m"])
        rectangles.append(tag("rect", note, x=x, y=y, width=wide, height=tall, fill=colour, class_=tile["state"]))
        label = tile["tile"] + ("" if tile["state"] == "done" else f" ({tile['state']})")
        if len(label) * LETTER_PX + 8 < wide and tall > 18:
            labels.append(tag("text", label, x=round(x + 4, 1), y=round(y + 13, 1)))
    plan = _plan(snapshot, corner, scale * MAP_SHARPNESS, (round(width * MAP_SHARPNESS), round(height * MAP_SHARPNESS)))
    buildings = tag("image", href=data_address(plan), width=width, height=height)
    bar = _scale_bar(scale / snapshot.reference.plan_unit_m, margin, height, width)
    return _svg("Map of the tiles", max(width, 120), height + 20, *rectangles, buildings, *labels, *bar, class_="map")


def histogram(snapshot: Snapshot) -> Markup:
    found = snapshot.rows(
        f"SELECT least(floor(rmse_m / {BIN_M} + 1e-9), {LAST_BIN})::INTEGER AS bin, count(*) AS count"
        " FROM store.buildings WHERE rmse_m IS NOT NULL GROUP BY 1 ORDER BY 1"
    )
    left, top, step, tall = 10, 16, 30, 150
    most, parts = max(row["count"] for row in found), []
    for row in found:
        x, height, start_m = left + row["bin"] * step, max(round(tall * row["count"] / most), 1), row["bin"] * BIN_M
        span = f"{start_m:.2f} m or more" if row["bin"] == LAST_BIN else f"{start_m:.2f} to {start_m + BIN_M:.2f} m"
        note, y = tag("title", f"{span}: {row['count']:,}"), top + tall - height
        parts.append(tag("rect", note, x=x, y=y, width=step - 2, height=height, fill=FIT.colour(start_m + BIN_M / 2)))
        parts.append(tag("text", _short(row["count"]), x=x + step // 2 - 1, y=y - 4, text_anchor="middle"))
    for number in range(0, LAST_BIN + 1, 5):
        label = f"{number * BIN_M:g} m" + " +" * (number == LAST_BIN)
        parts.append(tag("path", d=f"M{left + number * step - 1} {top + tall}v18", class_="axis"))
        parts.append(tag("text", label, x=left + number * step + 2, y=top + tall + 16))
    parts.append(tag("path", d=f"M{left - 1} {top + tall}h{(LAST_BIN + 1) * step}", class_="axis"))
    return _svg("Histogram of the RMSE", MAP_WIDTH_PX, top + tall + 22, *parts)


def building_picture(snapshot: Snapshot, row: Row, solids: pa.Table) -> Markup:
    """Of one building, whose solids are among these."""
    building_id = row["building_id"]
    solids = solids.filter(pc.and_(pc.equal(solids["building_id"], building_id), pc.equal(solids["lod"], row["lod"])))
    if (points := snapshot.points(row["tile"], building_id)) is not None:
        points = points[:: len(points) // PICTURE_POINTS + 1]
    image = picture(solids_of(solids), points=points, size_px=PICTURE_PX, see_through=True)
    return tag("img", src=data_address(image), width=PICTURE_PX, height=PICTURE_PX, alt=f"Building {building_id}")


def _plan(snapshot: Snapshot, corner: np.ndarray, scale: float, size_px: tuple[int, int]) -> Image.Image:
    colours = ["#ffffff", *FIT.colours, UNKNOWN, "#50555c"]
    image = Image.new("P", size_px, 0)
    image.putpalette([channel for colour in colours for channel in ImageColor.getrgb(colour)])
    image.info["transparency"] = 0
    draw = ImageDraw.Draw(image)
    border = len(colours) - 1 if scale / snapshot.reference.plan_unit_m > 2 else None  # it would hide a smaller house
    dot_m2 = DOT_PX2 * (snapshot.reference.plan_unit_m / scale) ** 2
    dots = np.zeros(size_px[::-1], np.uint8)
    for rows in snapshot.stream(PLANS):
        fits_m, areas_m2 = (np.from_dlpack(column) for column in rows.columns[1:])
        fills = 1 + np.where(fits_m < 0, len(FIT.colours), np.searchsorted(FIT.limits_m, fits_m, "right"))
        places = (first_corners(rows[0]) - corner) * (scale, -scale)
        is_dot = (areas_m2 < dot_m2) & ((places >= 0) & (places < size_px)).all(axis=1)
        np.maximum.at(dots, tuple(places[is_dot].astype(int).T[::-1]), fills[is_dot].astype(np.uint8))
        shapes, fills = shapely.from_wkb(rows[0].filter(~is_dot).to_pylist()), fills[~is_dot].tolist()
        polygons, owners = shapely.get_parts(shapes, return_index=True)
        rings, ring_owners = shapely.get_rings(polygons, return_index=True)
        corners = ((shapely.get_coordinates(rings) - corner) * (scale, -scale)).ravel().tolist()
        ends = np.cumsum(2 * shapely.get_num_coordinates(rings)).tolist()
        is_outer = np.diff(ring_owners, prepend=-1) > 0
        for start, end, owner, outer in zip([0, *ends], ends, owners[ring_owners].tolist(), is_outer, strict=False):
            draw.polygon(corners[start:end], fills[owner] if outer else 0, border)
    image.frombytes(np.where(dots > 0, dots, np.asarray(image)).tobytes())
    return image


def _scale_bar(px_a_metre: float, x: int, y: int, width_px: int) -> list[Markup]:
    longest_m = max(width_px / 5, 50) / px_a_metre
    power = 10 ** math.floor(math.log10(longest_m))
    length_m = max(step * power for step in (1, 2, 5) if step * power <= longest_m)
    length_px = round(length_m * px_a_metre)
    bar = tag("path", d=f"M{x} {y + 4}v5h{length_px}v-5", class_="axis")
    return [bar, tag("text", f"{length_m:,g} m", x=x + length_px + 6, y=y + 11)]


def _svg(label: str, width: int, height: int, *parts: Markup, **attributes: str) -> Markup:
    size = {"viewBox": f"0 0 {width} {height}", "width": width}
    return tag("svg", *parts, role="img", aria_label=label, **size, **attributes)


def _short(count: int) -> str:
    return str(count) if count < 10_000 else f"{count // 1000}k"
