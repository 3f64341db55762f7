"""From what the user asked for to a manifest. Nothing is written here, so a refusal leaves no trace."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.io import las
from roofwright.io.crs import Reference, parse_reference, survey_reference
from roofwright.store.files import fingerprint, stamp
from roofwright.store.manifest import Manifest, Recipe, Source

LONGEST_NAME = 100  # characters; file names end at 255 bytes


def plan_city(recipe: Recipe) -> Manifest:
    """Find the tiles, read their headers, and settle the CRS. A file that cannot be used is kept, with the reason."""
    given = parse_reference(recipe.crs) if recipe.crs else None
    paths = name_tiles(find_tiles([Path(each) for each in recipe.inputs]))
    headers, stated, errors = {}, {}, {}
    for tile, path in paths.items():
        try:
            headers[tile] = las.read_header(path)
            stated[tile] = _stated(path, headers[tile], given)
        except RoofwrightError as error:
            errors[tile] = str(error)
    if not stated:
        first, others = next(iter(errors.values())), len(errors) - 1
        raise RoofwrightError(first + (f" None of the {others} other files can be used either." if others else ""))
    filled = {tile: each for tile, each in stated.items() if headers[tile].point_count} or stated
    reference = survey_reference({paths[tile]: each for tile, each in filled.items()}, given)
    tiles = {}
    for tile, path in paths.items():
        x0, y0, x1, y1 = (
            (value * reference.plan_unit_m for value in headers[tile].bounds) if tile in stated else [0] * 4
        )
        tiles[tile] = Source(str(path), stamp(path), (x0, y0, x1, y1) if x1 > x0 else None, errors.get(tile))
    return Manifest(recipe, reference, tiles, _checked_footprints(recipe, reference))


def find_tiles(inputs: Sequence[Path]) -> list[Path]:
    """The files named, and the LAS and LAZ files in and below the folders named, each once."""
    found: dict[Path, Path] = {}
    for given in inputs:
        if not given.exists():
            raise RoofwrightError(f"{given} does not exist. Name LAS/LAZ files, or folders that hold them.")
        paths = [given] if not given.is_dir() else [path for path in sorted(given.rglob("*")) if _is_tile(path, given)]
        if not paths:
            raise RoofwrightError(f"{given} holds no .las or .laz file. Name the folder that has the tiles.")
        for path in paths:
            found.setdefault(path.resolve(), path)
    return list(found.values())


def name_tiles(paths: Sequence[Path]) -> dict[str, Path]:
    """A tile is named after its file; where two would be alike, after its folder too, or last of all its whole path."""
    names = [_safe(path.stem.removesuffix(".copc")) for path in paths]
    for longer in (
        lambda name, path: _safe(f"{path.parent.name}_{name}"),
        lambda name, path: f"{name}_{fingerprint(str(path))[:8]}",
    ):
        uses = Counter(name.casefold() for name in names)
        names = [longer(n, path) if uses[n.casefold()] > 1 else n for n, path in zip(names, paths, strict=True)]
    return dict(sorted(zip(names, paths, strict=True)))


def _is_tile(path: Path, folder: Path) -> bool:
    hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
    return path.suffix.lower() in las.SUFFIXES and not hidden and not path.is_dir()


def _safe(name: str) -> str:
    """Fit to be a file name and a Dagster partition key. Parquet readers skip names that start with . or _."""
    return re.sub(r"[^\w.-]+|\.{2,}", "_", name).lstrip("._")[:LONGEST_NAME] or "tile"


def _stated(path: Path, header: las.Header, given: Reference | None) -> Reference:
    try:
        return header.reference()
    except RoofwrightError as error:
        x0, y0, x1, y1 = header.bounds
        in_degrees = max(abs(x0), abs(x1)) <= 360 and max(abs(y0), abs(y1)) <= 90
        if not header.point_count or (given and not in_degrees):
            return Reference()
        raise RoofwrightError(f"{path} cannot be used: {error}.") from None


def _checked_footprints(recipe: Recipe, reference: Reference) -> str | None:
    if not recipe.footprints:
        if recipe.id_column:
            raise RoofwrightError("--id-column names a column of the footprints. Give those with --footprints.")
        return None
    from roofwright.io.footprints import find_layer  # GDAL is slow to load

    path = Path(recipe.footprints)
    if not path.exists():
        raise RoofwrightError(f"{path} does not exist. Give --footprints a file of building polygons.")
    find_layer(path, recipe.id_column, reference)
    return stamp(path)
