"""The layout of a city folder, and its write lock."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import orjson
from filelock import BaseFileLock, FileLock, Timeout

from roofwright.errors import RoofwrightError
from roofwright.files import as_stop, write_json
from roofwright.store.manifest import FORMAT_VERSION, Manifest, manifest_of

MANIFEST_NAME = "roofwright.json"


@dataclass(frozen=True)
class City:
    """A city folder. Nothing in it records where the folder is, so it can be moved."""

    root: Path

    @property
    def database(self) -> Path:
        return self.root / "city.duckdb"

    @property
    def export(self) -> Path:
        return self.root / "exports" / "city.city.jsonl"

    @property
    def report(self) -> Path:
        return self.root / "exports" / "report.html"

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def dagster_home(self) -> Path:
        return self.root / "dagster"

    def table(self, table: str, tile: str) -> Path:
        return self.root.joinpath("store", table, f"{tile}.{'png' if table == 'previews' else 'parquet'}")

    def record(self, stage: str, tile: str) -> Path:
        return self.root.joinpath("store", "records", stage, f"{tile}.json")

    def exists(self) -> bool:
        return (self.root / MANIFEST_NAME).is_file()

    def read_manifest(self) -> Manifest:
        path = self.root / MANIFEST_NAME
        if not self.exists():
            raise RoofwrightError(
                f"{self.root} is not a city: it has no {MANIFEST_NAME}. Make one with `roofwright run`."
            )
        try:
            stored = orjson.loads(path.read_bytes())
            if stored["format_version"] > FORMAT_VERSION:
                raise RoofwrightError(
                    f"{self.root} has format version {stored['format_version']}, and this Roofwright reads up to "
                    f"version {FORMAT_VERSION}. Upgrade Roofwright to open it."
                )
            return manifest_of(stored)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise RoofwrightError(
                f"{path} cannot be read ({error!r}). Restore it from a backup, or build the city in a new folder."
            ) from None

    def write_manifest(self, manifest: Manifest) -> None:
        write_json(self.root / MANIFEST_NAME, manifest, durable=True)

    def check_writable(self) -> Manifest | None:
        """Refuse a newer city, and a folder in which a run would overwrite someone else's files.

        Returns the manifest, if there is one yet.
        """
        if "?" in str(self.root):
            raise RoofwrightError(f"DuckDB cannot write to {self.root}, because of the ? in it. Name another folder.")
        if self.exists():
            return self.read_manifest()
        if self.root.exists() and not self.root.is_dir():
            raise RoofwrightError(f"{self.root} is a file. Name a folder for the city.")
        if taken := [path for path in (self.database, self.export, self.store) if path.exists()]:
            raise RoofwrightError(f"{self.root} is not a city, yet it holds {taken[0]}. Name a new or empty folder.")
        return None

    def lock(self, wait: bool = False) -> BaseFileLock:
        """Take the write lock. The operating system releases it when this process ends, even if it is killed."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.root / ".lock", thread_local=False)
            lock.acquire(blocking=wait)
        except Timeout:
            raise RoofwrightError(f"Another run is writing to {self.root}. Wait for it to end, or stop it.") from None
        except OSError as error:
            raise as_stop(error) or RoofwrightError(
                f"Cannot write to {self.root} ({error.strerror}). Name another folder."
            ) from None
        return lock
