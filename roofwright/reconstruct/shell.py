"""A solid that has been rounded and validated as it will be stored. Every method's solids pass through here."""

from __future__ import annotations

from dataclasses import dataclass, replace

from roofwright.geometry.faces import FlatFaces, flatten
from roofwright.geometry.solid import Solid
from roofwright.geometry.validate import flat_defect
from roofwright.reconstruct.plan import Plan


class UnbuildableError(Exception):
    """No solid could be built in this way. The message says why."""


class InvalidSolidError(UnbuildableError):
    """A solid was built, and is not valid. The message is the defect."""


@dataclass(frozen=True, eq=False)
class Shell:
    """A valid solid, with its faces laid flat for measuring."""

    solid: Solid
    faces: FlatFaces


def validated(plan: Plan, local: Solid) -> Shell:
    """Move a solid from the plan's frame to the world's, round it, and raise InvalidSolidError unless it is valid."""
    solid = replace(local, vertices=plan.to_world(local.vertices))
    faces = flatten(solid)
    if defect := flat_defect(solid, faces):
        raise InvalidSolidError(defect)
    return Shell(solid, faces)
