"""One pass through an input file, which gives its points as the city keeps them."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import BUILDING, GROUND, NOISE_CLASSES, UNCLASSIFIED, Cloud
from roofwright.io import las, pdal
from roofwright.io.clouds import reader_of
from roofwright.io.crs import Reference, in_metres
from roofwright.io.header import Chunk
from roofwright.io.no_data import without_no_data
from roofwright.store.manifest import Manifest, Source
from roofwright.survey.terrain_model import TerrainModel, touching

FARTHEST_M = 1e9  # no CRS reaches this far, and beyond it a coordinate no longer holds a tenth of a millimetre


@dataclass
class Count:
    """What a pass has met so far."""

    source_count: int = 0
    dropped_count: int = 0
    warning: str | None = None

    def warn(self, warning: str | None) -> None:
        if warning and warning not in (self.warning or ""):
            self.warning = f"{self.warning} {warning}" if self.warning else warning


@dataclass(frozen=True)
class Reading:
    """A file, and all that decides what is made of its points."""

    path: str
    reference: Reference
    city: Reference
    building_classes: tuple[int, ...] | None = None
    ground_classes: tuple[int, ...] | None = None
    filters: str | None = None
    filters_folder: str | None = None
    terrain: TerrainModel | None = None

    def clouds(self, count: Count) -> Iterator[Cloud]:
        """In the city's CRS and in metres, with the usual class codes, and without noise."""
        clouds = self._clouds(count)
        return self.terrain.classed(self.path, clouds, count.warn) if self.terrain else clouds

    def _clouds(self, count: Count) -> Iterator[Cloud]:
        codes = self._codes()
        for cloud, dropped_count, warning, generated in without_no_data(self.path, self._chunks()):
            if len(generated):
                dropped_count += len(generated)
                count.warn(f"{self.path} has points marked as generated, which were left out. --complete makes such.")
            cloud = replace(cloud, xyz=in_metres(cloud.xyz, self.reference, self.city), classes=codes[cloud.classes])
            is_noise = np.isin(cloud.classes, NOISE_CLASSES)
            count.source_count += len(cloud) + dropped_count
            count.dropped_count += int(is_noise.sum()) + dropped_count
            count.warn(warning)
            cloud = cloud[~is_noise] if is_noise.any() else cloud
            if len(cloud) and not -FARTHEST_M < cloud.xyz.min() <= cloud.xyz.max() < FARTHEST_M:
                raise RoofwrightError(
                    f"{self.path} has points that lie nowhere on the map. "
                    "Check its coordinates and its CRS, and pass --crs if it is wrong about that."
                )
            yield cloud

    def _codes(self) -> np.ndarray:
        """The class that each of the file's codes stands for."""
        codes = np.arange(256, dtype=np.uint8)
        named = {usual: own for usual, own in ((BUILDING, self.building_classes), (GROUND, self.ground_classes)) if own}
        codes[list(named)] = UNCLASSIFIED
        for usual, own in named.items():
            codes[list(own)] = usual
        return codes

    def _chunks(self) -> Iterator[Chunk]:
        reader, in_degrees = reader_of(self.path), self.reference.in_degrees
        if not self.filters and reader is not pdal:
            yield from reader.read_chunks(self.path)
            return
        filters, folder = json.loads(self.filters or "[]"), Path(self.filters_folder) if self.filters_folder else None
        if reader in (pdal, las):
            yield from pdal.read_chunks(self.path, filters, in_degrees, folder)
            return
        # PDAL knows fewer forms of text than we do, and would take some for others.
        with tempfile.TemporaryDirectory() as scratch:
            clouds = (chunk.cloud for chunk in without_no_data(self.path, reader.read_chunks(self.path)))
            copy = pdal.write_input(Path(scratch, "input.las"), clouds)
            yield from pdal.read_chunks(self.path, filters, in_degrees, folder, copy)


def reading_of(manifest: Manifest, source: Source) -> Reading:
    recipe, city = manifest.recipe, manifest.reference
    # Where nothing is reprojected only the units count, so that naming a city's CRS does not read its files again.
    own, city = (source.reference, city) if source.reference else (Reference(None, *city.units_m[1:]),) * 2
    folder = recipe.pdal_pipeline and str(Path(recipe.pdal_pipeline).parent)
    classes = recipe.building_classes, recipe.ground_classes
    terrain = None
    if manifest.terrain:  # the cells of a file are read in one pass, so each needs the terrain of all
        boxes = [each.bounds for each in manifest.tiles.values() if each.path == source.path] if source.cell else []
        under = dict.fromkeys(each for box in boxes or [source.bounds] for each in touching(manifest.terrain, box))
        terrain = TerrainModel(tuple(under), manifest.reference, recipe.ignore_classes)
    return Reading(source.path, own, city, *classes, manifest.pdal_filters, folder, terrain)
