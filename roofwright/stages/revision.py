"""Changing a city's manifest for a run that names no inputs, such as one from the Dagster UI."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from roofwright.errors import RoofwrightError
from roofwright.files import stamp
from roofwright.nets import check_network
from roofwright.reconstruct.methods import method_named
from roofwright.reconstruct.settings import Settings
from roofwright.store.manifest import Manifest, Recipe
from roofwright.survey.inputs import list_files, plan_city

log = logging.getLogger(__name__)


def with_settings(recipe: Recipe, asked: Mapping[str, Any]) -> Recipe:
    """The recipe with another `method`, `lod`, `detail`, `complete` or `device`. What cannot be honoured is refused.

    Stored options of a network that is no longer used are dropped, as they are when left off the command line.
    """
    if not asked:
        return recipe
    lods = tuple(sorted(set(asked.get("lod", recipe.settings.lods))))
    settings: Settings = replace(recipe.settings, lods=lods, detail=asked.get("detail", recipe.settings.detail))
    method, complete = asked.get("method", recipe.method), asked.get("complete", recipe.complete)
    network = method_named(method).network
    model = recipe.model if network == method_named(recipe.method).network else None
    completion_model = recipe.completion_model if complete else None
    device = asked.get("device", recipe.device if network or complete else "auto")
    check_network(method, model, device, complete, completion_model)
    return replace(
        recipe,
        settings=settings,
        method=method,
        model=model,
        device=device,
        complete=complete,
        completion_model=completion_model,
    )


def with_replaced_files(manifest: Manifest, tiles: Collection[str]) -> Manifest:
    """Read the headers of these tiles' files again if they were unusable or have changed. Other tiles are left."""
    sources = [manifest.tiles[tile] for tile in tiles if tile in manifest.tiles]
    paths = {each.path for each in sources if each.error or stamp(Path(each.path)) not in (None, each.stamp)}
    if not paths:
        return manifest
    try:
        planned = plan_city(manifest.recipe, manifest, unsettled=set(list_files(manifest.recipe)) - paths)
    except RoofwrightError as error:
        log.warning("The inputs cannot be looked at again, so the tiles are taken as last seen. %s", error)
        return manifest
    if planned.reference != manifest.reference:
        raise RoofwrightError(f"{min(paths)} changes the city's CRS. Take it in with `roofwright run`.")
    renewed = {tile: source for tile, source in planned.tiles.items() if source.path in paths}
    found = {source.path for source in renewed.values()}
    kept = {tile: source for tile, source in manifest.tiles.items() if source.path not in found}
    return replace(manifest, tiles=dict(sorted((kept | renewed).items())))
