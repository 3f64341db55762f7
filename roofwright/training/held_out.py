"""The samples on which every version is judged. They are drawn once, so that scores stay comparable."""

from __future__ import annotations

from pathlib import Path

from filelock import FileLock

from roofwright.errors import RoofwrightError
from roofwright.simulate.samples import Sample, sample_of
from roofwright.simulate.shape import LABELLED
from roofwright.simulate.tables import FOLDER, SET, Row, new_stage, part_path, read_manifest, read_part, write_part

HELD_OUT = "held_out"
# Of real samples and of synthetic ones, each. With this many, F1 is known to about 0.01.
MOST_SAMPLES = 500


def held_out_samples(root: Path) -> tuple[list[Sample], str]:
    """The samples and their fingerprint. At first use they are copied from the set's test split."""
    folder = root / FOLDER / HELD_OUT
    if not folder.exists():
        _draw(folder)
    fingerprint = read_manifest(folder)["fingerprint"]
    return [sample_of(row) for row in read_part(part_path(folder, 0))], fingerprint


def _draw(folder: Path) -> None:
    """Two networks may come to it at once. The set's own lock will not do, since the same run may hold it."""
    with FileLock(folder.with_name(f".{HELD_OUT}.lock")):
        if not folder.exists():
            rows = _test_rows(folder.parent / SET)
            with new_stage(folder) as (draft, manifest):
                digest = write_part(part_path(draft, 0), rows)
                manifest |= {"fingerprint": digest[:32], "parts": 1, "samples": len(rows)}


def _test_rows(stage: Path) -> list[Row]:
    real: list[Row] = []
    synthetic: list[Row] = []
    for part in range(read_manifest(stage)["parts"]):
        for row in read_part(part_path(stage, part), "test"):
            if len(rows := real if row["source"] == LABELLED else synthetic) < MOST_SAMPLES:
                rows.append(row)
    if not real + synthetic:
        raise RoofwrightError(f"{stage} has no test samples. Make a larger set with `roofwright simulate`.")
    return real + synthetic
