"""The attempts of the `polyfit` method. What it cannot build, and the lower levels of detail, are left to planes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from roofwright.errors import explain
from roofwright.reconstruct.building import PreparedBuilding, build_solids
from roofwright.reconstruct.fallback import Attempt
from roofwright.reconstruct.part import Part
from roofwright.reconstruct.planes import method as planes
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import POLYFIT
from roofwright.reconstruct.shell import Shell, UnbuildableError


def reconstruct(building: PreparedBuilding, name: str = POLYFIT) -> Reconstruction:
    return build_solids(building, attempts)


def attempts(part: Part) -> Iterator[Attempt]:
    if not part.too_sparse:
        yield Attempt(POLYFIT, "2.2", partial(_selected, part))
    yield from planes.attempts(part)


def _selected(part: Part) -> Shell:
    from roofwright.reconstruct.polyfit.build import polyfit_shell  # loads SciPy's solver

    try:
        return polyfit_shell(part.plan, part.measured, part.generated, part.limits)
    except Exception as error:  # planes can build what has tripped this up in any way
        problem = error if isinstance(error, UnbuildableError) else explain(error).removesuffix(".")
        raise UnbuildableError(f"polyfit left it to planes: {problem}") from error
