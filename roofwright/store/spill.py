"""Points set aside on disk, while a file that is too large for memory is read through."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roofwright.files import DRAFT_SUFFIX
from roofwright.geometry.cloud import Cloud

LABELS = ("classes", "return_number", "return_count", "brightness", "greenness")
RECORD = np.dtype([("xyz", "f8", 3), *((name, "u1") for name in LABELS), ("day", "u2")])
BATCH_POINTS = 1_000_000


@dataclass(frozen=True)
class Spill:
    """It is named as a draft, so the next run deletes what a killed one left."""

    path: Path

    @classmethod
    def beside(cls, target: Path) -> Spill:
        target.parent.mkdir(parents=True, exist_ok=True)
        spill = cls(target.with_name(f".{uuid.uuid4().hex}{DRAFT_SUFFIX}"))
        spill.path.touch()
        return spill

    def append(self, cloud: Cloud) -> None:
        records = np.empty(len(cloud), RECORD)
        for name in RECORD.names or ():
            records[name] = getattr(cloud, name)
        # Not "ab", which would quietly begin anew if the file had been deleted.
        with self.path.open("rb+") as file:
            file.seek(0, 2)
            file.write(records.data)

    def read(self) -> Iterator[Cloud]:
        with self.path.open("rb") as file:
            while data := file.read(BATCH_POINTS * RECORD.itemsize):
                records = np.frombuffer(data, RECORD)
                yield Cloud(**{name: records[name].copy() for name in RECORD.names or ()})

    def delete(self) -> None:
        self.path.unlink(missing_ok=True)
