"""What the user should know about the input, as the stages' records tell it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from roofwright.engine.build import Build
from roofwright.geometry.cloud import BUILDING, GROUND
from roofwright.segment.flags import SURVEYS_DISAGREE
from roofwright.stages.alignment import ALIGNMENT
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.classes import CLASSES, lacking_classes
from roofwright.stages.points import POINTS
from roofwright.stages.seams import seam_notices
from roofwright.stages.surveys import survey_notices, undated_conflicts
from roofwright.store.records import WHOLE_CITY, Facts
from roofwright.survey.roofs_only import SMALL_M2

LISTED_FILES = 5
LEAST_ROOFED_SHARE = 0.5  # of the footprints on a survey: more than that are never demolished or not yet built
FEWEST_FOOTPRINTS = 10
MOST_SPARSE_SHARE = 0.1  # water and the rim of a survey account for less
FEWEST_HEIGHTS, MOST_HEIGHT_RATIO = 3, 2.0  # eaves and ridges differ by less
LEAST_COVER_SHARE = 0.6  # of their boxes, that the tiles of a whole survey fill


def notices(build: Build) -> list[str]:
    return [
        *_of_files(build),
        *_of_classes(build),
        *_of_other_classes(build),
        *seam_notices(build),
        *survey_notices(build),
        *_of_conflicts(build),
        *_of_footprints(build),
        *_of_given_heights(build),
    ]


def _of_files(build: Build) -> Iterator[str]:
    warnings = [warning for tile in build.tiles if (warning := build.facts(POINTS, tile).get("warning"))]
    yield from warnings[:LISTED_FILES]
    if len(warnings) > LISTED_FILES:
        yield f"The same goes for {len(warnings) - LISTED_FILES:,} more files."


def _of_conflicts(build: Build) -> Iterator[str]:
    count = sum(build.facts(BUILDINGS, tile).get("disputed_count", 0) for tile in build.tiles)
    flagged = f"{count:,} {'building is' if count == 1 else 'buildings are'} flagged {SURVEYS_DISAGREE}"
    if count and (pairs := undated_conflicts(build)):
        others = f", as do {len(pairs) - 1:,} more pairs of files" if len(pairs) > 1 else ""
        yield (
            f"{' and '.join(pairs[0])} are surveys of one place that disagree{others}, and no dates say which is "
            f"newer. {flagged}. Give each input its date, as in --survey-date INPUT=2023-06-01."
        )
    elif count:
        yield f"{flagged}, since a newer survey shows a change and covers only a part. Add the rest of that survey."
    if mixed := [tile for tile in build.tiles if build.facts(POINTS, tile).get("flown_between")]:
        early, late = build.facts(POINTS, mixed[0])["flown_between"]
        others = f", and so do {len(mixed) - 1:,} more tiles" if len(mixed) > 1 else ""
        yield (
            f"{build.manifest.tiles[mixed[0]].path} holds points of more than one survey{others}: they were flown from "
            f"{early} to {late}. The points of one file are merged. If they cover one place, split it by GPS time."
        )


def _of_classes(build: Build) -> Iterator[str]:
    recipe, lacking = build.manifest.recipe, build.shared(lacking_classes) or {}
    counts: Counter[str] = Counter()
    for tile in build.tiles:
        counts.update(build.facts(POINTS, tile).get("class_counts", {}))
    named = ("building", recipe.building_classes, BUILDING), ("ground", recipe.ground_classes, GROUND)
    for kind, codes, usual in named:
        if codes and counts and not counts[str(usual)]:
            yield f"No point has a class of --{kind}-classes, so those points were found by their shape instead."
    filled = [tile for tile in build.tiles if build.facts(POINTS, tile).get("bounds")]
    found = [build.facts(CLASSES, tile) for tile in filled]
    if not found or not all(found):
        return
    sparse_count = sum(facts.get("sparse_count", 0) for facts in found)
    if sparse_count > MOST_SPARSE_SHARE * counts.total():
        yield (
            f"{sparse_count:,} of the {counts.total():,} points are too sparse to hold a building, so none was sought "
            "among them. That takes at least one point in 5 m². Check the units, or use a denser survey."
        )
        if sparse_count == counts.total():
            return
    if any(trust.only_roofs for trust in lacking.values()):
        yield (
            "The tiles have no classes and seem to hold roofs alone, so every point was taken for a building. "
            "If they hold the ground too, pass --ignore-classes."
        )
    elif not recipe.ignore_classes and _may_be_roofs([build.facts(POINTS, tile) for tile in filled]):
        yield (
            "The tiles have no classes and cover little, and their lowest parts were taken for the ground. "
            "If they hold roofs alone, pass --building-classes all."
        )
    if not sum(facts["ground_count"] for facts in found):
        yield (
            "The tiles hold no ground, so walls end at the lowest point near them or a storey under the roof, and "
            "ground_z, height_m and volume_m3 are guesses. Add the ground points, or name them with --ground-classes."
        )


def _of_other_classes(build: Build) -> Iterator[str]:
    """The classes that were found by shape are not the survey's, so they are not named."""
    counts: Counter[str] = Counter()
    lacking = build.shared(lacking_classes) or {}
    for tile in build.tiles:
        if tile not in lacking or lacking[tile].buildings:
            counts.update(build.facts(BUILDINGS, tile).get("other_class_counts", {}))
    if counts:
        classes = " and ".join(f"class {code} ({counts[code]:,})" for code in sorted(counts, key=int))
        yield (
            f"In {counts.total():,} of the footprints, a roof or a part of one lies outside the building class, in "
            f"{classes}. Those points were used, since they are shaped like a roof. If a class holds nothing but "
            "buildings, add it to --building-classes."
        )


def _may_be_roofs(tiles: Sequence[Facts]) -> bool:
    covers = [facts.get("raw_cover_m2") or 0 for facts in tiles]
    boxes_m2 = sum((x1 - x0) * (y1 - y0) for x0, y0, x1, y1 in (facts["bounds"] for facts in tiles))
    return all(covers) and sum(covers) < max(SMALL_M2 * len(tiles), LEAST_COVER_SHARE * boxes_m2)


def _of_footprints(build: Build) -> Iterator[str]:
    if not (path := build.manifest.recipe.footprints):
        return
    if (offset := build.facts(ALIGNMENT, WHOLE_CITY)).get("is_steady"):
        east_m, north_m = offset["east_m"], offset["north_m"]
        so_far = build.manifest.recipe.footprints_shift_m or (0, 0)
        yield (
            f"The footprints of {path} are offset. Of {offset['measured_count']} that were measured, the roofs lie "
            f"{abs(east_m):.1f} m further {'west' if east_m < 0 else 'east'} and "
            f"{abs(north_m):.1f} m further {'south' if north_m < 0 else 'north'}. Check both CRSs, or pass "
            f"--footprints-shift={east_m + so_far[0]:z.1f},{north_m + so_far[1]:z.1f} to move them."
        )
    elif offset.get("is_scattered"):
        yield (
            f"The footprints of {path} are offset from their roofs, but not all one way: by about "
            f"{offset['slip_m']:.1f} m in {offset['slipped_count']} of {offset['detached_count']} detached buildings "
            "that were measured. Roofs are cut off at the footprints. Correct them, or leave out --footprints."
        )
    cut = [build.facts(BUILDINGS, tile) for tile in build.tiles]
    count, roofed = (sum(facts.get(name, 0) for facts in cut) for name in ("footprint_count", "with_points_count"))
    if count >= FEWEST_FOOTPRINTS and 0 < roofed < LEAST_ROOFED_SHARE * count:
        yield (
            f"Only {roofed:,} of the {count:,} footprints of {path} that lie on the tiles have a roof in them. "
            "Check that they are buildings, and both CRSs."
        )


def _of_given_heights(build: Build) -> Iterator[str]:
    cut = [facts for tile in build.tiles if (facts := build.facts(BUILDINGS, tile)).get("compared_count")]
    ratios = np.repeat([facts["height_ratio"] for facts in cut], [facts["compared_count"] for facts in cut] or 0)
    if len(ratios) >= FEWEST_HEIGHTS and not 1 / MOST_HEIGHT_RATIO < (ratio := np.median(ratios)) < MOST_HEIGHT_RATIO:
        yield (
            f"The footprints' heights are about {ratio:.2g} times those of the {len(ratios):,} measured roofs. "
            "--height-column takes heights above the ground, in metres unless --height-unit says otherwise, and "
            "--storeys-column takes numbers of storeys."
        )
