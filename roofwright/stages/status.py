"""A city's state as someone sees it who holds no lock."""

from __future__ import annotations

import socket
from dataclasses import dataclass
from datetime import UTC, datetime

import psutil

from roofwright.engine.build import Build
from roofwright.engine.workers import Workers
from roofwright.errors import RoofwrightError
from roofwright.stages.database import DATABASE
from roofwright.stages.state import STATES, TILE_STAGES, tile_state
from roofwright.store.city import City
from roofwright.store.lease import read_holder
from roofwright.store.records import WHOLE_CITY
from roofwright.survey.inputs import list_files


@dataclass(frozen=True)
class TileStatus:
    tile: str
    source: str
    state: str
    reason: str | None


@dataclass(frozen=True)
class Status:
    """`run` is None unless one goes on or was killed, and `inputs` unless they differ from what the city last saw."""

    counts: dict[str, int]
    run: str | None
    database: str
    inputs: str | None
    tiles: list[TileStatus]


def city_status(city: City) -> Status:
    build = Build(city, city.read_manifest(), Workers(1))
    tiles = [_tile(build, tile) for tile in build.tiles]
    counts = {state: sum(tile.state == state for tile in tiles) for state in STATES}
    return Status(counts, _run(city), _database(build), _inputs(build), tiles)


def _tile(build: Build, tile: str) -> TileStatus:
    state, source = tile_state(build, tile), build.manifest.tiles[tile]
    reason = state.reason
    if state.state == "pending":
        reached = [stage.name for stage in TILE_STAGES if build.done(stage, tile)]
        reason = f"built as far as {reached[-1]}" if reached else source.error or "not read yet"
    return TileStatus(tile, source.path, state.state, reason)


def _run(city: City) -> str | None:
    if not (holder := read_holder(city)):
        return None
    if holder.host != socket.gethostname():
        return f"begun {holder.started} on {holder.host}, and not ended"
    if psutil.pid_exists(holder.process):
        return f"going on since {holder.started}, as process {holder.process}"
    return f"begun {holder.started}, and killed. The same command goes on from there"


def _database(build: Build) -> str:
    if not build.city.database.exists():
        return "none yet"
    written = f"written {datetime.fromtimestamp(build.city.database.stat().st_mtime, UTC):%Y-%m-%d %H:%M} UTC"
    if record := build.stored(DATABASE, WHOLE_CITY):
        written = f"{record.facts['building_count']:,} buildings, {written}"
    return written if build.done(DATABASE, WHOLE_CITY) else f"{written}; a run would renew it"


def _inputs(build: Build) -> str | None:
    """What only a new look at the folders shows. The next `roofwright run`, or the sensor, takes it in."""
    try:
        found = list_files(build.manifest.recipe)
    except RoofwrightError as error:
        return f"out of reach: {error}"
    known = {source.path for source in build.manifest.tiles.values()}
    changes = {"that are no tiles of the city yet": set(found) - known, "that are gone": known - set(found)}
    notes = [f"files {what}: {len(paths):,}, such as {min(paths)}" for what, paths in changes.items() if paths]
    return "; ".join(notes) or None
