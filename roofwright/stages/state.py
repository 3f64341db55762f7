"""The state of each tile, and the reason for it. Nothing is written here, so it needs no lock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import pyarrow as pa
import shapely

from roofwright.engine.build import Build, Stage
from roofwright.io.dates import date_of
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.classes import CLASSES, classified_survey, lacking_classes
from roofwright.stages.completions import COMPLETIONS
from roofwright.stages.footprints import FOOTPRINTS
from roofwright.stages.height_maps import HEIGHT_MAPS
from roofwright.stages.points import POINTS
from roofwright.stages.solids import SOLIDS
from roofwright.stages.surveys import layered_survey
from roofwright.stages.wireframes import WIREFRAMES
from roofwright.store.manifest import Box
from roofwright.store.records import WHOLE_CITY, Record

TILE_STAGES: tuple[Stage, ...] = (POINTS, CLASSES, BUILDINGS, HEIGHT_MAPS, WIREFRAMES, COMPLETIONS, SOLIDS)
STATES = ("done", "stale", "pending", "failed")
BOX_COLUMNS = ("min_x", "min_y", "max_x", "max_y")
TILES = pa.schema(
    {
        **dict.fromkeys(("tile", "source", "state", "reason"), pa.string()),
        **dict.fromkeys(("point_count", "dropped_count"), pa.int64()),
        "reclassified": pa.bool_(),
        **dict.fromkeys((*BOX_COLUMNS, *(f"{stage.name}_s" for stage in TILE_STAGES)), pa.float64()),
        "survey": pa.string(),
        "survey_date": pa.date32(),
    }
)


FILE_CHANGED = "the file has changed, or how it is read"
UNREAD = Record(error="not read yet")


class Cause(Enum):
    """What made a tile stale."""

    DATA = auto()
    SETTINGS = auto()
    CODE = auto()
    MODEL = auto()


@dataclass(frozen=True)
class TileState:
    """`state` is done, stale (it has results, which a run would make anew), pending (it has none yet) or failed."""

    state: str
    reason: str | None = None
    cause: Cause | None = None


class ReadTilesOnly(Build):
    """A view of the city that leaves out the tiles that are not yet read or classified.

    A run cuts no buildings until every tile is read. Without this view, one new file would make the whole city stale.
    """

    def __init__(self, build: Build) -> None:
        super().__init__(build.city, build.manifest, build.workers)
        self.looks_at_inputs = build.looks_at_inputs
        self._stored, self._stamps, self._per_run = build._stored, build._stamps, build._per_run
        self._readers = build._readers

    def current(self, stage: Stage, tile: str) -> Record | None:
        if stage is FOOTPRINTS and self.has_same_basis(stage, tile):  # a new tile only adds footprints
            return self.stored(stage, tile)
        return super().current(stage, tile) or (UNREAD if stage in (POINTS, CLASSES) else None)


def tile_state(build: Build, tile: str) -> TileState:
    return build.needed(tile_states)[tile]


def tile_states(build: Build) -> dict[str, TileState]:
    view = build if build.shared(classified_survey) and build.done(FOOTPRINTS, WHOLE_CITY) else ReadTilesOnly(build)
    unread = [tile for tile in build.tiles if view.current(POINTS, tile) is UNREAD]
    reached = readers(build, [build.manifest.tiles[tile].bounds for tile in unread])
    return {tile: _state_of(view, tile, unread[reached[tile]] if tile in reached else None) for tile in build.tiles}


def tiles_in_state(build: Build, state: str) -> dict[str, str]:
    """Each with its reason."""
    return {tile: each.reason or "" for tile, each in build.needed(tile_states).items() if each.state == state}


def readers(build: Build, boxes: Sequence[Box | None]) -> dict[str, int]:
    """The tiles that last read points from within any of these boxes, each with the index of one such box."""
    if not any(boxes):
        return {}
    windows = [
        (tile, record.facts["window"])
        for stage in (CLASSES, BUILDINGS)
        for tile in build.tiles
        if (record := build.stored(stage, tile)) and record.facts.get("window")
    ]
    tree = shapely.STRtree([box and shapely.box(*box) for box in boxes])
    found = tree.query(shapely.box(*np.reshape([window for _, window in windows], (-1, 4)).T))
    return {windows[window][0]: box for window, box in found.T.tolist()}


def kept_results(build: Build, tile: str) -> Record | None:
    """The record of the tile's last solids, be they up to date or not."""
    record = build.stored(SOLIDS, tile)
    return record if record and not record.error else None


def tiles_table(build: Build) -> pa.Table:
    rows, survey = [], build.shared(layered_survey) or ReadTilesOnly(build).needed(layered_survey)
    for tile in build.tiles:
        state = tile_state(build, tile)
        last = build.stored if state.state == "stale" else build.done
        records = {stage.name: record for stage in TILE_STAGES if (record := last(stage, tile))}
        points = records["points"].facts if "points" in records else {}
        flight = survey.flight(tile)
        box = [value / build.manifest.reference.plan_unit_m for value in points.get("bounds") or ()]
        rows.append(
            points
            | {"tile": tile, "source": build.manifest.tiles[tile].path, "reclassified": "classes" in records}
            | {"state": state.state, "reason": state.reason}
            | {"survey": flight.survey, "survey_date": date_of(flight.day) if flight.day else None}
            | dict(zip(BOX_COLUMNS, box, strict=False))
            | {f"{name}_s": record.seconds for name, record in records.items()}
        )
    return pa.Table.from_pylist(rows, TILES)


def _state_of(view: Build, tile: str, unread_neighbour: str | None) -> TileState:
    for stage in TILE_STAGES:
        if (record := view.current(stage, tile)) and record.error and record is not UNREAD:
            return TileState("failed", record.error)
    if not kept_results(view, tile):
        return TileState("pending")
    if not view.done(SOLIDS, tile) and _made_by_other_code(view, tile):
        return TileState("stale", "made by another version of Roofwright", Cause.CODE)
    if not view.done(POINTS, tile):
        return TileState("stale", FILE_CHANGED, Cause.DATA)
    if unread_neighbour:
        return TileState("stale", f"the neighbour {unread_neighbour} is new or has changed", Cause.DATA)
    if not view.done(SOLIDS, tile):
        return _what_changed(view, tile)
    reason = next(filter(None, (view.outdated(stage, tile) for stage in TILE_STAGES)), None)
    return TileState("stale", reason, Cause.MODEL) if reason else TileState("done")


def _made_by_other_code(build: Build, tile: str) -> bool:
    places = [(FOOTPRINTS, WHOLE_CITY), *((stage, tile) for stage in TILE_STAGES)]
    return any((record := build.stored(stage, name)) and record.code != stage.code for stage, name in places)


def _what_changed(view: Build, tile: str) -> TileState:
    if not view.done(FOOTPRINTS, WHOLE_CITY):
        return TileState("stale", "the footprint file has changed, or how it is read", Cause.DATA)
    if tile in (view.shared(lacking_classes) or ()) and not view.done(CLASSES, tile):
        return TileState("stale", "the points must be classified anew", Cause.DATA)
    if not view.done(BUILDINGS, tile):
        is_own = not view.has_same_basis(BUILDINGS, tile)
        reason = "the footprints or points have changed" if is_own else "a neighbour has come, changed or gone"
        return TileState("stale", reason, Cause.DATA)
    return TileState("stale", "the settings or an earlier stage's results have changed", Cause.SETTINGS)
