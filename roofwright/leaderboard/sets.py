"""The buildings that methods are scored on. The same arguments always give the same ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from roofwright.api import lone_building
from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.polygons import plan_of
from roofwright.geometry.solid import ROOF_SURFACE, Solid
from roofwright.geometry.wireframe import Wireframe
from roofwright.reconstruct.size_limits import has_roof
from roofwright.simulate import steps
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.shape import Shape
from roofwright.simulate.surfaces import skin_of
from roofwright.simulate.unseen import TEST_SEED, generated_shapes, some_labelled, some_shapes
from roofwright.store.building_points import read_batch, stored_batches
from roofwright.store.city import City
from roofwright.training.cut_clouds import Whole, cut_as_published

DENSE, SPARSE = 10.0, 2.0  # points per m²
COMMON_OCCLUSIONS = ("neighbours", "trees", "patches", "holes-25")
HIDDEN_SHARE, DRONE_NOISE_M = 0.25, 0.02


@dataclass(frozen=True, eq=False)
class Case:
    building: BuildingCloud
    is_traced: bool  # whether its outline comes from the points, for want of a footprint
    wireframe: Wireframe | None = None
    solid: Solid | None = None


def make_sets(
    count: int, shapes: Sequence[Path], labelled: Sequence[Path], cities: Sequence[Path]
) -> dict[str, list[Case]]:
    """At most `count` buildings in each. Real data comes first, so that a wrong path is refused at once."""
    real = {
        f"labelled {path.resolve().name}": [_labelled(each) for each in some_labelled(path, count)] for path in labelled
    }
    real |= {f"city {path.resolve().name}": _city(City(path), count) for path in cities}
    if len(real) < len(labelled) + len(cities):
        raise RoofwrightError("Two of the folders have the same name, and so would their rows. Rename one.")
    if shapes:
        real["drone real shapes hidden"] = list(_from_drone(some_shapes(shapes, count), HIDDEN_SHARE))
    if empty := [name for name, cases in real.items() if not cases]:
        raise RoofwrightError(f"The set '{empty[0]}' has no usable building. Leave it out, or give other data.")
    generated = list(islice(generated_shapes(), count))
    return {
        "airborne dense": [_from_air(shape, DENSE, ("none",)) for shape in generated],
        "airborne sparse occluded": [_from_air(shape, SPARSE, COMMON_OCCLUSIONS) for shape in generated],
        "drone whole": list(_from_drone(generated, 0.0)),
        "drone hidden": list(_from_drone(generated, HIDDEN_SHARE)),
    } | real


def _from_air(shape: Shape, density: float, occlusions: tuple[str, ...]) -> Case:
    assert shape.solid
    sample = steps.simulated(shape, Recipe(seed=TEST_SEED, density=(density, density), occlusions=occlusions))
    building = lone_building(sample.occluded, plan_of(shape.solid, ROOF_SURFACE), 0.0)
    return Case(building, False, shape.wireframe, shape.solid)


def _from_drone(shapes: Sequence[Shape], share: float) -> Iterator[Case]:
    for number, shape in enumerate(shapes):
        assert shape.solid
        random = np.random.default_rng(number)
        seen, _ = cut_as_published(Whole(skin_of(shape.solid), np.empty((0, 3))), random, share)
        building = lone_building(seen + random.normal(0, DRONE_NOISE_M, seen.shape), None, 0.0)
        yield Case(building, True, shape.wireframe, shape.solid)


def _labelled(shape: Shape) -> Case:
    assert shape.points is not None
    return Case(lone_building(shape.points), True, shape.wireframe)


def _city(city: City, count: int) -> list[Case]:
    """Buildings from all over it."""
    batches, is_traced = stored_batches(city), not city.read_manifest().recipe.footprints
    batches = batches[:: -(-len(batches) // count) or 1]
    clouds = [each.cloud for batch in batches for each in read_batch(batch.path, batch.number) if has_roof(each.cloud)]
    chosen = np.unique(np.linspace(0, len(clouds) - 1, min(count, len(clouds))).round().astype(int))
    return [Case(clouds[index], is_traced) for index in chosen]
