"""Points in, a building out, with no pipeline involved."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from roofwright import nets
from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import BuildingCloud, check_width
from roofwright.nets.asking import ask_network
from roofwright.reconstruct.completion.generated import with_generated
from roofwright.reconstruct.methods import Method, method_named, reconstruct
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import PLANES, Settings
from roofwright.segment.outline import trace_outline

ASSUMED_WALL_M = 3.0  # a storey under the lowest point, when nobody says where the ground is


def reconstruct_building(
    points: ArrayLike,
    *,
    footprint: shapely.Polygon | shapely.MultiPolygon | None = None,
    ground_z: float | None = None,
    lods: Sequence[str] = ("2.2",),
    detail: float = 0.5,
    method: str = PLANES,
    generated: ArrayLike | None = None,
) -> Reconstruction:
    """Reconstruct one building from (n, 3) points on its roof and walls, in metres, by any of the methods.

    Without a `footprint` the outline is traced from the points. Without `ground_z` the walls end a storey below the
    lowest point, and the attributes that depend on the ground are None. A building that cannot be built is no error:
    see the result's `status` and `reason`. `generated` points, from `complete_cloud`, shape the solid and count
    towards no attribute. A method's network has the shipped weights and runs on the CPU.
    """
    network = _shipped_network(method_named(method))
    cloud = lone_building(points, footprint, ground_z)
    settings = Settings(tuple(map(str, [lods] if isinstance(lods, str | float) else lods)), detail)
    if generated is not None:
        cloud = with_generated(cloud, _checked_points(generated), is_traced=footprint is None)
    (sketched,) = ask_network(method, network if "2.2" in settings.lods else None, [cloud], is_lone=footprint is None)
    result = reconstruct(cloud, settings, method, sketched)
    if ground_z is not None:
        return result
    return replace(result, attributes=replace(result.attributes, ground_z=None, height_m=None, volume_m3=None))


def complete_cloud(
    points: ArrayLike, *, model: str | os.PathLike[str] | None = None, device: str = "auto"
) -> np.ndarray:
    """(m, 3) generated points for the hidden parts of one building's (n, 3) measured ones, in metres.

    `model` is a file of weights, or a city or an MLflow address for its champion. The default is the shipped network.
    """
    from roofwright.nets.registry.models import find_model

    xyz, module = _checked_points(points), nets.predictor(nets.COMPLETION)
    found = find_model(None if model is None else os.fspath(model), nets.COMPLETION)
    return module.complete(module.load(found.content, found.origin, device), xyz)


def lone_building(points: ArrayLike, footprint: object = None, ground_z: float | None = None) -> BuildingCloud:
    xyz = _checked_points(points)
    if footprint is None:
        outline = trace_outline(xyz)
    elif isinstance(footprint, shapely.Polygon | shapely.MultiPolygon):
        outline = shapely.make_valid(shapely.force_2d(footprint), method="structure", keep_collapsed=False)
        xyz = xyz[shapely.intersects_xy(outline, xyz[:, 0], xyz[:, 1])]
    else:
        raise RoofwrightError(f"The footprint is a {type(footprint).__name__}: give a shapely Polygon or MultiPolygon.")
    assumed_z = float(xyz[:, 2].min(initial=np.inf)) - ASSUMED_WALL_M
    return BuildingCloud(xyz, outline, assumed_z if ground_z is None else ground_z)


def _shipped_network(method: Method) -> Callable[[], Any] | None:
    if not method.network:
        return None
    nets.require_runtime(method.network)
    return partial(_load_shipped, method.network)


@cache
def _load_shipped(network: str) -> Any:
    from roofwright.nets.registry.models import find_model

    model = find_model(None, network)
    return nets.predictor(network).load(model.content, model.origin, "cpu")


def _checked_points(points: ArrayLike) -> np.ndarray:
    try:
        xyz = np.asarray(points, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise RoofwrightError(f"The points are not numbers ({error}): give an (n, 3) array of x, y and z.") from error
    if xyz.ndim != 2 or xyz.shape[1] != 3:
        raise RoofwrightError(f"The points have shape {xyz.shape}: give an (n, 3) array of x, y and z.")
    if not np.isfinite(xyz).all():
        raise RoofwrightError("Some points are NaN or infinite: leave them out.")
    check_width(xyz)
    return xyz
