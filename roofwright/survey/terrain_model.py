"""A given model of the bare ground. The points that lie on it are the ground class."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyproj

from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import GROUND, UNCLASSIFIED, Cloud
from roofwright.io import raster
from roofwright.io.crs import Reference, in_metres, same_plan, stated_reference
from roofwright.io.header import Header, bounds_of
from roofwright.io.locations import suffix_of
from roofwright.store.manifest import Box, Manifest, Recipe, Source
from roofwright.survey.discovery import Stamps, find_files

ABOVE_M, BELOW_M = 0.4, 1.0  # grass and kerbs stand on a terrain model, and it smooths ditches away
MOST_SUNK_SHARE = 0.3  # of the points. If more lie deeper, the heights count from another level
FEWEST_GROUND_SHARE = 0.02
FEWEST_JUDGED = 1000  # points; a sliver of a tile may lie in one ditch, or on one roof
MARGIN_M = 30.0  # a raster's bounds are those of its cells' centres


def terrain_stamps(recipe: Recipe) -> Stamps:
    """The files of a recipe's terrain model. In a folder of several models, they are those that are named so."""
    stamps = find_files(Recipe((recipe.terrain,), recipe.footprints)).stamps if recipe.terrain else {}
    suffixes = (*raster.SUFFIXES, *raster.GRID_SUFFIXES)
    stamps = {path: stamp for path, stamp in stamps.items() if len(stamps) == 1 or suffix_of(path) in suffixes}
    return {path: stamp for path, stamp in stamps.items() if raster.named_kind(path) == raster.TERRAIN} or stamps


def with_terrain(manifest: Manifest, previous: Manifest | None) -> Manifest:
    """With the rasters of its recipe's terrain model. A file that has not changed is not opened again."""
    if not (given := manifest.recipe.terrain):
        return manifest
    known = {(each.path, each.stamp): each.header for each in previous.terrain} if previous else {}
    tiles = [each for each in manifest.tiles.values() if each.header and each.bounds]
    sources = []
    for path, stamp in terrain_stamps(manifest.recipe).items():
        if any(path == each.path for each in tiles):
            raise RoofwrightError(f"{path} is both a tile and the terrain. Name the surface model as the input.")
        header = known.get((path, stamp)) if stamp else None
        if header := header or (raster.read_header(path) if raster.is_raster(path) else None):
            own = _reference(path, header, tiles, manifest.reference)
            x0, y0, x1, y1 = header.bounds
            corners = in_metres(np.array([(x, y, 0) for x in (x0, x1) for y in (y0, y1)]), own, manifest.reference)
            sources.append(Source(path, stamp, bounds_of(corners), reference=own, header=header))
    if not sources:
        raise RoofwrightError(f"--terrain {given} holds no raster. Give a GeoTIFF, a VRT or an ESRI ASCII grid.")
    if tiles and not any(touching(sources, each.bounds) for each in tiles):
        raise RoofwrightError(
            f"--terrain {given} lies at {_place(sources[0])}, and under none of the tiles, which are at "
            f"{_place(tiles[0])}. Check its CRS, or give the terrain model of that place."
        )
    return replace(manifest, terrain=tuple(sources))


def touching(sources: Iterable[Source], box: Box | None) -> tuple[Source, ...]:
    return tuple(
        each
        for each in sources
        if box and each.bounds
        if all(each.bounds[i] - MARGIN_M <= box[i + 2] and box[i] <= each.bounds[i + 2] + MARGIN_M for i in (0, 1))
    )


@dataclass(frozen=True)
class TerrainModel:
    """The rasters under one file. With `overrules`, the file's own classes are forgotten."""

    sources: tuple[Source, ...]
    city: Reference
    overrules: bool = False

    def classed(self, path: str, clouds: Iterable[Cloud], warn: Callable[[str], None]) -> Iterator[Cloud]:
        """The same points in the city's metres, with the ground class for those on the terrain that had no class."""
        count = on_count = sunk_count = 0
        for cloud in clouds:
            above_m = cloud.xyz[:, 2] - self.heights_m(cloud.xyz[:, :2])
            is_on = (above_m >= -BELOW_M) & (above_m <= ABOVE_M)
            classes = np.full_like(cloud.classes, UNCLASSIFIED) if self.overrules else cloud.classes.copy()
            classes[is_on & (classes <= UNCLASSIFIED)] = GROUND
            count, on_count = count + len(cloud), on_count + int(is_on.sum())
            sunk_count += int((above_m < -BELOW_M).sum())
            yield replace(cloud, classes=classes)
        cure = "Check that the two cover the same place, and that their heights have the same unit and datum."
        if count >= FEWEST_JUDGED and sunk_count > MOST_SUNK_SHARE * count:
            raise RoofwrightError(
                f"{path}: {sunk_count / count:.0%} of its points lie over {BELOW_M:g} m below the terrain model. {cure}"
            )
        if count >= FEWEST_JUDGED and on_count < FEWEST_GROUND_SHARE * count:
            warn(f"{path}: only {on_count / count:.1%} of its points lie on the terrain model. {cure}")

    def heights_m(self, xy: np.ndarray) -> np.ndarray:
        """NaN where it has none."""
        heights = np.full(len(xy), np.nan)
        for source in touching(self.sources, bounds_of(xy)):
            own, lacking = source.reference or self.city, np.flatnonzero(np.isnan(heights))
            places = _in_own_units(xy[lacking], self.city, own)
            heights[lacking] = raster.heights_at(source.path, places) * own.units_m[2]
        return heights


def _in_own_units(xy_m: np.ndarray, city: Reference, own: Reference) -> np.ndarray:
    if not (city.plan_crs and own.plan_crs) or same_plan(city.plan_crs, own.plan_crs):
        return xy_m / own.plan_unit_m
    xy = xy_m / city.plan_unit_m
    return np.column_stack(pyproj.Transformer.from_crs(city.plan_crs, own.plan_crs, always_xy=True).transform(*xy.T))


def _reference(path: str, header: Header, tiles: Sequence[Source], city: Reference) -> Reference:
    """A terrain model that states no CRS, or the one that the tiles state, is read as the tiles are."""
    try:
        stated = stated_reference(header.wkt, None, header.height_unit_m, True)
    except RoofwrightError as error:
        raise RoofwrightError(f"--terrain {path} cannot be used: {error}.") from None
    for tile in tiles:
        if not header.wkt or (tile.header and tile.header.wkt == header.wkt):
            like = tile.reference or city
            return replace(like, stated_height_unit_m=header.height_unit_m or like.stated_height_unit_m)
    return stated


def _place(source: Source) -> str:
    x0, y0, x1, y1 = source.bounds or (0, 0, 0, 0)
    return f"{(x0 + x1) / 2:.0f}, {(y0 + y1) / 2:.0f}"
