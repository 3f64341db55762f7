"""What a network learns from: a folder's training set, or the buildings or the scenes of cities. Light to import."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint
from roofwright.nets import DIFFUSION, SEGMENTATION
from roofwright.nets.registry.plan import ModelFolder, Plan
from roofwright.simulate.samples import SPLITS, Sample, read_samples, split_of
from roofwright.simulate.tables import FOLDER, SET, read_manifest
from roofwright.store.building_points import StoredBatch, read_batch, stored_batches
from roofwright.store.city import City
from roofwright.training.held_out import MOST_SAMPLES, held_out_samples
from roofwright.training.scene_data import scenes_of

if TYPE_CHECKING:
    from roofwright.nets.diffusion.pulse_masks import Pattern

# Of a city's points, about this many are read, from batches all over it. They take 160 MB.
MOST_POINTS = 20_000_000


class Data(Protocol):
    @property
    def fingerprint(self) -> str: ...

    @property
    def counts(self) -> dict[str, int]:
        """What it is made of."""

    def split(self, name: str) -> Iterator[Any]: ...

    def held_out(self) -> tuple[list[Any], str]:
        """What versions are judged on, and its fingerprint."""


def data_of(folder: ModelFolder, plan: Plan) -> Data:
    """Refuses data that cannot be trained on and judged by."""
    if folder.network == DIFFUSION:
        return _surveys([Path(city) for city in plan.cities or ()] or [folder.root])
    if folder.network == SEGMENTATION:
        return scenes_of(folder.root, plan)
    if plan.cities:
        raise RoofwrightError(
            f"--city is for --network {DIFFUSION} and {SEGMENTATION}. For {folder.network}, give it to `simulate`."
        )
    manifest = read_manifest(folder.root / FOLDER / SET)
    if missing := [split for split in SPLITS if not manifest["splits"].get(split)]:
        raise RoofwrightError(
            f"The training set in {folder.root} has no {missing[0]} samples. "
            "Make a larger one with `roofwright simulate`."
        )
    return TrainingSet(folder.root, manifest["fingerprint"], manifest["sources"])


@dataclass(frozen=True)
class TrainingSet:
    root: Path
    fingerprint: str
    counts: dict[str, int]

    def split(self, name: str) -> Iterator[Sample]:
        return read_samples(self.root, name)

    def held_out(self) -> tuple[list[Sample], str]:
        return held_out_samples(self.root)


@dataclass(frozen=True)
class Surveys:
    """Buildings are split by their ids, so one stays on its side as tiles arrive."""

    batches: list[StoredBatch]
    fingerprint: str
    counts: dict[str, int]

    def split(self, name: str) -> Iterator[Pattern]:
        from roofwright.nets.diffusion.pulse_masks import LEAST_POINTS, pattern_of

        buildings = (
            each for batch in self.batches for each in read_batch(batch.path, batch.number) if split_of(each.id) == name
        )
        patterns = filter(None, (pattern_of(each.cloud.points, each.cloud.outline) for each in buildings))
        if (first := next(patterns, None)) is None:
            raise RoofwrightError(
                f"No building of {LEAST_POINTS} points falls in the {name} split, which takes one in ten or more. "
                "Add tiles with `roofwright run`, or more cities with --city."
            )
        yield first
        yield from patterns

    def held_out(self) -> tuple[list[Pattern], str]:
        return list(islice(self.split("test"), MOST_SAMPLES)), self.fingerprint


def _surveys(roots: Sequence[Path]) -> Surveys:
    batches = [batch for root in roots for batch in stored_batches(City(root))]
    count = sum(batch.point_count for batch in batches)
    # In a fixed but mixed order, so that the first few hundred buildings stand for all the cities.
    mixed = [batch for _, batch in sorted(enumerate(batches), key=lambda pair: fingerprint(pair[0]))]
    kept = mixed[: -(-len(mixed) * MOST_POINTS // max(count, 1))]
    return Surveys(kept, fingerprint([batch.tile_digest for batch in batches]), {"points": count})
