"""Reading building footprints from any vector file that GDAL knows."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyogrio
import pyogrio.raw
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import ProjError

from roofwright.errors import RoofwrightError
from roofwright.footprints import Footprints
from roofwright.io.crs import Reference, same_plan

log = logging.getLogger(__name__)

DEFAULT_ID_COLUMN = "id"


@dataclass(frozen=True)
class Layer:
    """The layer to read. Without an `id_column`, the feature numbers are the ids."""

    name: str
    id_column: str | None
    crs: pyproj.CRS | None


def find_layer(path: Path, id_column: str | None, reference: Reference) -> Layer:
    """Check, without reading its features, that a file can serve as footprints."""
    with _explained(path):
        layers = [
            name for name, kind in pyogrio.list_layers(path) if kind and "Point" not in kind and "Line" not in kind
        ]
        if len(layers) != 1:
            found = f"{len(layers)} layers of polygons ({', '.join(layers)})" if layers else "no polygons"
            raise RoofwrightError(f"{path} holds {found}. Give a file with one layer of building footprints.")
        info = pyogrio.read_info(path, layer=layers[0], force_total_bounds=True)
        crs = _believable_crs(info["crs"], info["total_bounds"])
    if crs and crs.is_geographic and not reference.wkt:
        raise RoofwrightError(
            f"{path} is in degrees, and the tiles name no CRS to project it to. Pass the tiles' CRS with --crs."
        )
    columns = [*info["fields"], *filter(None, [info["fid_column"]])]
    wanted = id_column or DEFAULT_ID_COLUMN
    column = wanted if wanted in columns else next((name for name in columns if name.lower() == wanted.lower()), None)
    if id_column and not column:
        raise RoofwrightError(
            f"{path} has no column {id_column!r}. Pass one of these to --id-column: {', '.join(columns) or 'none'}."
        )
    return Layer(layers[0], column if column in list(info["fields"]) else None, crs)


def read_footprints(path: Path, id_column: str | None, reference: Reference) -> Footprints:
    layer = find_layer(path, id_column, reference)
    with _explained(path):
        # Two reads, since only the first turns arcs into lines, and only the second keeps integers with gaps exact.
        _, numbers, wkb, _ = pyogrio.raw.read(path, layer=layer.name, columns=[], force_2d=True, return_fids=True)
        meta, table = pyogrio.read_arrow(path, layer=layer.name)
        outlines = _projected(shapely.from_wkb(wkb, on_invalid="fix"), layer.crs, reference)
    attributes = {name: table[name] for name in meta["fields"]}
    given = (attributes[layer.id_column].to_pylist() if layer.id_column else numbers.tolist()) if len(wkb) else []
    return Footprints(_unique_ids(given, numbers.tolist(), path), _valid(outlines), attributes)


def _believable_crs(stated: str | None, bounds: Sequence[float] | None) -> pyproj.CRS | None:
    """GeoJSON that names no CRS claims degrees, whatever it holds, and GeoPackage has placeholders for none."""
    crs = pyproj.CRS.from_user_input(stated) if stated else None
    if not crs or crs.is_engineering or (crs.is_geographic and np.abs(bounds or 0).max() > 360):
        return None
    return crs


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (DataSourceError, DataLayerError, ProjError, ValueError) as error:
        raise RoofwrightError(
            f"{path} cannot be read as footprints ({error}). Give a GeoPackage, Shapefile or GeoJSON file of polygons."
        ) from None


def _projected(shapes: np.ndarray, crs: pyproj.CRS | None, reference: Reference) -> np.ndarray:
    if crs and reference.plan_crs and not same_plan(crs, reference.plan_crs):
        transformer = pyproj.Transformer.from_crs(crs, reference.plan_crs, always_xy=True)
        shapes = shapely.transform(shapes, transformer.transform, interleaved=False)
    return shapely.transform(shapes, lambda xy: xy * reference.plan_unit_m)


def _valid(shapes: np.ndarray) -> np.ndarray:
    shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = shapely.Polygon()
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    for index in np.flatnonzero(shapely.get_type_id(shapes) != shapely.GeometryType.POLYGON):
        parts = [part for part in shapely.get_parts(shapely.get_parts(shapes[index])) if part.area > 0]
        shapes[index] = parts[0] if len(parts) == 1 else shapely.union_all(parts) if parts else shapely.Polygon()
    return shapes


def _unique_ids(values: Sequence[object], numbers: Sequence[int], path: Path) -> list[str]:
    texts = [_as_text(value) for value in values]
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
            *(path.name, len(changed), changed[0]),
        )
    return ids


def _as_text(value: object) -> str:
    if isinstance(value, float):  # Shapefiles and spreadsheets hold long whole numbers as reals
        value = None if np.isnan(value) else int(value) if value.is_integer() else value
    return "" if value is None else str(value).strip()
