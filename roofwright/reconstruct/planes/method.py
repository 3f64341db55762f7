"""The attempts of the `planes` method: the full roof, simpler ones, flat levels, and a box."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np

from roofwright.reconstruct.building import PreparedBuilding, build_solids
from roofwright.reconstruct.fallback import Attempt
from roofwright.reconstruct.part import Part
from roofwright.reconstruct.planes.partition import Guide, Partition, partition_plan, simplified
from roofwright.reconstruct.planes.shell import build_box
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import PLANES
from roofwright.reconstruct.shell import Shell, UnbuildableError
from roofwright.reconstruct.thresholds import LOD1_PERCENTILE, MIN_HELD_SHARE

SIMPLER = (2.5, 8.0)  # factors on the penalty for corners
LOWEST_BOX_M = 0.5
# If even a roof's calmest parts need this wide a band, and its planes still miss so many points, they follow the noise.
NOISY_M, NOISY_HELD_SHARE = 0.2, 0.88
NO_PLANES = "the points show no roof planes"


def reconstruct(building: PreparedBuilding, name: str = PLANES) -> Reconstruction:
    return build_solids(building, attempts)


def attempts(part: Part, name: str = PLANES, guide: Guide | None = None) -> Iterator[Attempt]:
    """Nothing is fitted until an attempt is made, so a box costs no planes."""

    @cache
    def fitted() -> Partition | str:
        if part.too_sparse:
            return part.too_sparse
        partition = partition_plan(part.plan, *part.surface, part.limits, guide)
        if (share := partition.held_share) < MIN_HELD_SHARE:
            return f"{NO_PLANES}: the best ones hold {share:.0%} of them"
        return partition

    def build(shell_of: Callable[[Partition], Shell], failure: str = "") -> Shell:
        if isinstance(partition := fitted(), str):
            raise UnbuildableError(partition)
        try:
            return shell_of(partition)
        except UnbuildableError as error:
            raise UnbuildableError(f"{failure}{error}") from None

    def build_faces(shell_of: Callable[[Partition], Shell], failure: str = "") -> Shell:
        partition = fitted()
        if not isinstance(partition, str) and part.surface[2] > NOISY_M and partition.held_share < NOISY_HELD_SHARE:
            held = f"{partition.held_share:.0%} of the points within {part.surface[2]:.2f} m"
            raise UnbuildableError(f"too noisy for roof planes: the best ones hold {held}")
        return build(shell_of, failure)

    yield Attempt(name, "2.2", partial(build_faces, Partition.shell, "the full roof was not a valid solid: "))
    yield Attempt(name, "2.2", partial(build_faces, partial(_simpler, SIMPLER)))
    yield Attempt(name, "1.3", partial(build, _levels, "LoD1.3 was not a valid solid: "))
    yield Attempt(name, "1.2", partial(_box, part, part.cloud.points))
    if not len(part.points):
        yield Attempt(name, "1.2", partial(_box, part, part.nearby))


def _levels(partition: Partition) -> Shell:
    from roofwright.reconstruct.planes.levels import flattened  # loads SciPy's graphs, which most runs never need

    return _simpler((1.0, *SIMPLER), flattened(partition))


def _simpler(factors: tuple[float, ...], partition: Partition) -> Shell:
    for factor in factors[:-1]:
        with suppress(UnbuildableError):
            return simplified(partition, factor).shell()
    return simplified(partition, factors[-1]).shell()


def _box(part: Part, points: np.ndarray) -> Shell:
    if not len(points):
        raise UnbuildableError(part.too_sparse)
    height_m = float(np.percentile(points[:, 2], LOD1_PERCENTILE) - part.plan.origin[2])
    return build_box(part.plan, max(height_m, LOWEST_BOX_M))
