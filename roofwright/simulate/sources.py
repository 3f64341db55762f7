"""Shapes that are not generated: imported models, labelled clouds, and a city's own best solids.

Each source yields small tasks, which can be sent to a worker. A task returns a Shape or raises UnusableShape.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.polygons import UnusableShape
from roofwright.geometry.repair import repaired
from roofwright.io.obj import read_wireframe
from roofwright.io.roof_cloud import read_roof_cloud
from roofwright.io.shapes import read_models, shape_files
from roofwright.io.shapes.model import Model
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.shape import IMPORTED, LABELLED, MODEL_LABELLED, Shape, solid_shape
from roofwright.store.city import City
from roofwright.store.columns import read_table
from roofwright.store.results import solids_of

Task = Callable[[], Shape]

# A reconstruction teaches only if it was built on enough points, with few gaps, and fits them closely.
TEACHING_DENSITY = 4.0  # points per m²
TEACHING_GAP_SHARE = 0.15
TEACHING_RMSE_M = 0.15
# A wireframe whose corners are typically further than this from the cloud, in plan or height, is another roof's.
LABEL_REACH_M = 3.0
# Merging and validating grow faster than the face count, and no roof label needs more.
MOST_FACES = 20_000


class UnreadableFile(UnusableShape):
    """Its message is a whole error, for the user to act on."""


def check_sources(recipe: Recipe) -> None:
    """Refuse paths that are not what the recipe takes them for, before any work is done."""
    shape_files(map(Path, recipe.shapes))
    for folder in recipe.labelled:
        _labelled_pairs(Path(folder))
    for folder in recipe.cities:
        _built_tiles(City(Path(folder)))


def source_tasks(recipe: Recipe) -> Iterator[Task]:
    for path in shape_files(map(Path, recipe.shapes)):
        try:
            yield from (partial(_imported, model) for model in read_models(path))
        except RoofwrightError as error:
            yield partial(_refuse, UnreadableFile(str(error)))
    for folder in recipe.labelled:
        yield from (partial(_labelled, *pair) for pair in _labelled_pairs(Path(folder)))
    for folder in recipe.cities:
        yield from _city_tasks(City(Path(folder)))


def _refuse(error: UnusableShape) -> Shape:
    raise error


def _imported(model: Model) -> Shape:
    if model.polygons is None:
        raise UnusableShape(model.problem)
    if len(model.polygons.surfaces) > MOST_FACES:
        raise UnusableShape("too many faces")
    return solid_shape(model.name, model.building, IMPORTED, repaired(model.polygons))


def _labelled_pairs(folder: Path) -> list[tuple[Path | None, Path | None]]:
    """Each roof's cloud and wireframe. Building3D keeps the two folders side by side, under train/ and the like."""
    pairs = []
    for labels in sorted(folder.rglob("wireframe")):
        clouds, wireframes = (
            {path.stem: path for path in where.glob("[!.]*") if path.suffix.lower() == suffix}
            for where, suffix in ((labels.with_name("xyz"), ".xyz"), (labels, ".obj"))
        )
        pairs += [(clouds.get(name), wireframes.get(name)) for name in sorted(clouds | wireframes)]
    if not any(all(pair) for pair in pairs):
        raise RoofwrightError(
            f"{folder} holds no labelled roofs. Give a folder with xyz/NAME.xyz and wireframe/NAME.obj for each roof."
        )
    return pairs


def _labelled(cloud: Path | None, label: Path | None) -> Shape:
    if cloud is None or label is None:
        raise UnusableShape("no wireframe for the cloud" if cloud else "no cloud for the wireframe")
    try:
        points, wireframe = read_roof_cloud(cloud), read_wireframe(label)
    except RoofwrightError as error:
        raise UnreadableFile(str(error)) from None
    if not len(wireframe.edges):
        raise UnusableShape("an empty wireframe")
    low, high = points.min(axis=0), points.max(axis=0)
    if np.median(np.maximum(low - wireframe.corners, wireframe.corners - high).max(axis=1)) > LABEL_REACH_M:
        raise UnusableShape("the wireframe is not where the cloud is")
    origin = np.append((low + high)[:2] / 2, low[2]).round()
    local = replace(wireframe, corners=wireframe.corners - origin)
    return Shape(cloud.stem, cloud.stem, LABELLED, local, points=points - origin, origin=tuple(origin.tolist()))


def _built_tiles(city: City) -> list[str]:
    tiles = sorted(city.read_manifest().tiles)
    built = [tile for tile in tiles if city.table("solids", tile).exists() and city.table("buildings", tile).exists()]
    if not built:
        raise RoofwrightError(f"{city.root} has no buildings yet. Finish it with `roofwright run` first.")
    return built


def _city_tasks(city: City) -> Iterator[Task]:
    for tile in _built_tiles(city):
        table = read_table(city.table("solids", tile))
        parts: dict[str, list[Task]] = {}
        for row, solid in zip(table.select(["building_id", "lod", "part"]).to_pylist(), solids_of(table), strict=True):
            if row["lod"] == "2.2":
                building = row["building_id"]
                name = f"{building}/{row['part']}" if row["part"] else building
                parts.setdefault(building, []).append(partial(solid_shape, name, building, MODEL_LABELLED, solid))
        for row in read_table(city.table("buildings", tile)).to_pylist():
            doubt = _doubt(row) if row["building_id"] in parts else "not reconstructed at LoD2.2"
            yield from [partial(_refuse, UnusableShape(doubt))] if doubt else parts[row["building_id"]]


def _doubt(row: dict) -> str | None:
    if row["status"] != "ok":
        return "a fallback reconstruction"
    if row["point_density"] < TEACHING_DENSITY or (row["no_data_share"] or 0) > TEACHING_GAP_SHARE:
        return "reconstructed from too few points"
    if row["rmse_m"] is None or row["rmse_m"] > TEACHING_RMSE_M:
        return "does not fit its points closely"
    return None
