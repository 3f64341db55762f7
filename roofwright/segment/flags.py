"""The one table of flags: the doubts that a building can carry, whatever its status."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class Flag(NamedTuple):
    meaning: str
    advice: str


GROUND_INSIDE = "ground_inside"
MOSTLY_UNSEEN = "mostly_unseen"
CUT_BY_SURVEY_EDGE = "cut_by_survey_edge"
POOR_FIT = "poor_fit"
VEGETATION = "vegetation"
TRANSPARENT = "transparent"
UNCERTAIN_FLOOR = "uncertain_floor"
FOOTPRINT_OFFSET = "footprint_offset"
UNCERTAIN_BUILDING = "uncertain_building"
SURVEYS_DISAGREE = "surveys_disagree"
NO_FOOTPRINT = "no_footprint"

FLAGS = {
    GROUND_INSIDE: Flag(
        "The survey shows open ground in a good part of the footprint, or in all of it.",
        "Check the footprint. It may hold a yard, a cellar, or a part that was not standing.",
    ),
    MOSTLY_UNSEEN: Flag(
        "So much of the roof has no points that its shape there is a guess.",
        "Compare it with a photograph, or add a survey that saw it.",
    ),
    CUT_BY_SURVEY_EDGE: Flag(
        "The building runs on past the last points of the survey.",
        "Add the next tile.",
    ),
    POOR_FIT: Flag(
        "The solid and the points disagree about a part of the roof, or about its height.",
        "Look at it in the viewer. A higher `--detail` may help.",
    ),
    VEGETATION: Flag(
        "Foliage hides a good part of the roof, or could not be told from it.",
        "Check the height. A survey flown without leaves may help.",
    ),
    TRANSPARENT: Flag(
        "Pulses passed through the roof, as they do through glass. It is built at the upper surface.",
        "Check that this surface is the roof, and not a net or scaffolding.",
    ),
    UNCERTAIN_FLOOR: Flag(
        "The ground beside the walls was not seen, or lies at levels that disagree.",
        "Check `ground_z`, on which the height and the volume depend.",
    ),
    FOOTPRINT_OFFSET: Flag(
        "The footprint lies beside its roof, and takes in ground or a part of a neighbour.",
        "Correct the footprint, or move all of them with `--footprints-shift`.",
    ),
    UNCERTAIN_BUILDING: Flag(
        "It was found by its shape alone, and may be no building.",
        "Look at it in the viewer, or give footprints or classified points.",
    ),
    SURVEYS_DISAGREE: Flag(
        "Two surveys show it differently, and either their order is unknown or the newer one sees only a part of it.",
        "Date the inputs with `--survey-date`, or add the rest of the newer survey.",
    ),
    NO_FOOTPRINT: Flag(
        "No footprint covers this roof, so its outline was traced from the points.",
        "Check that it is a building, and add it to the footprints.",
    ),
}


def in_table_order(flags: Iterable[str]) -> tuple[str, ...]:
    """Each once."""
    return tuple(sorted(set(flags), key=list(FLAGS).index))
