"""PDAL's command line, for the formats that only it reads and for the user's own filters. No shell is involved."""

from __future__ import annotations

import glob
import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.cloud import Cloud
from roofwright.io import las
from roofwright.io.header import Chunk, Header
from roofwright.io.locations import download, is_url, path_of, split_member, suffix_of
from roofwright.io.streams import OutOfReach
from roofwright.io.text import read_text

SUFFIXES = (".e57", ".bpf", ".pcd", ".ptx", ".fbi", ".rxp", ".rdbx")
EPT_NAME = "ept.json"
INSTALL = "install PDAL, for example with `conda install -c conda-forge pdal`, so that `pdal` is on PATH"
# PDAL hands points over as LAS, whose integers at these steps reach 200 km or 2 degrees from the first point.
STEP, DEGREE_STEP = 1e-4, 1e-9
SHOWN_CHARACTERS = 300  # of PDAL's own message

Stage = dict[str, Any]


def reads(location: str) -> bool:
    return suffix_of(location) in SUFFIXES or is_ept(location)


def is_ept(location: str) -> bool:
    return path_of(location).name == EPT_NAME


def is_installed() -> bool:
    return shutil.which("pdal") is not None


def read_header(location: str) -> Header:
    _require(location)
    header = _header(location)
    # PDAL gives a BPF file that names no CRS that of GPS.
    is_false = suffix_of(location) == ".bpf" and (header.wkt or "").startswith("GEOG") and not header.fits_degrees
    return replace(header, wkt=None) if is_false else header


def _header(location: str) -> Header:
    with _local(location) as source:
        with suppress(RoofwrightError, KeyError, TypeError, ValueError):
            summary = json.loads(_run(location, ["info", "--summary", f"--input={source}"]))["summary"]
            x0, y0, x1, y1 = (float(summary["bounds"][name]) for name in ("minx", "miny", "maxx", "maxy"))
            crs = summary.get("srs", {})
            if x0 <= x1 and summary["num_points"]:
                return Header(summary["num_points"], (x0, y0, x1, y1), crs.get("compoundwkt") or crs.get("wkt") or None)
        # Some formats have no summary, and have to be read.
        with _converted(location, source, [], STEP) as converted:
            return replace(las.read_header(converted), step=0.0, created=None, is_just_saved=False)


def sample_places(location: str, count: int) -> np.ndarray:
    """None can be had without reading the whole file."""
    return np.empty((0, 2))


def read_chunks(
    location: str,
    filters: Sequence[Stage] = (),
    in_degrees: bool = False,
    folder: Path | None = None,
    copy: Path | None = None,
) -> Iterator[Chunk]:
    """The points of a file, or of its `copy`, after the filters, whose own relative paths count from `folder`."""
    _require(location)
    step = DEGREE_STEP if in_degrees else STEP
    with (
        _local(str(copy or location)) as source,
        _converted(location, source, filters, step, folder) as result,
    ):
        yield from las.read_chunks(result)


def write_input(path: Path, clouds: Iterable[Cloud]) -> Path:
    """Points that were read here, as LAS for PDAL to filter."""
    header, filled = laspy.LasHeader(version="1.4", point_format=6), filter(len, clouds)
    if first := next(filled, None):
        is_fine = np.abs(first.xyz[:, :2]).max() <= 360 and np.ptp(first.xyz[:, :2], axis=0).max() < 1
        header.scales, header.offsets = [*[DEGREE_STEP if is_fine else STEP] * 2, STEP], np.round(first.xyz[0])
    with laspy.open(path, "w", header=header) as writer:
        for cloud in chain([first] if first else [], filled):
            records = laspy.ScaleAwarePointRecord.zeros(len(cloud), header=header)
            records.x, records.y, records.z = cloud.xyz.T
            records.classification = cloud.classes
            records.return_number, records.number_of_returns = np.minimum([cloud.return_number, cloud.return_count], 15)
            writer.write_points(records)
    return path


def read_pipeline(path: Path) -> tuple[list[Stage], bool]:
    """The filters of a pipeline file, and whether it has a reader or a writer besides."""
    if not is_installed():
        raise RoofwrightError(f"--pdal-pipeline {path} needs PDAL. To use it, {INSTALL}.")
    try:
        document = json.loads(read_text(path))
    except ValueError as error:
        raise RoofwrightError(f"{path} is not JSON ({error}). Correct it, and leave out any comments.") from None
    stages = document.get("pipeline") if isinstance(document, dict) else document
    if not isinstance(stages, list) or not all(isinstance(stage, str | dict) for stage in stages):
        raise RoofwrightError(f'{path} is no PDAL pipeline. Write a list, such as [{{"type": "filters.outlier"}}].')
    kinds = [str(stage.get("type", "")) if isinstance(stage, dict) else "" for stage in stages]
    for stage, kind in zip(stages, kinds, strict=True):
        if not (kind.startswith(("filters.", "readers.", "writers.")) or isinstance(stage, str) or "filename" in stage):
            raise RoofwrightError(f"{path} has a stage of the type {kind!r}. Name a filter, such as filters.outlier.")
    filters = [stage for stage, kind in zip(stages, kinds, strict=True) if kind.startswith("filters.")]
    if not filters:
        raise RoofwrightError(f"{path} has no filter, so it would change nothing. Add one, or leave the option out.")
    if any("inputs" in stage for stage in filters):
        raise RoofwrightError(f"{path} has stages that name their `inputs`. Write it as one plain chain of filters.")
    return filters, len(filters) < len(stages)


def reprojection(filters: Sequence[Stage]) -> tuple[str | None, str | None]:
    """The CRSs that the filters take the points from and to, as far as they name them."""
    steps = [stage for stage in filters if stage["type"] == "filters.reprojection"]
    return (steps[0].get("in_srs"), steps[-1].get("out_srs")) if steps else (None, None)


def _require(location: str) -> None:
    if not is_installed():
        raise RoofwrightError(f"{location} is read through PDAL. Convert it to LAZ, or {INSTALL}.")


@contextmanager
def _local(location: str) -> Iterator[str]:
    """PDAL fetches the many files of EPT by itself."""
    if is_ept(location) and split_member(location):
        raise RoofwrightError(f"{location} is EPT, which cannot be read within a zip file. Unzip it.")
    if not is_url(location) or is_ept(location):
        yield location
        return
    with tempfile.TemporaryDirectory() as scratch:
        yield str(download(location, Path(scratch, f"source{suffix_of(location)}")))


def _reader(source: str) -> Stage:
    kind = "readers.ept" if is_ept(source) else "readers.las" if suffix_of(source) in las.SUFFIXES else None
    # PDAL takes a file name for a pattern.
    return {"filename": source if is_url(source) else glob.escape(source)} | ({"type": kind} if kind else {})


@contextmanager
def _converted(
    location: str, source: str, filters: Sequence[Stage], step: float, folder: Path | None = None
) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as scratch:
        reader = _reader(source)
        target, pipeline = Path(scratch, "points.las"), Path(scratch, "pipeline.json")
        # Some releases of PDAL would turn the flags of an old format into classes of a new one.
        is_old = reader.get("type") == "readers.las" and las.has_old_format(source)
        writer: Stage = {"type": "writers.las", "filename": str(target), "minor_version": 4}
        writer["dataformat_id"] = 1 if is_old else 6
        writer |= {"scale_x": step, "scale_y": step, "scale_z": STEP} | {f"offset_{axis}": "auto" for axis in "xyz"}
        pipeline.write_text(json.dumps([reader, *filters, writer], ensure_ascii=False), encoding="utf-8")
        _run(location, ["pipeline", str(pipeline)], folder)
        yield str(target)


def _run(location: str, arguments: list[str], folder: Path | None = None) -> str:
    folder = folder if folder and folder.is_dir() else None
    try:
        done = subprocess.run(["pdal", *arguments], capture_output=True, stdin=subprocess.DEVNULL, cwd=folder)
    except OSError as error:
        raise RoofwrightError(f"{location}: `pdal` does not start ({error.strerror}). Install it again.") from None
    if done.returncode:
        said = " ".join(done.stderr.decode(errors="replace").split())[-SHOWN_CHARACTERS:].removeprefix("PDAL: ")
        if is_url(location) and is_ept(location):  # of which PDAL fetches the parts, so the network may be at fault
            raise OutOfReach(f"{location}: PDAL failed ({said}). Check that `pdal info` can fetch and read it.")
        raise RoofwrightError(
            f"{location}: PDAL failed ({said or f'exit code {done.returncode}'}). Check the file with `pdal info`, "
            "any pipeline with `pdal pipeline --validate`, and that `pdal --drivers` lists its format."
        )
    return done.stdout.decode(errors="replace")
