"""Keeping Dagster's picture of the tiles equal to that of `roofwright status`.

Dagster's grid knows materialised, failed and missing partitions, but not stale ones. So stale tiles are the partitions
of an asset of their own, where they can be seen with their reason and selected.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import dagster as dg

from assets.checks import staleness_evaluation
from assets.graph import FOOTPRINT_FILE, SOURCE_FILES, TILE_SPECS, champion
from assets.liveness import UNFINISHED
from assets.partitions import STALE_NAME, STALE_TILES, TILES, register_tiles, stale_key, tile_of
from assets.reporting import DATA_VERSION, Reporter, finished_record
from roofwright.engine.build import Build
from roofwright.nets import NETWORKS
from roofwright.nets.registry.models import champion_number
from roofwright.stages.state import FILE_CHANGED, tile_state, tiles_in_state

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
    _observe_footprints(build, instance)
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
        path = build.manifest.tiles[tile].path
        _observe(instance, SOURCE_FILES, path, build.stamp(path) or build.manifest.tiles[tile].stamp, tile)
    if not own_run_id and set(keys) != known - renewed:
        instance.report_runless_asset_event(staleness_evaluation(build))


def show_champions(build: Build, instance: dg.DagsterInstance) -> None:
    """An alias also moves without a run: by `train --rollback`, or on MLflow's pages."""
    for network in NETWORKS:
        for record in instance.fetch_materializations(dg.AssetKey(champion(network)), limit=1).records:
            shown = record.asset_materialization and record.asset_materialization.tags
            number = champion_number(build.city.root, network)
            if number and number != (shown or {}).get(DATA_VERSION):
                instance.report_runless_asset_event(
                    dg.AssetMaterialization(
                        champion(network), metadata={"champion": int(number)}, tags={DATA_VERSION: number}
                    )
                )


def _observe_footprints(build: Build, instance: dg.DagsterInstance) -> None:
    if path := build.manifest.recipe.footprints:
        records = instance.fetch_observations(FOOTPRINT_FILE.key, limit=1).records
        shown = [event.tags.get(DATA_VERSION) for record in records if (event := record.asset_observation)]
        if shown != [str(build.manifest.footprints_stamp)]:
            _observe(instance, FOOTPRINT_FILE, path, build.manifest.footprints_stamp)


def _observe(
    instance: dg.DagsterInstance, spec: dg.AssetSpec, path: str, stamp: str | None, tile: str | None = None
) -> None:
    shown = {"path": dg.MetadataValue.path(path)}
    instance.report_runless_asset_event(
        dg.AssetObservation(spec.key, partition=tile, metadata=shown, tags={DATA_VERSION: str(stamp)})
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
