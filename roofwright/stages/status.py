"""A city's state as someone sees it who holds no lock."""

from __future__ import annotations

import socket
from dataclasses import dataclass
from datetime import UTC, datetime

import psutil

from roofwright.engine.build import Build
from roofwright.engine.workers import Workers
from roofwright.errors import RoofwrightError
from roofwright.io.locations import is_url
from roofwright.stages.database import DATABASE
from roofwright.stages.state import STATES, TILE_STAGES, tile_state
from roofwright.store.city import City
from roofwright.store.lease import read_holder
from roofwright.store.records import WHOLE_CITY
from roofwright.survey.footprint_check import footprints_stamp
from roofwright.survey.removals import checked_listing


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
    manifest = build.manifest
    try:
        found = checked_listing(manifest.recipe, manifest).stamps
        known = {source.path: source.stamp for source in manifest.tiles.values()}
        if (footprints := manifest.recipe.footprints) and is_url(footprints):
            known.setdefault(footprints, manifest.footprints_stamp)
            found[footprints] = footprints_stamp(footprints)
    except RoofwrightError as error:
        return f"out of reach: {error}"
    new = {path for path in found if path not in known and found[path] != manifest.strays.get(path, "")}
    differing = {path for path in known if path in found and found[path] != known[path]}
    changes = {
        "that are no tiles of the city yet": new,
        "that have changed": {path for path in differing if found[path] and is_url(path)},  # a local one is stale
        "that are out of reach": {path for path in differing if not found[path]},
        "that are gone": set(known) - set(found),
    }
    notes = [f"files {what}: {len(paths):,}, such as {min(paths)}" for what, paths in changes.items() if paths]
    return "; ".join(notes) or None
