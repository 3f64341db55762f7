"""What the commands share that make one file from each cloud."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from roofwright.cli import DONE, PARTLY_FAILED
from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES

# Writes each target from its cloud, and yields what went wrong with it, if anything.
Writer = Callable[[dict[Path, Path]], Iterator[Exception | None]]


def add_file_arguments(parser: argparse.ArgumentParser, results: str) -> None:
    add = parser.add_argument
    add("clouds", nargs="+", type=Path, metavar="CLOUD", help="XYZ text, PLY or LAS/LAZ files, or folders of them")
    add("--out", required=True, type=Path, metavar="DIR", help=f"the folder for the results, {results}")
    add("--model", metavar="SOURCE", help="the network: a file, or a city's or an MLflow server's champion")
    add("--device", choices=DEVICES, help="where the network runs (default: auto, which takes a GPU if there is one)")


def find_targets(given: list[Path], out: Path, name_of: Callable[[Path], str]) -> dict[Path, Path]:
    """The cloud behind each file to be written."""
    from roofwright.io.roof_cloud import SUFFIXES

    targets: dict[Path, Path] = {}
    for path in given:
        if not path.exists():
            raise RoofwrightError(f"{path} does not exist. Check the path.")
        clouds = [path]
        if path.is_dir():
            clouds = sorted(file for file in path.glob("[!.]*") if file.suffix.lower() in SUFFIXES)
        if not clouds:
            raise RoofwrightError(f"{path} holds no point cloud. Name a folder of {', '.join(SUFFIXES)} files.")
        for cloud in clouds:
            first = targets.setdefault(target := out / name_of(cloud), cloud)
            if first.resolve() != cloud.resolve():
                raise RoofwrightError(f"{first} and {cloud} would both be written to {target.name}. Rename one.")
    if lost := sorted({target.resolve() for target in targets} & {cloud.resolve() for cloud in targets.values()}):
        raise RoofwrightError(f"{lost[0]} would be overwritten by a result. Choose another --out.")
    return targets


def one_by_one(write: Callable[[Path, Path], None], targets: dict[Path, Path]) -> Iterator[Exception | None]:
    for target, source in targets.items():
        try:
            write(source, target)
            yield None
        except (RoofwrightError, OSError) as error:
            yield error


def write_all(writer: Writer, targets: dict[Path, Path], out: Path, what: str) -> int:
    """Returns the exit code."""
    from tqdm import tqdm

    from roofwright.engine.compiling import compiling

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RoofwrightError(f"{out} cannot be made ({error.strerror}). Choose another --out.") from error
    written = 0
    with compiling():
        for problem in tqdm(writer(targets), total=len(targets), unit="roof", leave=False, disable=None):
            if problem:
                tqdm.write(f"roofwright: {problem}", file=sys.stderr)
            written += not problem
    print(f"{written} of {len(targets)} {what} written to {out}")
    return DONE if written == len(targets) else PARTLY_FAILED
