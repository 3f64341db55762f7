"""From what the user asks for to finished files: choosing the buildings, and putting the result in place."""

from __future__ import annotations

import filecmp
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import duckdb
import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.export.buildings import Building, buildings_of
from roofwright.export.formats import FORMATS
from roofwright.io.cityjson import origin_of
from roofwright.io.crs import Reference, parse_reference, same_plan
from roofwright.store.city import City
from roofwright.store.manifest import Box
from roofwright.store.snapshot import Selection, Snapshot, open_snapshot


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


@dataclass(frozen=True)
class Export:
    """What a writer is given. Every building in the selection has a solid, and `extent_m` is the box of them all."""

    selection: Selection
    reference: Reference
    extent_m: list[float]
    options: Options

    @property
    def origin_m(self) -> list[float]:
        return origin_of(self.extent_m)

    @property
    def decimals(self) -> int:
        """Enough for the solids' grid, which is whole in metres alone."""
        return 4 if self.reference.units_m == (1, 1, 1) else 6

    def batches(self) -> Iterator[list[Building]]:
        return (buildings_of(batch, self.options.lod) for batch in self.selection)

    def buildings(self) -> Iterator[Building]:
        return (building for batch in self.batches() for building in batch)


def export_city(city: City, out: Path, options: Options) -> tuple[int, Reference]:
    """Returns how many buildings were written, and in which CRS. If it fails, `out` is left as it was."""
    _check_options(out, options)
    module, _, name = FORMATS[options.format].writer.partition(":")
    write = getattr(import_module(f"{__package__}.{module}"), name)
    with open_snapshot(city) as snapshot:
        reference = _reference(snapshot, options.crs)
        selection = _select(snapshot, options)
        export = Export(selection, reference, _extent_m(selection, options.lod), options)
        with _placing(out, options.overwrite) as draft:
            write(draft, export)
    return len(selection), reference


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
        raise _taken(taken)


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


def _select(snapshot: Snapshot, options: Options) -> Selection:
    try:
        selection = snapshot.select(["lod IS NOT NULL", *filter(None, [options.where])], options.box)
    except duckdb.Error as error:
        if not options.where:
            raise
        cause = str(error).partition("\n\nLINE")[0].strip()
        raise RoofwrightError(
            f"--where {options.where!r} failed on {snapshot.city.root}. {cause}\n"
            "Give a condition on the view `buildings`, such as \"height_m > 20 AND roof_type = 'flat'\"."
        ) from None
    if len(selection):
        return selection
    asked = [text for text, given in (("meets --where", options.where), ("touches --box", options.box)) if given]
    message = (
        f"No building of {snapshot.city.root} " + " and ".join(["has a solid", *asked]) + ", so nothing is written."
    )
    (box,) = snapshot.rows("SELECT min(min_x), min(min_y), max(max_x), max(max_y) FROM tiles")
    if options.box and None not in box.values():
        message += " Its tiles cover --box {:.0f} {:.0f} {:.0f} {:.0f}.".format(*box.values())
    raise RoofwrightError(message)


def _extent_m(selection: Selection, lod: str | None) -> list[float]:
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
    return [*np.min(corners, axis=0).tolist(), *np.max(corners, axis=0).tolist()]


@contextmanager
def _placing(out: Path, overwrite: bool) -> Iterator[Path]:
    """A path of the same name in a hidden folder. All that is written there moves to its place once it is whole."""
    out = out.resolve()
    beside = out if out.is_dir() else out.parent
    try:
        beside.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".roofwright-", dir=beside)
    except OSError as error:
        raise RoofwrightError(f"Cannot write to {beside} ({error.strerror}). Name another --out.") from None
    with scratch as folder:
        yield Path(folder, out.name)
        # The deepest first, since the others refer to them.
        drafts = sorted(filter(Path.is_file, Path(folder).rglob("*")), key=lambda path: -len(path.parts))
        places = {draft: out.parent / draft.relative_to(folder) for draft in drafts}
        for draft, place in places.items():
            if place.exists() and not overwrite and not filecmp.cmp(draft, place, shallow=False):
                raise _taken(place)
        # Tiles of an earlier, larger export would be published along with this one.
        earlier = out.glob("content/*.glb") if (out / "tileset.json").exists() else []
        for path in {path for path in earlier if path.stem.isdigit()} - set(places.values()):
            path.unlink()
        for draft, place in places.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(place)
            if place.suffix == ".gpkg":  # what a GIS had yet to write to the old file must not be replayed on the new
                place.with_name(f"{place.name}-wal").unlink(missing_ok=True)


def _taken(path: Path) -> RoofwrightError:
    return RoofwrightError(f"{path} already exists. Pass --overwrite to replace it, or name another --out.")
