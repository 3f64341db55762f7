"""Planes, a roof that follows BWFormer's sketch, or polygon selection: whichever is expected to fit best."""

from __future__ import annotations

from dataclasses import replace

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.auto.choice import why_network
from roofwright.reconstruct.building import PreparedBuilding
from roofwright.reconstruct.guided import method as guided
from roofwright.reconstruct.planes import method as planes
from roofwright.reconstruct.polyfit import method as polyfit
from roofwright.reconstruct.ranking import better, expected_error
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import BWFORMER, LONE, POLYFIT
from roofwright.reconstruct.side_view import shows_walls
from roofwright.reconstruct.size_limits import has_roof
from roofwright.segment.flags import MOSTLY_UNSEEN, POOR_FIT, in_table_order

WALLED = "walls seen"
WALLED_ALLOWANCE = 1.2  # times the expected error of planes. A solid that is further off has lost a wing.
UNSEEN_ALLOWANCE = 1.2  # the same for a roof with a face that has no points, which can only cost it vertices


def why_asked(cloud: BuildingCloud, is_lone: bool) -> str | None:
    """In a city the network is asked only where it may help. A lone roof is worth its cost in any case."""
    return why_network(cloud) if not is_lone else LONE if has_roof(cloud) else None


def reconstruct(building: PreparedBuilding, name: str) -> Reconstruction:
    sketched = building.sketched
    if sketched and sketched.why == LONE:
        from roofwright.reconstruct.auto.lone_roof import (
            draw_roof,  # loads SciPy's assignment, which a city never needs
        )

        return draw_roof(building, sketched.sketch)
    best = planes.reconstruct(building)
    if sketched:
        had_no_planes = (best.reason or "").startswith(planes.NO_PLANES)
        drawn = guided.follow(building, sketched.sketch, BWFORMER)
        best = better(drawn, best, UNSEEN_ALLOWANCE) if MOSTLY_UNSEEN in drawn.flags else better(best, drawn)
        if had_no_planes and not best.reason:  # a sketch can make faces of a crown
            best = replace(best, flags=list(in_table_order([*best.flags, POOR_FIT])))
        best = replace(best, choice=f"{sketched.why}: {best.method} kept")
    if "2.2" not in building.settings.lods or not shows_walls(building.cloud):
        return best
    selected = polyfit.reconstruct(building)
    if selected.method == POLYFIT and expected_error(selected) < WALLED_ALLOWANCE * expected_error(best):
        best = selected
    return replace(best, choice=f"{WALLED}: {best.method} kept")
