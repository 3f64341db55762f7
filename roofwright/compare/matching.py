"""Which building of one city is which of the other, and which of the two gives the row."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

SAME_SHARE = 0.5  # of the smaller of two outlines lies in the other, if they are one building
COVERED_SHARE = 0.5
MOVED_M = 5.0  # a corrected footprint keeps its id within this
ADJOINING_M, STRIP_M = 1.0, 2.0
WING_M2 = 50.0  # a roof against a building is its wing if it is smaller than this, or than the building


@dataclass(frozen=True, eq=False)
class Building:
    """`is_unmapped` if it is a roof that has neither a footprint nor a row in `buildings`."""

    id: str
    is_new: bool
    outline: shapely.Geometry
    survey: str | None = None
    is_unmapped: bool = False


@dataclass(frozen=True)
class Match:
    """`partners` are the other city's buildings in the same place, the best match first.

    `region` is where the building answers for change. It is None if rows of the other city stand for it.
    `is_remainder` if they stand for most of it, but leave room for a house, as when a traced outline held several.
    """

    building: Building
    partners: tuple[Building, ...]
    region: shapely.Geometry | None
    is_by_id: bool = False
    is_remainder: bool = False


def match(buildings: Sequence[Building], new_leads: bool) -> list[Match]:
    """Each building of the leading city has a region, and one of the other has what those leave of it.

    Ids count only between outlines in one place, since ids that are feature numbers shift when a register is edited.
    """
    near: dict[Building, dict[Building, float]] = {each: {} for each in buildings}  # with the area that they share
    outlines = np.array([each.outline for each in buildings], object)
    firsts, seconds = shapely.STRtree(outlines).query(shapely.buffer(shapely.envelope(outlines), MOVED_M, quad_segs=1))
    firsts, seconds = firsts[firsts < seconds], seconds[firsts < seconds]
    sides, shared_m2 = np.array([each.is_new for each in buildings]), np.zeros(len(firsts))
    across = np.flatnonzero(sides[firsts] != sides[seconds])
    shared_m2[across] = shapely.area(shapely.intersection(outlines[firsts[across]], outlines[seconds[across]]))
    for first, second, area_m2 in zip(firsts, seconds, shared_m2, strict=True):
        near[buildings[first]][buildings[second]] = near[buildings[second]][buildings[first]] = area_m2
    wings = {each for each in buildings if each.is_unmapped and _is_wing(each, near[each])}
    overlaps = {
        each: {other: m2 for other, m2 in near[each].items() if m2 and other not in wings} for each in buildings
    }
    partners = {each: _partners(each, overlaps[each]) for each in buildings}
    namesakes = {each: _namesake(each, near[each], partners) for each in buildings}

    def rank(building: Building) -> tuple[bool, bool]:
        return building.is_unmapped, building.is_new != new_leads

    matches = []
    for each in (each for each in buildings if each not in wings):
        if namesake := namesakes[each]:
            region = each.outline.union(namesake.outline) if each.is_new == new_leads else None
            matches.append(Match(each, (namesake,), region, is_by_id=True))
        else:
            before = [other.outline for other in overlaps[each] if rank(other) < rank(each)]
            rest = each.outline.difference(shapely.union_all(before)) if before else each.outline
            if rest.area > (1 - COVERED_SHARE) * each.outline.area:
                matches.append(Match(each, partners[each], rest))
            else:
                remainder = _house_in(rest)
                matches.append(Match(each, partners[each], remainder, is_remainder=bool(remainder)))
    return matches


def _house_in(rest: shapely.Geometry) -> shapely.Geometry | None:
    """The largest part, without the strips by which two outlines of one wall differ, if it is more than a wing."""
    if rest.area < WING_M2:
        return None
    wide = rest.buffer(-STRIP_M / 2, join_style="mitre").buffer(STRIP_M / 2, join_style="mitre").intersection(rest)
    return max((part for part in shapely.get_parts(wide) if part.area >= WING_M2), key=shapely.area, default=None)


def is_wing_of(area_m2: float, building_m2: float) -> bool:
    return area_m2 < max(WING_M2, building_m2)


def _is_wing(roof: Building, near: Iterable[Building]) -> bool:
    mapped = (each.outline for each in near if each.is_new == roof.is_new and not each.is_unmapped)
    return any(roof.outline.dwithin(each, ADJOINING_M) and is_wing_of(roof.outline.area, each.area) for each in mapped)


def _partners(building: Building, overlaps: dict[Building, float]) -> tuple[Building, ...]:
    same = [
        other for other, m2 in overlaps.items() if m2 >= SAME_SHARE * min(building.outline.area, other.outline.area)
    ]
    return tuple(sorted(same, key=lambda other: (-overlaps[other], other.id)))


def _namesake(
    building: Building, near: Iterable[Building], partners: dict[Building, tuple[Building, ...]]
) -> Building | None:
    for other in near:
        if (
            other.id == building.id
            and other.is_new != building.is_new
            and not (other.is_unmapped or building.is_unmapped)
        ):
            return other if other in partners[building] or not (partners[building] or partners[other]) else None
    return None
