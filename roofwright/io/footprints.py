"""Reading building footprints from GeoParquet, and from any vector file that GDAL knows."""

from __future__ import annotations

import difflib
import logging
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError

from roofwright.errors import RoofwrightError, explain
from roofwright.io.code_pages import CodePage
from roofwright.io.crs import Reference
from roofwright.io.footprint_file import PARQUET_SUFFIXES, DamagedFootprints, FootprintFile, local_datasets
from roofwright.io.footprint_heights import HeightColumns
from roofwright.io.footprint_layers import GdalLayer, Layer, polygon_layers
from roofwright.io.footprint_place import Box, Placement, believable_crs, lent_reference, why_missed, why_unplaced
from roofwright.io.footprint_table import Footprints
from roofwright.io.footprint_text import readable_copy
from roofwright.io.geoparquet import ParquetLayer
from roofwright.io.locations import path_of

log = logging.getLogger(__name__)

DEFAULT_ID_COLUMN = "id"
# A file of up to this many is a town's, and each of them gets a row. Of a larger one, only those by the tiles are read.
MOST_WHOLE_FEATURES = 50_000
LARGEST_EXACT_ID = 2**53
OVERLAP_SHARE = 0.1  # of the smaller footprint: less is a sliver from drawing
# What the readers raise at a file that they cannot make sense of.
DAMAGE = (DamagedFootprints, DataSourceError, DataLayerError, pa.ArrowInvalid, UnicodeDecodeError)


@dataclass(frozen=True)
class Chosen:
    """The layer to read. Without an `id_column`, the feature numbers are the ids."""

    placement: Placement
    id_column: str | None
    code_page: CodePage
    heights: HeightColumns | None


def check_footprints(file: FootprintFile, reference: Reference, boxes: Sequence[Box], others: Iterable[Box]) -> None:
    """Refuse a file that cannot serve, or none of whose footprints is in the tiles' boxes, or else in the `others`."""
    with _chosen(file, reference) as chosen:
        _check_placeable(placement := chosen.placement, boxes)
        if boxes and placement.layer.count and not placement.touches(boxes) and not placement.touches(list(others)):
            raise RoofwrightError(why_missed(placement, boxes))


def footprints_reference(file: FootprintFile, boxes: Sequence[Box], plan_unit_m: float | None) -> Reference | None:
    """The footprints' CRS, if tiles that state none would lie on them in it. The boxes are in the tiles' own units."""
    with _chosen(file, Reference()) as chosen:
        return lent_reference(chosen.placement, boxes, plan_unit_m)


def read_footprints(file: FootprintFile, reference: Reference, boxes: Sequence[Box]) -> tuple[Footprints, bool]:
    """With whether they are only those in the boxes, in metres, because the file is large."""
    with _chosen(file, reference) as chosen:
        _check_placeable(placement := chosen.placement, boxes)
        is_partial = placement.layer.count > MOST_WHOLE_FEATURES
        features = placement.layer.read(placement.area_of(boxes or [(0, 0, 0, 0)]) if is_partial else None)
        outlines = _valid(placement.to_city(features.shapes))
    _report_guesses(chosen, has_outlines=bool(len(outlines)))
    numbers = features.numbers.tolist()
    given = features.attributes[chosen.id_column].to_pylist() if chosen.id_column and numbers else numbers
    ids = _unique_ids(given, numbers, file.location)
    _report_empty(file.location, ids, outlines)
    _report_overlaps(file.location, ids, outlines)
    heights = None
    if columns := chosen.heights:
        named = (features.attributes.get(name or "") for name in (columns.height, columns.storeys))
        heights = columns.given(file.location, *(each.to_pylist() if each else [None] * len(ids) for each in named))
    return Footprints(ids, outlines, features.attributes, heights, features.numbers), is_partial


@contextmanager
def _chosen(file: FootprintFile, reference: Reference) -> Iterator[Chosen]:
    code_page = CodePage(file.encoding)
    with local_datasets(file.location) as paths, tempfile.TemporaryDirectory() as scratch, _explained(file.location):
        layer = _layer(file, paths, Path(scratch), code_page)
        columns = [*layer.columns, *filter(None, [layer.number_column])]
        column = _named(file.id_column or DEFAULT_ID_COLUMN, columns)
        if file.id_column and not column:
            raise RoofwrightError(_unknown(file.location, "column", file.id_column, "--id-column", columns))
        placement = Placement(file, layer, *believable_crs(layer), reference)
        yield Chosen(placement, column if column in layer.columns else None, code_page, _height_columns(file, layer))


def _height_columns(file: FootprintFile, layer: Layer) -> HeightColumns | None:
    """By the names that the file has for them."""

    def named(wanted: str | None, option: str) -> str | None:
        if wanted and not _named(wanted, layer.columns):
            raise RoofwrightError(_unknown(file.location, "column", wanted, option, layer.columns))
        return wanted and _named(wanted, layer.columns)

    if not (asked := file.heights):
        return None
    return replace(
        asked, height=named(asked.height, "--height-column"), storeys=named(asked.storeys, "--storeys-column")
    )


def _check_placeable(placement: Placement, boxes: Sequence[Box]) -> None:
    if placement.crs and placement.crs.is_geographic and not placement.reference.wkt:
        raise RoofwrightError(why_unplaced(placement, boxes))


def _report_guesses(chosen: Chosen, has_outlines: bool) -> None:
    placement, location = chosen.placement, chosen.placement.file.location
    if chosen.code_page.is_guessed:
        log.warning(
            "%s does not say how its text is encoded: assuming Windows-1252. If accents come out wrong, "
            "pass --footprints-encoding, such as cp1250 or cp1251.",
            location,
        )
    if not placement.layer.count:
        log.warning("%s holds no footprint, so the city gets no building. Check how it was exported.", location)
    if placement.is_guessed:
        log.warning("%s holds degrees, and does not say so: assuming WGS 84.", location)
    elif not placement.crs and placement.reference.wkt and has_outlines:
        log.warning("%s states no CRS that fits it: assuming %s, like the tiles.", location, placement.reference.name)


def _layer(file: FootprintFile, paths: Sequence[Path], scratch: Path, code_page: CodePage) -> Layer:
    found: dict[str, tuple[Path, str]] = {}
    for number, given in enumerate(paths):
        (folder := scratch / str(number)).mkdir()
        path = readable_copy(file.location, given, folder, code_page)
        for name in [path.stem] if path.suffix.lower() in PARQUET_SUFFIXES else polygon_layers(path):
            found[f"{given.parent.name}/{name}" if name in found else name] = path, name
    if not found:
        raise RoofwrightError(f"{file.location} holds no polygons. Give a file of building footprints.")
    if not file.layer and len(found) > 1:
        raise RoofwrightError(
            f"{file.location} holds {len(found)} layers of polygons. Pass one of these to --layer: {', '.join(found)}."
        )
    if not (chosen := _named(file.layer, list(found)) if file.layer else next(iter(found))):
        raise RoofwrightError(_unknown(file.location, "layer of polygons", str(file.layer), "--layer", list(found)))
    path, name = found[chosen]
    if path.suffix.lower() in PARQUET_SUFFIXES:
        return ParquetLayer(path, code_page)
    return GdalLayer(file, path, name, code_page)


def _named(wanted: str, names: Sequence[str]) -> str | None:
    return wanted if wanted in names else next((name for name in names if name.lower() == wanted.lower()), None)


def _unknown(location: str, kind: str, wanted: str, option: str, names: Sequence[str]) -> str:
    hint = "".join(f" The nearest is {name!r}." for name in difflib.get_close_matches(wanted, names, 1))
    return f"{location} has no {kind} {wanted!r}.{hint} Pass one of these to {option}: {', '.join(names) or 'none'}."


@contextmanager
def _explained(location: str) -> Iterator[None]:
    """GDAL's remarks are about what is repaired or reported here anyway."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except RoofwrightError:
        raise
    except CRSError as error:
        raise RoofwrightError(
            f"{location} states a CRS that PROJ cannot read ({error}). Assign it one by its EPSG code in a GIS."
        ) from None
    except Exception as error:
        # Arrow reports a broken file as an OSError without a number.
        if isinstance(error, (*DAMAGE, shapely.errors.GEOSException)) or (type(error) is OSError and not error.errno):
            raise RoofwrightError(
                f"{location} cannot be read as footprints ({error}). "
                "Give a whole GeoPackage, Shapefile, GeoJSON, FlatGeobuf or GeoParquet file of polygons."
            ) from None
        raise RoofwrightError(f"{location} cannot be read: {explain(error)}") from error


def _report_empty(location: str, ids: Sequence[str], outlines: np.ndarray) -> None:
    """A spreadsheet cuts a long outline short, and a row of totals has none."""
    if len(empty := np.flatnonzero(shapely.is_empty(outlines))):
        log.warning(
            "%s: %d footprints have no readable polygon, such as %r, and so get no building. Mend or remove them.",
            *(path_of(location).name, len(empty), ids[empty[0]]),
        )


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
