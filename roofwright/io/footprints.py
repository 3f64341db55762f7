"""Reading building footprints from GeoParquet, and from any vector file that GDAL knows."""

from __future__ import annotations

import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import ProjError

from roofwright.errors import RoofwrightError
from roofwright.io.crs import Reference, same_plan
from roofwright.io.footprint_file import PARQUET_SUFFIXES, FootprintFile, local_datasets
from roofwright.io.footprint_layers import GdalLayer, Layer, polygon_layers
from roofwright.io.footprint_table import Footprints
from roofwright.io.geoparquet import ParquetLayer
from roofwright.io.locations import path_of

log = logging.getLogger(__name__)

DEFAULT_ID_COLUMN = "id"
# A file of up to this many is a town's, and each of them gets a row. Of a larger one, only those by the tiles are read.
MOST_WHOLE_FEATURES = 50_000
LARGEST_EXACT_ID = 2**53
OVERLAP_SHARE = 0.1  # of the smaller footprint: less is a sliver from drawing
AREA_STEP_M = 200.0  # straight edges this long stay straight when they are reprojected

Box = Sequence[float]


@dataclass(frozen=True)
class Chosen:
    """The layer to read. Without an `id_column`, the feature numbers are the ids."""

    file: FootprintFile
    layer: Layer
    id_column: str | None
    crs: pyproj.CRS | None
    reference: Reference

    def to_city(self, shapes: np.ndarray) -> np.ndarray:
        if projection := self._projection():
            shapes = shapely.transform(shapes, projection.transform, interleaved=False)
        return shapely.transform(shapes, lambda xy: xy * self.reference.plan_unit_m + (self.file.shift_m or 0))

    def area_of(self, boxes: Sequence[Box]) -> shapely.Geometry:
        """Boxes of the city, in metres, as one area in the file's own coordinates."""
        corners = np.reshape(boxes, (-1, 4)) + np.array([-0.5, -0.5, 0.5, 0.5])  # a tile of one point has none
        area = shapely.union_all(shapely.box(*corners.T))
        area = shapely.segmentize(area, max(AREA_STEP_M, area.length / 1e5))
        area = shapely.transform(area, lambda xy: (xy - (self.file.shift_m or 0)) / self.reference.plan_unit_m)
        if projection := self._projection():
            area = shapely.transform(area, partial(projection.transform, direction="INVERSE"), interleaved=False)
        return area if np.isfinite(shapely.get_coordinates(area)).all() else shapely.Polygon()

    def _projection(self) -> pyproj.Transformer | None:
        city = self.reference.plan_crs
        if self.crs and city and not same_plan(self.crs, city):
            return pyproj.Transformer.from_crs(self.crs, city, always_xy=True)
        return None


def check_footprints(file: FootprintFile, reference: Reference, boxes: Sequence[Box], others: Iterable[Box]) -> None:
    """Refuse a file that cannot serve, or none of whose footprints is in the tiles' boxes, or else in the `others`."""
    with _chosen(file, reference) as chosen:

        def is_hit(boxes: Sequence[Box]) -> bool:
            return bool(boxes) and not (area := chosen.area_of(boxes)).is_empty and chosen.layer.touches(area)

        if boxes and chosen.layer.count and not is_hit(boxes) and not is_hit(list(others)):
            raise RoofwrightError(_missed(chosen, boxes))


def read_footprints(file: FootprintFile, reference: Reference, boxes: Sequence[Box]) -> tuple[Footprints, bool]:
    """With whether they are only those in the boxes, in metres, because the file is large."""
    with _chosen(file, reference) as chosen:
        is_partial = chosen.layer.count > MOST_WHOLE_FEATURES
        area = chosen.area_of(boxes or [(0, 0, 0, 0)]) if is_partial else None
        features = chosen.layer.read(area)
        outlines = _valid(chosen.to_city(features.shapes))
    if not chosen.crs and reference.wkt and len(outlines):
        log.warning("%s states no CRS that fits it: assuming %s, like the tiles.", file.location, reference.name)
    numbers = features.numbers.tolist()
    given = features.attributes[chosen.id_column].to_pylist() if chosen.id_column and numbers else numbers
    ids = _unique_ids(given, numbers, file.location)
    _report_overlaps(file.location, ids, outlines)
    return Footprints(ids, outlines, features.attributes), is_partial


@contextmanager
def _chosen(file: FootprintFile, reference: Reference) -> Iterator[Chosen]:
    with local_datasets(file.location) as paths, _explained(file.location):
        layer = _layer(file, paths)
        crs = _believable_crs(layer)
        if crs and crs.is_geographic and not reference.wkt:
            raise RoofwrightError(
                f"{file.location} is in degrees, and the tiles name no CRS to project it to. "
                "Pass the tiles' CRS with --crs."
            )
        columns = [*layer.columns, *filter(None, [layer.number_column])]
        column = _named(file.id_column or DEFAULT_ID_COLUMN, columns)
        if file.id_column and not column:
            raise RoofwrightError(_unknown(file.location, "column", file.id_column, "--id-column", columns))
        yield Chosen(file, layer, column if column in layer.columns else None, crs, reference)


def _layer(file: FootprintFile, paths: Sequence[Path]) -> Layer:
    found: dict[str, tuple[Path, str]] = {}
    for path in paths:
        for name in [path.stem] if path.suffix.lower() in PARQUET_SUFFIXES else polygon_layers(path):
            found[f"{path.parent.name}/{name}" if name in found else name] = path, name
    if not found:
        raise RoofwrightError(f"{file.location} holds no polygons. Give a file of building footprints.")
    if not file.layer and len(found) > 1:
        raise RoofwrightError(
            f"{file.location} holds {len(found)} layers of polygons. Pass one of these to --layer: {', '.join(found)}."
        )
    if not (chosen := _named(file.layer, list(found)) if file.layer else next(iter(found))):
        raise RoofwrightError(_unknown(file.location, "layer of polygons", str(file.layer), "--layer", list(found)))
    path, name = found[chosen]
    return ParquetLayer(path) if path.suffix.lower() in PARQUET_SUFFIXES else GdalLayer(file, path, name)


def _named(wanted: str, names: Sequence[str]) -> str | None:
    return wanted if wanted in names else next((name for name in names if name.lower() == wanted.lower()), None)


def _unknown(location: str, kind: str, wanted: str, option: str, names: Sequence[str]) -> str:
    hint = "".join(f" The nearest is {name!r}." for name in difflib.get_close_matches(wanted, names, 1))
    return f"{location} has no {kind} {wanted!r}.{hint} Pass one of these to {option}: {', '.join(names) or 'none'}."


def _believable_crs(layer: Layer) -> pyproj.CRS | None:
    """GeoJSON that names no CRS claims degrees, whatever it holds, and GeoPackage has placeholders for none."""
    crs = pyproj.CRS.from_user_input(layer.crs) if layer.crs else None
    if not crs or crs.is_engineering or (crs.is_geographic and np.abs(layer.extent() or 0).max() > 360):
        return None
    return crs


def _missed(chosen: Chosen, boxes: Sequence[Box]) -> str:
    def span(box: Box) -> str:
        x0, y0, x1, y1 = (f"{value:.4f}" if np.abs(box).max() <= 360 else f"{value:.0f}" for value in box)
        return f"x {x0} to {x1}, y {y0} to {y1}"

    reference, extent = chosen.reference, chosen.layer.extent()
    tiles = np.append(np.min(boxes, axis=0)[:2], np.max(boxes, axis=0)[2:]) / reference.plan_unit_m
    where = "have no extent"
    if extent:
        where = f"span {span(extent)} ({Reference(chosen.crs.to_wkt() if chosen.crs else None).name})"
        moved = shapely.bounds(chosen.to_city(shapely.box(*extent))) / reference.plan_unit_m
        if np.isfinite(moved).all() and not np.allclose(moved, extent):
            where += f", which is {span(moved)} in the tiles' CRS"
    return (
        f"No footprint of {chosen.file.location} lies on the tiles. The footprints {where}. "
        f"The tiles span {span(tiles)} ({reference.name}). Check that both cover one place and state the right CRS, "
        "and pass --crs if the tiles do not."
    )


@contextmanager
def _explained(location: str) -> Iterator[None]:
    """GDAL's remarks are about what is repaired or reported here anyway."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (DataSourceError, DataLayerError, ProjError, pa.ArrowException, ValueError, KeyError, OSError) as error:
        raise RoofwrightError(
            f"{location} cannot be read as footprints ({error}). "
            "Give a whole GeoPackage, Shapefile, GeoJSON, FlatGeobuf or GeoParquet file of polygons."
        ) from None


def _report_overlaps(location: str, ids: Sequence[str], outlines: np.ndarray) -> None:
    first, second = shapely.STRtree(outlines).query(outlines)
    first, second = first[first < second], second[first < second]
    # A point inside one that is inside the other too is quicker to find than the area that they share.
    probes = shapely.point_on_surface(outlines)
    likely = shapely.contains(outlines[first], probes[second]) | shapely.contains(outlines[second], probes[first])
    first, second = first[likely], second[likely]
    least = OVERLAP_SHARE * np.minimum(shapely.area(outlines[first]), shapely.area(outlines[second]))
    if len(pairs := np.flatnonzero(shapely.area(shapely.intersection(outlines[first], outlines[second])) > least)):
        log.warning(
            "%s: %d pairs of footprints lie on top of each other, such as %r and %r. Each becomes a building, "
            "so sums count what they share twice. Remove one of each pair.",
            *(path_of(location).name, len(pairs), ids[first[pairs[0]]], ids[second[pairs[0]]]),
        )


def _valid(shapes: np.ndarray) -> np.ndarray:
    shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = shapely.Polygon()
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    for index in np.flatnonzero(shapely.get_type_id(shapes) != shapely.GeometryType.POLYGON):
        parts = [part for part in shapely.get_parts(shapely.get_parts(shapes[index])) if part.area > 0]
        shapes[index] = parts[0] if len(parts) == 1 else shapely.union_all(parts) if parts else shapely.Polygon()
    return shapes


def _unique_ids(values: Sequence[object], numbers: Sequence[int], location: str) -> list[str]:
    texts = [_as_text(value) for value in values]
    if rounded := [value for value in values if isinstance(value, float) and abs(value) > LARGEST_EXACT_ID]:
        log.warning(
            "%s holds ids as real numbers, too long to be exact, such as %.0f. Save that column as text.",
            *(location, rounded[0]),
        )
    taken, seen, ids = set(texts), set(), []
    for text, number in zip(texts, numbers, strict=True):
        if not text or text in seen:
            text = f"{text}~{number}"
            while text in taken:
                text += "~"
            taken.add(text)
        seen.add(text)
        ids.append(text)
    if changed := [new for new, old in zip(ids, texts, strict=True) if new != old]:
        log.warning(
            "%s: %d footprints have a missing or repeated id, so their feature number was added, as in %r.",
            *(path_of(location).name, len(changed), changed[0]),
        )
    return ids


def _as_text(value: object) -> str:
    if isinstance(value, float):  # Shapefiles and spreadsheets hold long whole numbers as reals
        value = None if np.isnan(value) else int(value) if value.is_integer() else value
    return "" if value is None else str(value).strip()
