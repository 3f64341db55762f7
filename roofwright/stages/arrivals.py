"""Watching a city's inputs, and taking in the files that have come, changed or gone."""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from roofwright.engine.build import Build
from roofwright.engine.workers import Workers
from roofwright.errors import RoofwrightError
from roofwright.files import read_json, write_json
from roofwright.stages.state import readers
from roofwright.store.city import City
from roofwright.store.manifest import Manifest
from roofwright.survey.footprint_check import footprints_stamp
from roofwright.survey.inputs import plan_city
from roofwright.survey.removals import checked_listing
from roofwright.survey.terrain_model import terrain_stamps, touching

GONE = "gone"
# A file that cannot be read may be a copy that has stalled, so it has to stay the same this many times as long.
PATIENCE = 8
# When more files go at once, a disk is missing or someone is tidying up, and nobody means to lose the results.
MOST_REMOVED_SHARE = 0.5
# Dagster ends a sensor's tick after a minute, and a header at a URL takes a tenth of a second to read.
FILES_A_LOOK = 200


@dataclass(frozen=True)
class Sighting:
    """A file that is not as the manifest has it, and since when it has been so. A `stray` proved to be no tile."""

    stamp: str | None
    since: float
    stray: bool = False


@dataclass(frozen=True)
class Arrival:
    """Changes that are in the manifest, and not yet in the results. `tiles` are theirs and their neighbours."""

    id: str
    tiles: list[str]


class Watch:
    """One look at the inputs. What it has `seen` is to be handed to the next.

    A file has finished copying when its size and time of change stay the same for `quiet_s`. That is measured on our
    own clock, since a copy may carry any date.
    """

    def __init__(self, city: City, before: Mapping[str, Sighting], now: float, quiet_s: float) -> None:
        self.city, self.manifest, self.now, self.quiet_s = city, city.read_manifest(), now, quiet_s
        self.has_more = False  # whether files that have settled were left for the next look
        self.known = _stamps(self.manifest)
        found = checked_listing(self.manifest.recipe, self.manifest, quiet=True).stamps
        self._terrain = terrain_stamps(self.manifest.recipe)
        found |= self._terrain
        if footprints := self.manifest.recipe.footprints:
            found[footprints] = footprints_stamp(footprints) or self.manifest.footprints_stamp
        self.seen = {
            path: before[path] if path in before and before[path].stamp == state else Sighting(state, now)
            for path, state in (dict.fromkeys(self.known, GONE) | found).items()
            if state != self.known.get(path, GONE)
        }

    @property
    def waiting(self) -> list[str]:
        return sorted(path for path, sighting in self.seen.items() if not sighting.stray)

    def take_in(self) -> None:
        """Put what has settled into the manifest, and note it as the city's arrival."""
        if not (planned := self._plan()):
            return
        if _contents(planned) != _contents(self.manifest):
            self._spare(set(self.known) - set(_stamps(planned)))
            lock = self.city.lock()
            try:
                if self.city.read_manifest() != self.manifest:
                    return
                # In this order, since a kill between the two then costs a needless run and never a needed one.
                write_json(_path(self.city), Arrival(uuid.uuid4().hex, self._touched(planned)), durable=True)
                self.city.write_manifest(planned)
            finally:
                lock.release()
        taken = _stamps(planned)
        self.seen = {path: each for path, each in self.seen.items() if each.stamp != taken.get(path, GONE)}

    def _plan(self) -> Manifest | None:
        recipe, gone = self.manifest.recipe, {path for path, each in self.seen.items() if each.stamp == GONE}
        unsettled = {path for path in self.waiting if not self._has_been_quiet(path)}
        if unsettled == set(self.waiting) or unsettled & {recipe.footprints, *self._terrain, *gone}:
            return None
        put_off = sorted(set(self.waiting) - unsettled - gone - {recipe.footprints, *self._terrain})[FILES_A_LOOK:]
        self.has_more = bool(put_off)
        unsettled.update(put_off)
        while True:
            planned = plan_city(recipe, self.manifest, unsettled)
            if not (early := self._too_early(planned) - unsettled):
                break
            unsettled |= early
        for path in set(self.waiting) - unsettled - gone - set(_stamps(planned)):
            self.seen[path] = replace(self.seen[path], stray=True)
        return planned

    def _spare(self, removed: set[str]) -> None:
        if len(removed) > max(1, MOST_REMOVED_SHARE * len(self.known)):
            raise RoofwrightError(
                f"{len(removed):,} input files are gone or no longer count, such as {min(removed)}. "
                "Put them back, or confirm with `roofwright run`."
            )

    def _too_early(self, planned: Manifest) -> set[str]:
        """The files that came or changed since the look, and those that seem cut short."""
        return {
            source.path
            for source in planned.tiles.values()
            if source.stamp != self.known.get(source.path, GONE)
            and not (
                source.path in self.seen
                and source.stamp == self.seen[source.path].stamp
                and self._has_been_quiet(source.path, PATIENCE if source.error else 1)
            )
        }

    def _has_been_quiet(self, path: str, times: int = 1) -> bool:
        return self.now - self.seen[path].since >= times * self.quiet_s

    def _touched(self, planned: Manifest) -> list[str]:
        old, new = self.manifest.tiles, planned.tiles
        changed = {tile for tile, *_ in _files(self.manifest) ^ _files(planned)}
        if terrain := set(self.manifest.terrain) ^ set(planned.terrain):
            changed |= {tile for tile, source in new.items() if touching(terrain, source.bounds)}
        boxes = [tiles[tile].bounds for tiles in (old, new) for tile in changed if tile in tiles]
        neighbours = readers(Build(self.city, self.manifest, Workers(1)), boxes)
        earlier = arrival.tiles if (arrival := read_arrival(self.city)) else []
        return sorted({*earlier, *changed, *neighbours} & set(new))


def read_arrival(city: City) -> Arrival | None:
    return read_json(_path(city), Arrival)


def close_arrival(city: City) -> None:
    _path(city).unlink(missing_ok=True)


def _files(manifest: Manifest) -> set[tuple[str, str, str | None]]:
    return {(tile, source.path, source.stamp) for tile, source in manifest.tiles.items()}


def _contents(manifest: Manifest) -> object:
    return _files(manifest), manifest.footprints_stamp, manifest.terrain


def _stamps(manifest: Manifest) -> dict[str, str | None]:
    footprints = {manifest.recipe.footprints: manifest.footprints_stamp} if manifest.recipe.footprints else {}
    return {source.path: source.stamp for source in (*manifest.tiles.values(), *manifest.terrain)} | footprints


def _path(city: City) -> Path:
    return city.dagster_home / "arrival.json"
