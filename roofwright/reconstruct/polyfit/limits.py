"""The penalties that steer polygon selection, and the counts that bound its work."""

from __future__ import annotations

from typing import NamedTuple


class Penalties(NamedTuple):
    """In the unit of the fit: a square metre of polygon that is covered with good points earns 1."""

    roof: float = 0.3  # per m² that looks up
    wall: float = 0.02  # per m². A scan from the air sees few walls, so one without points is no surprise.
    underside: float = 0.6  # per m² that looks down, which is rare unless points show it
    floor: float = -0.9  # per m². The outline is evidence too: a building stands on it.
    slant: float = 0.0  # λg: per m², times v(1 − v), which is a quarter at 60°
    edge: float = 0.16  # per metre of sharp edge
    volume: float = 0.4  # per m³ of solid above the points, or of air below them
    merge: float = 0.15  # most that joining two corners may cost, in m² of face times its move squared

    def scaled(self, factor: float) -> Penalties:
        """With the penalties for complexity multiplied by this factor."""
        return self._replace(edge=self.edge * factor, wall=self.wall * factor, merge=self.merge * factor)


GENERATED_WEIGHT = 0.5  # of a measured point's
MOST_POINTS = 20_000  # the cloud is thinned to this
# Past any of these, the building is left to `planes`.
MOST_PLANES = 80
MOST_CANDIDATES = 8000  # polygons
MOST_NODES = 200  # of branch and bound, in each solve
MOST_SOLVES = 8  # a selection that pinches is ruled out, and the program solved again
