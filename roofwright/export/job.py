"""From what the user asks for to finished files: choosing the buildings, and putting the result in place."""

from __future__ import annotations

import filecmp
import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from roofwright.errors import RoofwrightError, explain
from roofwright.export.buildings import Building, buildings_of
from roofwright.export.formats import FORMATS
from roofwright.export.outlines import Outlines
from roofwright.files import when_free
from roofwright.io.cityjson import origin_of
from roofwright.io.crs import Reference, parse_reference, same_plan
from roofwright.store.city import City
from roofwright.store.manifest import Box
from roofwright.store.snapshot import BUILT, UNBUILT, Batch, Selection, Snapshot, open_snapshot
from roofwright.store.spatial import query_error


@dataclass(frozen=True)
class Options:
    format: str
    where: str | None = None
    box: Box | None = None
    lod: str | None = None
    crs: str | None = None
    local: bool = False
    height_offset_m: float | None = None
    overwrite: bool = False
    solids_only: bool = False


@dataclass(frozen=True)
class Export:
    """What a writer is given: the buildings of `selection`, which have a solid, and after them those of `outlines`.

    `extent_m` is the box of them all. `solids_extent_m` leaves out the outlines, which can lie far off the survey,
    unless there is nothing else. A writer adds to `left_out` the id of any building that it has no room for.
    """

    selection: Selection
    outlines: Outlines
    reference: Reference
    extent_m: list[float]
    solids_extent_m: list[float]
    options: Options
    left_out: list[str] = field(default_factory=list)

    @property
    def origin_m(self) -> list[float]:
        return origin_of(self.solids_extent_m)

    @property
    def decimals(self) -> int:
        """Enough for the solids' grid, which is whole in metres alone."""
        return 4 if self.reference.units_m == (1, 1, 1) else 6

    def batches(self) -> Iterator[Batch]:
        return chain(self.selection, self.outlines.selection)

    def buildings_of(self, batch: Batch) -> list[Building]:
        return buildings_of(batch, self.options.lod) if batch.has_solids else self.outlines.buildings_of(batch)

    def buildings(self) -> Iterator[Building]:
        return (building for batch in self.batches() for building in self.buildings_of(batch))


@dataclass(frozen=True)
class Written:
    """Of the buildings that were asked for and have no solid, some are there as outlines, and the rest are missing."""

    solid_count: int
    outline_count: int
    missing_count: int
    reference: Reference

    def __iter__(self) -> Iterator[Any]:
        """It unpacks as the number of buildings that were written, and their CRS."""
        return iter((self.solid_count + self.outline_count, self.reference))


def export_city(city: City, out: Path, options: Options) -> Written:
    """If it fails, `out` is left as it was."""
    _check_options(out, options)
    module, _, name = FORMATS[options.format].writer.partition(":")
    write = getattr(import_module(f"{__package__}.{module}"), name)
    # On Windows a run cannot replace a database that is open, and a large export takes longer than a run waits.
    with open_snapshot(city, copy=sys.platform == "win32") as snapshot:
        reference = _reference(snapshot, options.crs).with_codes
        selection, unbuilt = _select(snapshot, options)
        keeps_outlines = FORMATS[options.format].has_attributes and not options.solids_only
        outlines = Outlines(unbuilt if keeps_outlines else replace(unbuilt, spans=[]))
        solids_extent_m = _extent_m(selection, options.lod)
        if not (extent_m := outlines.widened(solids_extent_m)):
            raise _nothing_chosen(snapshot, options, "has a solid or an outline" if keeps_outlines else "has a solid")
        export = Export(selection, outlines, reference, extent_m, solids_extent_m or extent_m, options)
        with placing(out, options.overwrite) as draft:
            write(draft, export)
    outline_count = len(outlines.selection) - len(export.left_out)
    return Written(len(selection), outline_count, len(unbuilt) - outline_count, reference)


def _check_options(out: Path, options: Options) -> None:
    if options.local and options.format not in ("obj", "wireframe"):
        raise RoofwrightError("--local is for the formats obj and wireframe. The others keep their precision as it is.")
    if options.height_offset_m is not None and options.format != "3dtiles":
        raise RoofwrightError("--height-offset is for the format 3dtiles. The others keep the survey's heights.")
    if not math.isfinite(options.height_offset_m or 0):
        raise RoofwrightError("--height-offset must be a number of metres.")
    if (box := options.box) and not (all(map(math.isfinite, box)) and box[0] < box[2] and box[1] < box[3]):
        raise RoofwrightError("--box has no area. Give west, south, east and north, in the city's CRS.")
    if out.exists() and not (out.is_file() or out.is_dir()):
        raise RoofwrightError(f"{out} is a device or a pipe. Name a file for --out.")
    if out.exists() and out.is_dir() != (options.format == "3dtiles"):
        found, wanted = ("a folder", "a file") if out.is_dir() else ("a file", "a folder")
        raise RoofwrightError(f"{out} is {found}, and {FORMATS[options.format].title} is {wanted}. Name another --out.")
    if (taken := out / "tileset.json" if out.is_dir() else out).exists() and not options.overwrite:
        raise taken_error(taken)


def _reference(snapshot: Snapshot, crs: str | None) -> Reference:
    own = snapshot.reference
    if crs is None:
        return own
    given = parse_reference(crs)
    if own.crs and given.crs and not same_plan(own.crs, given.crs):
        raise RoofwrightError(
            f"{snapshot.city.root} is in {own.name}, not {crs}. --crs names a CRS that the city lacks, and does not "
            "reproject. Leave it out, or run the city again with --crs if the tiles were wrong about theirs."
        )
    units_m = (given.plan_unit_m, given.stated_height_unit_m or own.units_m[2])
    if not np.allclose(units_m, own.units_m[1:], rtol=1e-8, atol=0):
        raise RoofwrightError(
            f"{crs} has other units than {snapshot.city.root} was built in, so the city's measures would be wrong. "
            "Run the city again with this --crs."
        )
    return Reference(given.wkt, own.plan_unit_m, own.units_m[2])


def _select(snapshot: Snapshot, options: Options) -> tuple[Selection, Selection]:
    """The chosen buildings with a solid, and those without."""
    where = [options.where] if options.where else []
    try:
        snapshot.add_spatial_functions(options.where or "")
        return snapshot.select([BUILT, *where], options.box), snapshot.select([UNBUILT, *where], options.box)
    except duckdb.Error as error:
        if not options.where:
            raise
        cause = query_error(error).partition("\n\nLINE")[0].strip()
        raise RoofwrightError(
            f"--where {options.where!r} failed on {snapshot.city.root}. {cause}\n"
            "Give a condition on the view `buildings`, such as \"height_m > 20 AND roof_type = 'flat'\"."
        ) from None


def _nothing_chosen(snapshot: Snapshot, options: Options, needed: str) -> RoofwrightError:
    asked = [text for text, given in (("meets --where", options.where), ("touches --box", options.box)) if given]
    message = f"No building of {snapshot.city.root} {' and '.join([needed, *asked])}, so nothing is written."
    (box,) = snapshot.rows("SELECT min(min_x), min(min_y), max(max_x), max(max_y) FROM tiles")
    if options.box and None not in box.values():
        message += " Its tiles cover --box {:.0f} {:.0f} {:.0f} {:.0f}.".format(*box.values())
    return RoofwrightError(message)


def _extent_m(selection: Selection, lod: str | None) -> list[float] | None:
    """Goes through all solids, and so finds what is missing before anything is written."""
    corners = []
    for batch in selection:
        solids = batch.table("solids")
        if lod:
            solids = solids.filter([each <= lod for each in solids["lod"].to_pylist()])
        if lacking := set(batch.rows["building_id"].to_pylist()) - set(solids["building_id"].to_pylist()):
            raise RoofwrightError(
                f"Building {min(lacking)!r} of {selection.snapshot.city.root} has no solid at LoD{lod} or below. "
                "Leave out --lod, or run the city again with that level among those of its --lod."
            )
        vertices = solids["vertices"].combine_chunks().flatten().to_numpy().reshape(-1, 3)
        corners += [vertices.min(axis=0), vertices.max(axis=0)]
    return [*np.min(corners, axis=0).tolist(), *np.max(corners, axis=0).tolist()] if corners else None


@contextmanager
def placing(out: Path, overwrite: bool) -> Iterator[Path]:
    """A path of the same name in a hidden folder. All that is written there moves to its place once it is whole."""
    out = out.resolve()
    beside = out if out.is_dir() else out.parent
    try:
        beside.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".roofwright-", dir=beside)
    except OSError as error:
        raise RoofwrightError(f"Cannot write to {beside} ({error.strerror}). Name another --out.") from None
    with scratch as folder:
        try:
            yield Path(folder, out.name)
            _move_out(Path(folder), out, overwrite)
        except OSError as error:
            cause = explain(error).replace(folder, str(out.parent))
            raise RoofwrightError(f"{out} cannot be written: {cause}") from None


def _move_out(folder: Path, out: Path, overwrite: bool) -> None:
    # The deepest first, since the others refer to them.
    drafts = sorted(filter(Path.is_file, folder.rglob("*")), key=lambda path: -len(path.parts))
    places = {draft: out.parent / draft.relative_to(folder) for draft in drafts}
    for draft, place in places.items():
        if place.exists() and not overwrite and not filecmp.cmp(draft, place, shallow=False):
            raise taken_error(place)
    # Tiles of an earlier, larger export would be published along with this one.
    earlier = out.glob("content/*.glb") if (out / "tileset.json").exists() else []
    for path in {path for path in earlier if path.stem.isdigit()} - set(places.values()):
        when_free(path.unlink, path)
    for draft, place in places.items():
        place.parent.mkdir(parents=True, exist_ok=True)
        when_free(partial(draft.replace, place), place)
        if place.suffix == ".gpkg":  # what a GIS had yet to write to the old file must not be replayed on the new
            place.with_name(f"{place.name}-wal").unlink(missing_ok=True)


def taken_error(path: Path) -> RoofwrightError:
    return RoofwrightError(f"{path} already exists. Pass --overwrite to replace it, or name another --out.")
