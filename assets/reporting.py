"""A stage's records as Dagster materialisations."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import dagster as dg

from assets.graph import SPECS
from assets.links import run_link, viewer_link
from assets.versions import CODE_VERSION, DATA_VERSION, parent_tags
from roofwright.engine.build import Build, Stage
from roofwright.geometry.render import markdown_image
from roofwright.nets import COMPLETION, SEGMENTATION
from roofwright.nets.registry.plan import ModelFolder
from roofwright.reconstruct.methods import SKETCHERS
from roofwright.stages.classes import CLASSES, lacking_classes
from roofwright.stages.completions import COMPLETIONS
from roofwright.stages.database import DATABASE
from roofwright.stages.exports import EXPORTS
from roofwright.stages.points import POINTS
from roofwright.stages.solids import SOLIDS
from roofwright.stages.wireframes import WIREFRAMES
from roofwright.store.records import WHOLE_CITY, Record

# A tile whose own classes are used has nothing to make in that stage, and so no record.
PUBLISHERS_CLASSES = Record(digest="publisher", facts={"classes": "the publisher's"})


def finished_record(build: Build, stage: Stage, tile: str) -> Record | None:
    """The record to report, or None if the tile has not come through the stage."""
    if stage is CLASSES and (lacking := build.shared(lacking_classes)) is not None and tile not in lacking:
        return PUBLISHERS_CLASSES if build.done(POINTS, tile) else None
    return build.done(stage, tile)


class Reporter:
    """Sends materialisations to `emit`, each with its data version and the versions of its parents."""

    def __init__(self, build: Build, instance: dg.DagsterInstance, emit: Callable[[dg.AssetMaterialization], None]):
        self.build, self.instance, self.emit = build, instance, emit
        self._reported: set[tuple[str, str]] = set()
        self._parent_tags: dict[dg.AssetKey, dict[str, str]] = {}
        self._run_link = cache(lambda network, version: run_link(ModelFolder(build.city.root, network), version))

    def made(self, stage: Stage, tile: str, record: Record) -> None:
        """The engine calls this as each tile ends."""
        if stage in SPECS and not record.error:
            self._report(stage, tile, record, reused=False)

    def reused(self, stage: Stage, tiles: Iterable[str]) -> None:
        """Report the tiles that needed no work. In a run that fails, every partition without an event is failed."""
        for tile in tiles:
            if (stage.name, tile) not in self._reported and (record := finished_record(self.build, stage, tile)):
                self._report(stage, tile, record, reused=True)

    def _report(self, stage: Stage, tile: str, record: Record, reused: bool) -> None:
        spec = SPECS[stage]
        tags = {DATA_VERSION: record.digest, CODE_VERSION: stage.code}
        for parent in spec.deps:
            if parent.asset_key not in self._parent_tags:
                self._parent_tags[parent.asset_key] = parent_tags(self.instance, parent.asset_key)
            tags |= self._parent_tags[parent.asset_key]
        shown = self._metadata(stage, tile, record) | {"reused": reused, "processor_seconds": record.seconds}
        partition = None if tile == WHOLE_CITY else tile
        self.emit(dg.AssetMaterialization(spec.key, metadata=shown, partition=partition, tags=tags))
        self._reported.add((stage.name, tile))
        self._parent_tags.pop(spec.key, None)

    def _metadata(self, stage: Stage, tile: str, record: Record) -> dict[str, Any]:
        city, recipe, shown = self.build.city, self.build.manifest.recipe, dict[str, Any]()
        if stage is SOLIDS:
            shown["preview"] = dg.MetadataValue.md(markdown_image(city.table("previews", tile).read_bytes()))
            shown |= viewer_link(city, tile)
        if stage in (SOLIDS, WIREFRAMES) and (sketches := self.build.stored(WIREFRAMES, tile)):
            shown |= self._model(SKETCHERS.get(recipe.method), sketches, recipe.model)
        if stage is COMPLETIONS:
            shown |= self._model(COMPLETION, record, recipe.completion_model)
        if stage is CLASSES and "model_version" in record.facts:
            shown |= self._model(SEGMENTATION, record, None)
        if stage is POINTS:
            shown["source"] = dg.MetadataValue.path(self.build.manifest.tiles[tile].path)
        if stage is DATABASE:
            shown["path"] = dg.MetadataValue.path(city.database)
        if stage is EXPORTS:
            shown |= {"path": dg.MetadataValue.path(city.export), "report": dg.MetadataValue.path(city.report)}
        return shown | {name: _readable(value) for name, value in record.facts.items() if value is not None}

    def _model(self, network: str | None, record: Record, source: str | None) -> dict[str, Any]:
        """A version from another `source` than the city has its run elsewhere, so it gets no link."""
        version = record.facts.get("model_version")
        link = self._run_link(network, version) if network and not source else {}
        return {"model_version": version or "no network"} | link


def _readable(fact: Any) -> Any:
    """Dagster hides lists and dictionaries behind a button, so they are written out."""
    if isinstance(fact, dict):
        return ", ".join(f"{name}: {value}" for name, value in fact.items()) or "none"
    if isinstance(fact, list | tuple):
        return ", ".join(f"{each:.1f}" if isinstance(each, float) else str(each) for each in fact)
    return fact
