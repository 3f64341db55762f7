"""The four stages of a training set. Each reads the stored stages before it, and returns its own manifest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import islice
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint
from roofwright.geometry.polygons import UnusableShape
from roofwright.simulate import steps
from roofwright.simulate.labels import SeenRoofs
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.samples import shape_row
from roofwright.simulate.shape import Shape, generate_shape
from roofwright.simulate.sheets import write_contact_sheet
from roofwright.simulate.simulation import Simulation, scan_model
from roofwright.simulate.sources import Task, UnreadableFile, source_tasks
from roofwright.simulate.tables import (
    OCCLUSIONS,
    PART_ROWS,
    SCANS,
    SET,
    SHAPES,
    Manifest,
    Row,
    new_stage,
    part_path,
    read_joined,
    read_manifest,
    write_part,
)

TASKS_A_JOB = 50
SCAN_SETTINGS = ("density", "learned_share", "scan_model")
REPEAT = "the same roof as another"
# The columns whose values a manifest counts.
COUNTED = {"split": "splits", "source": "sources", "pattern": "patterns", "occlusion": "occlusions"}


def make_shapes(simulation: Simulation) -> Manifest:
    recipe = simulation.recipe
    with new_stage(simulation.folder / SHAPES) as (draft, manifest):
        skipped: Counter[str] = Counter()
        errors: list[str] = []
        rows = map(shape_row, _usable_shapes(simulation, skipped, errors))
        parts = [_store(part_path(draft, number), part) for number, part in enumerate(_batches(rows, PART_ROWS))]
        if not parts:
            reasons = errors or [f"{reason} ({count})" for reason, count in skipped.most_common()]
            raise RoofwrightError(f"No shape can be used: {'; '.join(reasons[:5]) or 'the files hold no buildings'}")
        used = {name: value for name, value in asdict(recipe).items() if name not in (*SCAN_SETTINGS, "occlusions")}
        manifest |= _summary(parts) | {"recipe": used, "skipped": dict(skipped.most_common()), "errors": errors}
        write_contact_sheet([draft], len(parts))
    return manifest


def make_scans(simulation: Simulation) -> Manifest:
    model = scan_model(simulation.folder.parent, simulation.recipe)
    weights, version = (model.content, model.version) if model else (None, None)
    step = partial(steps.scanned, weights=weights)
    return _apply(simulation, step, [SHAPES], SCANS, SCAN_SETTINGS, scan_model_version=version)


def make_occlusions(simulation: Simulation) -> Manifest:
    return _apply(simulation, steps.occluded, [SHAPES, SCANS], OCCLUSIONS, ["occlusions"])


def make_set(simulation: Simulation) -> Manifest:
    return _apply(simulation, steps.finished, [SHAPES, SCANS, OCCLUSIONS], SET, [])


def _usable_shapes(simulation: Simulation, skipped: Counter[str], errors: list[str]) -> Iterator[Shape]:
    recipe, seen = simulation.recipe, SeenRoofs()
    names: Counter[str] = Counter()

    def usable(tasks: Iterator[Task], total: int | None) -> Iterator[Shape]:
        jobs = (partial(_attempt, batch) for batch in _batches(tasks, TASKS_A_JOB))
        for outcomes in simulation.run(SHAPES, jobs, total and -(-total // TASKS_A_JOB)):
            for outcome in outcomes:
                if isinstance(outcome, UnreadableFile):
                    errors.append(str(outcome))
                elif isinstance(outcome, UnusableShape):
                    skipped[str(outcome)] += 1
                elif not seen.is_new(outcome.wireframe):
                    skipped[REPEAT] += 1
                else:
                    names[outcome.name] += 1
                    yield outcome.numbered(names[outcome.name])

    drawn = 0
    # The series goes on until the count is met, so that a skipped shape leaves no gap.
    while missing := recipe.count - names.total():
        indices = range(drawn, drawn := drawn + missing)
        yield from usable((partial(generate_shape, recipe.seed, index) for index in indices), missing)
    yield from usable(source_tasks(recipe), None)


def _attempt(tasks: Sequence[Task]) -> list[Shape | UnusableShape]:
    outcomes: list[Shape | UnusableShape] = []
    for task in tasks:
        try:
            outcomes.append(task())
        except UnusableShape as reason:
            outcomes.append(reason)
    return outcomes


def _apply(
    simulation: Simulation,
    step: Callable[[Row, Recipe], Row],
    inputs: list[str],
    stage: str,
    settings: Sequence[str],
    **notes: str | None,
) -> Manifest:
    folders = [simulation.folder / name for name in inputs]
    before = _latest(folders)
    with new_stage(simulation.folder / stage) as (draft, manifest):
        recipe = Recipe.of(before["recipe"] | {name: getattr(simulation.recipe, name) for name in settings})
        jobs = (partial(_apply_to_part, step, recipe, folders, draft, part) for part in range(before["parts"]))
        parts = list(simulation.run(stage, jobs, before["parts"]))
        used = before["recipe"] | {name: getattr(recipe, name) for name in settings}
        manifest |= before | notes | _summary(parts) | {"recipe": used, "made_from": _lineage(before)}
        write_contact_sheet([draft] if stage == SET else [*folders, draft], len(parts))
    return manifest


def _latest(folders: list[Path]) -> Manifest:
    """The last stage's manifest, provided that each stage was made from those now before it."""
    lineage: list[str] = []
    for folder in folders:
        manifest = read_manifest(folder)
        if manifest.get("made_from", []) != lineage:
            raise RoofwrightError(
                f"{folder} was made from other data than is now before it. Materialise it again first."
            )
        lineage = _lineage(manifest)
    return manifest


def _lineage(manifest: Manifest) -> list[str]:
    return [*manifest.get("made_from", []), manifest["fingerprint"]]


def _apply_to_part(
    step: Callable[[Row, Recipe], Row], recipe: Recipe, folders: list[Path], draft: Path, part: int
) -> Manifest:
    return _store(part_path(draft, part), [step(row, recipe) for row in read_joined(folders, part)])


def _store(path: Path, rows: list[Row]) -> Manifest:
    counts = {key: Counter(row[name] for row in rows if row[name]) for name, key in COUNTED.items() if name in rows[0]}
    return {"digest": write_part(path, rows), "samples": len(rows), "counts": counts}


def _summary(parts: list[Manifest]) -> Manifest:
    counts: dict[str, Counter[str]] = {
        key: sum((part["counts"][key] for part in parts), Counter()) for key in parts[0]["counts"]
    }
    return {
        "fingerprint": fingerprint([part["digest"] for part in parts]),
        "parts": len(parts),
        "samples": sum(part["samples"] for part in parts),
        **{key: dict(sorted(counter.items())) for key, counter in counts.items()},
    }


def _batches(items: Iterator, size: int) -> Iterator[list]:
    while batch := list(islice(items, size)):
        yield batch
