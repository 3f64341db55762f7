"""Shapes to measure on, which no shipped network was trained on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, islice, zip_longest
from pathlib import Path
from random import Random

from roofwright.errors import RoofwrightError
from roofwright.geometry.polygons import UnusableShape
from roofwright.io.shapes import shape_files
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.shape import Shape, generate_shape
from roofwright.simulate.sources import Task, UnreadableFile, source_tasks

TEST_SEED = 900_001  # no training set should use it


def generated_shapes() -> Iterator[Shape]:
    """Without end."""
    for index in count():
        with suppress(UnusableShape):
            yield generate_shape(TEST_SEED, index)


def some_shapes(paths: Sequence[Path], most: int) -> list[Shape]:
    """A fixed draw of the usable buildings in city models, from each file in turn."""
    files = [_drawn(Recipe(shapes=(str(path),))) for path in shape_files(paths)]
    return list(islice((shape for turn in zip_longest(*files) for shape in turn if shape), most))


def some_labelled(folder: Path, most: int) -> list[Shape]:
    return list(islice(_drawn(Recipe(labelled=(str(folder),))), most))


def _drawn(recipe: Recipe) -> Iterator[Shape]:
    tasks: list[Task] = list(source_tasks(recipe))
    Random(0).shuffle(tasks)
    for task in tasks:
        try:
            yield task()
        except UnreadableFile as error:
            raise RoofwrightError(str(error)) from None
        except UnusableShape:
            continue
