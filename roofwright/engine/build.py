"""Bringing a city up to date: deciding what is stale, running it, and recording the outcome."""

from __future__ import annotations

import os
import shutil
import sys
import time
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from roofwright.engine.code_version import code_version
from roofwright.engine.readers import Readers
from roofwright.engine.workers import Job, Outcome, Workers
from roofwright.errors import explain
from roofwright.files import DRAFT_SUFFIX, RunStopped, content_digest, fingerprint, stamp
from roofwright.store.city import City
from roofwright.store.lease import Lease, leasing, revoke
from roofwright.store.manifest import Manifest
from roofwright.store.records import WHOLE_CITY, Facts, Record, read_record, withdraw_record, write_record

Value = TypeVar("Value")


@dataclass(frozen=True)
class CountCheck:
    """Two counts that must agree, for one tile or the whole city."""

    what: str
    expected: int
    found: int


class Stage(ABC):
    """One step of the pipeline. It makes `tables` for each tile."""

    name: str
    tables: tuple[str, ...] = ()
    hashes_files = True  # if they are too large for that, the hash of the inputs stands for them

    @property
    def code(self) -> str:
        """The version of all the code that this stage uses."""
        return code_version(type(self))

    @abstractmethod
    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        """Update whatever this stage reads to make these tiles."""

    @abstractmethod
    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        """Everything that decides the tile's output, or None while some of it is missing.

        If the tile has an output already, `facts` are that output's. They say which neighbours were read to make it.
        """

    @abstractmethod
    def job(self, build: Build, tile: str) -> Job:
        """The work that writes the tile's files and returns its facts."""

    def outdated(self, build: Build, tile: str, facts: Facts) -> str | None:
        """Why the output would differ today although its inputs are the same, such as a newer model.

        An outdated tile stays in the city's results. It is rebuilt only when the user asks for it.
        """
        return None

    def files(self, city: City, tile: str) -> list[Path]:
        return [city.table(table, tile) for table in self.tables]

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        """Count what was written, and pair each count with the number that was expected."""
        return []

    def execute(self, build: Build, jobs: Iterable[tuple[str, Job]], count: int) -> Iterator[tuple[str, Outcome]]:
        return build.run(self.name, jobs, count)


class CityStage(Stage):
    """A step for the whole city, filed under WHOLE_CITY. It runs in this process, and its failure ends the run."""

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        """By default, a city stage reads no other stage."""

    def execute(self, build: Build, jobs: Iterable[tuple[str, Job]], count: int) -> Iterator[tuple[str, Outcome]]:
        for name, job in jobs:
            started = time.thread_time() + build.worker_seconds
            record = job.finish()
            yield name, Outcome(record, time.thread_time() + build.worker_seconds - started)


class Build:
    """One run's view of a city. It caches records, which is safe because only the holder of the lock writes."""

    def __init__(self, city: City, manifest: Manifest, workers: Workers, progress: bool = False) -> None:
        self.city, self.manifest, self.workers, self.progress = city, manifest, workers, progress
        self.tiles = sorted(manifest.tiles)
        self.on_record: Callable[[Stage, str, Record], None] | None = None  # told of each tile as it ends
        self.refresh = True  # whether outdated tiles are rebuilt; the sensor's runs leave them
        self.looks_at_inputs = True  # if not, the manifest's stamps hold, so a file still being copied is left
        self.lease: Lease | None = None
        self.made: dict[str, set[str]] = {}
        self.mismatches: list[str] = []
        self.removed_tiles: set[str] = set()
        self.worker_seconds = 0.0  # of processor time, spent in other processes
        self._stored: dict[tuple[str, str], Record | None] = {}
        self._current: defaultdict[Any, dict[str, Record]] = defaultdict(dict)
        self._readers = Readers()
        self._deleted: set[tuple[str, str]] = set()
        self._shared: dict[Any, Any] = {}
        self._per_run: dict[Callable, Any] = {}
        self._stamps: dict[str, str | None] = {}

    def stored(self, stage: Stage, tile: str) -> Record | None:
        """The tile's last record, even if it is stale. None if there is none, or its files are damaged."""
        self._readers.note(stage.name)
        if (stage.name, tile) not in self._stored:
            self._stored[stage.name, tile] = read_record(self.city, stage.name, tile)
        return self._stored[stage.name, tile]

    def current(self, stage: Stage, tile: str) -> Record | None:
        """The tile's record, of success or of failure, if nothing that went into it has changed."""
        self._readers.note(stage.name)
        if tile not in (current := self._current[stage.name]):
            record = self.stored(stage, tile)
            if not record or record.code != stage.code:
                return None
            if record.fingerprint != self._readers.computed(stage.name, self._fingerprint, stage, tile, record.facts):
                return None
            current[tile] = record
        return current[tile]

    def has_same_basis(self, stage: Stage, tile: str) -> bool:
        """Whether the tile's own inputs are as they were, so that at most its surroundings have changed."""
        record = self.stored(stage, tile)
        return bool(record and record.basis == self._fingerprint(stage, tile, {}))

    def done(self, stage: Stage, tile: str) -> Record | None:
        record = self.current(stage, tile)
        return record if record and not record.error else None

    def facts(self, stage: Stage, tile: str) -> Facts:
        """Empty unless the tile is done."""
        record = self.done(stage, tile)
        return record.facts if record else {}

    def outdated(self, stage: Stage, tile: str) -> str | None:
        record = self.done(stage, tile)
        return stage.outdated(self, tile, record.facts) if record else None

    def update(self, stage: Stage, tiles: Sequence[str]) -> None:
        """Make what is missing or stale. A tile that failed is tried again, once in each run."""
        stage.prepare(self, tiles)
        made = self.made.setdefault(stage.name, set())
        wanted = [tile for tile in tiles if tile not in made and self._is_due(stage, tile)]
        ready = [tile for tile in wanted if stage.inputs(self, tile, {}) is not None]
        without_inputs = [tile for tile in set(wanted) - set(ready) if (stage.name, tile) not in self._deleted]
        if any(self.stored(stage, tile) for tile in without_inputs):
            self._forget_readers(stage)
        for tile in without_inputs:
            self._delete_output(stage, tile)
        if not ready:
            return
        jobs = ((tile, self._start_job(stage, tile)) for tile in ready)
        for tile, outcome in stage.execute(self, jobs, len(ready)):
            self._record(stage, tile, outcome)
            made.add(tile)
        self._forget_readers(stage)

    def run(
        self, title: str, jobs: Iterable[tuple[str, Job]], count: int, in_process: bool = False
    ) -> Iterator[tuple[str, Outcome]]:
        """Hand jobs to the workers, or run them in this process, under a progress bar."""
        workers = Workers(1) if in_process else self.workers
        layout = "{desc:<13}{percentage:3.0f}% |{bar:30}| {n}/{total} tiles, {elapsed} so far, {remaining} left"
        interval_s = 0.2 if sys.stderr.isatty() else 10
        with tqdm(desc=title, total=count, bar_format=layout, mininterval=interval_s, disable=not self.progress) as bar:
            lease = self.lease
            for name, outcome in workers.run((n, job.through(lease.call) if lease else job) for n, job in jobs):
                self.worker_seconds += 0 if workers.in_process else outcome.seconds
                yield name, outcome
                bar.update()

    def shared(self, compute: Callable[[Build], Value | None]) -> Value | None:
        """A value that all tiles share. It is cached until a stage whose records it read makes something."""
        self._readers.note(compute)
        if compute not in self._shared:
            self._shared[compute] = self._readers.computed(compute, compute, self)
        return self._shared[compute]

    def once(self, compute: Callable[[Build], Value]) -> Value:
        """A value that is computed once and then holds for the whole run, such as the model to use."""
        if compute not in self._per_run:
            self._per_run[compute] = compute(self)
        return self._per_run[compute]

    def needed(self, compute: Callable[[Build], Value | None]) -> Value:
        """Like `shared`, for callers that know the value exists, as a job does once its inputs are there."""
        value = self.shared(compute)
        assert value is not None
        return value

    def stamp(self, path: str) -> str | None:
        """An input file's stamp, taken before the run reads it. If the file then changes, the next run sees that."""
        if path not in self._stamps:
            self._stamps[path] = stamp(Path(path)) if self.looks_at_inputs else None
        return self._stamps[path]

    def reconcile(self, stage: Stage, tiles: Sequence[str]) -> tuple[dict[str, int], list[str]]:
        """The totals of a stage's count_checks, and a line for each that disagrees."""
        totals: Counter[str] = Counter()
        mismatches = []
        for tile in tiles:
            record = self.done(stage, tile)
            for check in self._count_checks(stage, tile, record) if record else []:
                totals[check.what] += check.found
                if check.found != check.expected:
                    mismatches.append(f"{stage.name}, {tile}: {check.found} {check.what}, not {check.expected}")
        self.mismatches = list(dict.fromkeys(self.mismatches + mismatches))
        return dict(totals), mismatches

    def delete_removed_tiles(self) -> None:
        """Delete what removed tiles left behind."""
        city, kept = self.city, {*self.tiles, WHOLE_CITY}
        for pattern, suffixes in (("records/*/", ("json",)), ("*/", ("parquet", "png"))):
            for folder in city.store.glob(pattern):
                for name in os.listdir(folder):  # noqa: PTH208  (a Path for each file would take most of the time)
                    tile, _, suffix = name.rpartition(".")
                    if suffix in suffixes and tile not in kept:
                        self.removed_tiles.add(tile)
                        (folder / name).unlink()

    def _count_checks(self, stage: Stage, tile: str, record: Record) -> list[CountCheck]:
        if record.counts is None:
            return stage.count_checks(self, tile, record.facts)
        return [CountCheck(*each) for each in record.counts]

    def _is_due(self, stage: Stage, tile: str) -> bool:
        return not self.done(stage, tile) or (self.refresh and self.outdated(stage, tile) is not None)

    def _fingerprint(self, stage: Stage, tile: str, facts: Facts) -> str | None:
        inputs = stage.inputs(self, tile, facts)
        return None if inputs is None else fingerprint(stage.code, inputs)

    def _start_job(self, stage: Stage, tile: str) -> Job:
        self._drop_cached(stage, tile)
        self._deleted.discard((stage.name, tile))
        withdraw_record(self.city, stage.name, tile)
        job, files = stage.job(self, tile), stage.files(self.city, tile)
        return replace(job, finish=partial(_finish_with_record, job.finish, self.city.root, files, stage.hashes_files))

    def _forget_readers(self, stage: Stage) -> None:
        """What is cached about later stages was computed from this one's old records."""
        for key in self._readers.of(stage.name):
            self._current.pop(key, None)
            self._shared.pop(key, None)

    def _drop_cached(self, stage: Stage, tile: str) -> None:
        self._stored.pop((stage.name, tile), None)
        self._current[stage.name].pop(tile, None)

    def _delete_output(self, stage: Stage, tile: str) -> None:
        self._drop_cached(stage, tile)
        self._deleted.add((stage.name, tile))
        self.city.record(stage.name, tile).unlink(missing_ok=True)
        self._delete_tables(stage, tile)

    def _delete_tables(self, stage: Stage, tile: str) -> None:
        for table in stage.tables:
            self.city.table(table, tile).unlink(missing_ok=True)

    def _record(self, stage: Stage, tile: str, outcome: Outcome) -> None:
        if isinstance(outcome.error, RunStopped):
            raise outcome.error
        record = Record(error=outcome.explanation or explain(outcome.error)) if outcome.error else outcome.value
        inputs_hash = self._fingerprint(stage, tile, record.facts) or ""
        record = replace(
            record,
            fingerprint=inputs_hash,
            digest=record.digest if stage.hashes_files else inputs_hash,
            basis=self._fingerprint(stage, tile, {}) or "",
            code=stage.code,
            seconds=round(outcome.seconds, 3),
        )
        if not outcome.error and tile != WHOLE_CITY:
            record = replace(record, counts=list(map(astuple, stage.count_checks(self, tile, record.facts))))
        write_record(self.city, stage.name, tile, record)
        self._drop_cached(stage, tile)
        if outcome.error:
            self._delete_tables(stage, tile)
        if self.on_record:
            self.on_record(stage, tile, record)


@contextmanager
def open_build(
    city: City,
    manifest: Manifest | None = None,
    workers: int | None = None,
    progress: bool = False,
    wait: bool = False,
    scheduler: str | None = None,
    revise: Callable[[Manifest], Manifest] | None = None,
) -> Iterator[Build]:
    """Lock a city for one run. A `manifest` replaces the stored one, and `revise` changes it under the lock."""
    if manifest:
        city.check_writable()
    recipe = (manifest or city.read_manifest()).recipe
    with closing(Workers(workers, scheduler)) as pool, ExitStack() as cleanup:
        pool.check(city.root, recipe.inputs)
        cleanup.callback(city.lock(wait).release)
        # Revoke first: a worker of a killed run then either finds its lease gone, or has its draft deleted.
        revoke(city)
        delete_drafts(city)
        if revise:
            manifest = revise(manifest or city.read_manifest())
        if manifest and manifest != city.check_writable():
            city.write_manifest(manifest)
        build = Build(city, manifest or city.read_manifest(), pool, progress)
        build.delete_removed_tiles()
        build.lease = cleanup.enter_context(leasing(city))
        yield build


def delete_drafts(city: City) -> None:
    """Delete the unfinished files that killed runs left behind."""
    drafts = f".*{DRAFT_SUFFIX}*"
    folders = (city.root, city.export.parent, city.dagster_home)
    for path in [*city.store.rglob(drafts), *(path for folder in folders for path in folder.glob(drafts))]:
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def _finish_with_record(
    finish: Callable[..., Facts], root: Path, files: Sequence[Path], hashes_files: bool, *parts: Any
) -> Record:
    facts = finish(*parts)
    sizes = {path.relative_to(root).as_posix(): path.stat().st_size for path in files}
    return Record(digest=content_digest(files) if hashes_files else "", files=sizes, facts=facts)
