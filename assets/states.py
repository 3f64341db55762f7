"""Keeping Dagster's picture of the tiles equal to that of `roofwright status`.

Dagster's grid knows materialised, failed and missing partitions, but not stale ones. So stale tiles are the partitions
of an asset of their own, where they can be seen with their reason and selected.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress

import dagster as dg

from assets.checks import staleness_evaluation
from assets.graph import FOOTPRINT_FILE, SOURCE_FILES, TILE_SPECS, champion
from assets.liveness import UNFINISHED
from assets.partitions import STALE_NAME, STALE_TILES, TILES, register_tiles, stale_key, tile_of
from assets.reporting import Reporter, finished_record
from assets.versions import CODE_VERSION, DATA_VERSION, UNVERSIONED, champion_version, latest_version, parent_tags
from roofwright.engine.build import Build
from roofwright.errors import RoofwrightError
from roofwright.nets import NETWORKS
from roofwright.nets.registry.models import find_model
from roofwright.stages.state import FILE_CHANGED, tile_state, tiles_in_state
from roofwright.store.city import City

STALE_ASSET = dg.AssetKey(STALE_NAME)
# A sensor's tick must end within a minute, and a tile's events take a tenth of a second.
MAX_REPORTED_TILES = 100


def is_busy(instance: dg.DagsterInstance, own_run_id: str | None = None) -> bool:
    """Whether another run of the city's assets is waiting or under way. They alone use a pool."""
    records = instance.get_run_records(dg.RunsFilter(statuses=[*UNFINISHED, dg.DagsterRunStatus.QUEUED]))
    return any(each.dagster_run.run_op_concurrency and each.dagster_run.run_id != own_run_id for each in records)


def unreported(instance: dg.DagsterInstance, tiles: Sequence[str]) -> set[str]:
    """The tiles that Dagster shows as missing or failed in some asset, as after a kill or a lost history."""
    shown = [_with_status(instance, spec.key, tiles, "MATERIALIZED") for spec in TILE_SPECS.values()]
    return set(tiles) - set.intersection(*shown)


def unshown_failures(build: Build, instance: dg.DagsterInstance) -> list[str]:
    """The tiles that failed outside their run's range. Only a failed run over their partitions turns them red."""
    failed, unshown = tiles_in_state(build, "failed"), set[str]()
    for stage, spec in TILE_SPECS.items():
        if unfinished := [tile for tile in failed if not finished_record(build, stage, tile)]:
            unshown |= set(unfinished) - _with_status(instance, spec.key, unfinished, "FAILED")
    return sorted(unshown)


def likely_failures(build: Build, tiles: Iterable[str]) -> list[str]:
    """The tiles whose header is unusable, and those that failed last time."""
    return [tile for tile in tiles if build.manifest.tiles[tile].error or tile_state(build, tile).state == "failed"]


def show_finished_tiles(build: Build, instance: dg.DagsterInstance) -> None:
    """Report some tiles that are done and not shown so, such as those that a killed run had no need to touch."""
    done = [tile for tile in sorted(unreported(instance, build.tiles)) if tile_state(build, tile).state == "done"]
    reporter = Reporter(build, instance, instance.report_runless_asset_event)
    for stage in TILE_SPECS if done else ():
        reporter.reused(stage, done[:MAX_REPORTED_TILES])


def show_stale_tiles(build: Build, instance: dg.DagsterInstance, own_run_id: str | None = None) -> None:
    """A partition that was materialised stays, in green, until another tile goes stale: its backfill may need it."""
    reasons = tiles_in_state(build, "stale")
    keys, known = [stale_key(*each) for each in reasons.items()], set(instance.get_dynamic_partitions(STALE_NAME))
    if not (keys or known) or is_busy(instance, own_run_id):  # a run that waits has these partitions in its range
        return
    renewed = _with_status(instance, STALE_ASSET, list(known), "MATERIALIZED", STALE_TILES)
    if new := set(keys) - (known - renewed):
        instance.wipe_assets([STALE_ASSET])  # or a tile that was stale before would be green already
        renewed = set()
    register_tiles(instance, [*keys, *renewed], STALE_NAME)
    changed = sorted(tile for tile in map(tile_of, new) if reasons[tile] == FILE_CHANGED)
    for tile in changed[:MAX_REPORTED_TILES]:
        _observe_file(build, instance, tile)
    if not own_run_id and set(keys) != known - renewed:
        instance.report_runless_asset_event(staleness_evaluation(build))


def show_champions(city: City, instance: dg.DagsterInstance) -> None:
    """A champion also comes without a run: the shipped weights, `train --rollback`, or an alias moved in MLflow."""
    for network in NETWORKS:
        with suppress(RoofwrightError):  # a registry that is down is reported by the runs that need it
            event, shown = latest_version(instance, asset := dg.AssetKey(champion(network)))
            if (version := champion_version(city.root, network)) != shown or not event:
                tags = {DATA_VERSION: version, CODE_VERSION: UNVERSIONED}
                tags |= parent_tags(instance, dg.AssetKey(f"{network}_evaluation"))
                metadata = {"model_version": find_model(str(city.root), network).version}
                instance.report_runless_asset_event(dg.AssetMaterialization(asset, metadata=metadata, tags=tags))


def show_footprints(build: Build, instance: dg.DagsterInstance) -> None:
    """As a materialisation, since Dagster takes no data version from the observations of an unpartitioned asset."""
    path, stamp = build.manifest.recipe.footprints, str(build.manifest.footprints_stamp)
    if path and latest_version(instance, FOOTPRINT_FILE.key)[1] != stamp:
        shown = {"path": dg.MetadataValue.path(path)}
        instance.report_runless_asset_event(
            dg.AssetMaterialization(FOOTPRINT_FILE.key, metadata=shown, tags={DATA_VERSION: stamp})
        )


def _observe_file(build: Build, instance: dg.DagsterInstance, tile: str) -> None:
    source = build.manifest.tiles[tile]
    shown, stamp = {"path": dg.MetadataValue.path(source.path)}, build.stamp(source.path) or source.stamp
    instance.report_runless_asset_event(
        dg.AssetObservation(SOURCE_FILES.key, partition=tile, metadata=shown, tags={DATA_VERSION: str(stamp)})
    )


def _with_status(
    instance: dg.DagsterInstance,
    asset: dg.AssetKey,
    keys: Sequence[str],
    status: str,
    partitions: dg.PartitionsDefinition = TILES,
) -> set[str]:
    statuses = instance.get_status_by_partition(asset, keys, partitions) or {}
    return {key for key, each in statuses.items() if each and each.name == status}
