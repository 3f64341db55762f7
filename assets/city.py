"""The step that makes a city's assets.

Dagster cannot fail one partition of a ranged run by its result. So one step makes all the assets, logs each good tile
as it ends, yields no output, and fails last of all. The partitions that got no event then show as failed.
"""

import warnings
from collections.abc import Collection, Iterator, Sequence

import dagster as dg

from assets.checks import CHECK_SPECS, city_results, counts_result, listed
from assets.config import NO_CONFIG
from assets.graph import CITY_SPECS, GROUP, SPECS, TILE_SPECS
from assets.partitions import BATCH_SIZE, STALE_NAME, STALE_TILES, tile_of
from assets.reporting import Reporter, finished_record
from assets.resources import BACKFILL_TAG, CityRun
from assets.states import show_footprints, show_stale_tiles
from roofwright.engine.build import Build, Stage
from roofwright.stages.arrivals import close_arrival
from roofwright.stages.scope import with_neighbours
from roofwright.stages.solids import SOLIDS
from roofwright.stages.state import tile_state, tiles_in_state
from roofwright.store.records import WHOLE_CITY

warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)

GPU_POOL = "gpu"
# A run for each tile would cost more than a small tile's work. Dask spreads the tiles of one run instead.
IN_BATCHES = dg.BackfillPolicy.multi_run(BATCH_SIZE)


@dg.multi_asset(
    specs=list(SPECS.values()),
    check_specs=CHECK_SPECS,
    can_subset=True,
    backfill_policy=IN_BATCHES,
    pool=GPU_POOL,
    config_schema={},
)
def city(context: dg.AssetExecutionContext, build: dg.ResourceParam[CityRun]) -> Iterator[dg.AssetCheckResult]:
    """Makes the selected assets, and whatever they read, for the tiles that are not up to date."""
    stages = [stage for stage, spec in SPECS.items() if spec.key in context.selected_asset_keys]
    has_tiles = context.has_partition_key_range or context.has_partition_key
    in_range = context.partition_keys if has_tiles and TILE_SPECS.keys() & stages else []
    asked, covered = _make(context, build, stages, in_range)
    yield from _checks(context, build, covered or build.build.tiles)
    _end(context, build, stages, asked)


@dg.asset(
    name=STALE_NAME,
    partitions_def=STALE_TILES,
    group_name=GROUP,
    backfill_policy=IN_BATCHES,
    pool=GPU_POOL,
    config_schema=NO_CONFIG,
    output_required=False,
)
def stale_tiles(
    context: dg.AssetExecutionContext, build: dg.ResourceParam[CityRun]
) -> Iterator[dg.AssetMaterialization]:
    """One partition for each stale tile, named with the reason. Materialise some to rebuild those tiles."""
    keys = context.partition_keys
    asked, _ = _make(context, build, list(SPECS), [tile_of(key) for key in keys])
    for key in keys:
        if tile_of(key) not in asked or build.build.done(SOLIDS, tile_of(key)):
            yield dg.AssetMaterialization(STALE_NAME, partition=key)
    _end(context, build, list(SPECS), asked)


def _make(
    context: dg.AssetExecutionContext, run: CityRun, stages: Sequence[Stage], in_range: Collection[str]
) -> tuple[list[str], list[str]]:
    """Returns the tiles that were asked for, and all those that were covered."""
    build = run.build
    asked = sorted({*in_range, *run.asked} & build.manifest.tiles.keys())
    covered = sorted({*asked, *(with_neighbours(build, asked) if run.scope is None else run.scope)})
    show_footprints(build, context.instance)
    reporter = Reporter(build, context.instance, context.log_event)
    build.on_record = reporter.made
    try:
        for stage in TILE_SPECS:
            if stage in stages:
                build.update(stage, covered)
                reporter.reused(stage, asked)
        # A backfill of assets starts no run for those below a failed partition, so this run has to renew them.
        ends_backfill = run.is_last_batch and BACKFILL_TAG in context.run.tags
        stands_in = ends_backfill and SOLIDS in stages and tiles_in_state(build, "failed")
        for stage in CITY_SPECS:
            if stands_in or (stage in stages and run.is_last_batch):
                build.update(stage, [WHOLE_CITY])
                reporter.reused(stage, [WHOLE_CITY])
    finally:
        build.on_record = None
    return asked, covered


def _checks(context: dg.AssetExecutionContext, run: CityRun, tiles: Sequence[str]) -> Iterator[dg.AssetCheckResult]:
    for stage, spec in SPECS.items():
        wanted = {key.name for key in context.selected_asset_check_keys if key.asset_key == spec.key}
        if not wanted or not (run.is_last_batch or stage in TILE_SPECS):
            continue
        results = [counts_result(run.build, stage, tiles if stage in TILE_SPECS else [WHOLE_CITY])]
        results += city_results(run.build, stage) if run.is_last_batch else []
        yield from (result for result in results if result.check_name in wanted)


def _end(context: dg.AssetExecutionContext, run: CityRun, stages: Sequence[Stage], asked: Sequence[str]) -> None:
    if run.closes_arrival:  # even if a tile failed, since it will fail until its file changes again
        close_arrival(run.build.city)
    if run.is_last_batch:
        show_stale_tiles(run.build, context.instance, context.run.run_id)
    if failures := _failures(run.build, stages, asked):
        summary = f"{len(failures):,} of {len(asked):,} tiles failed. The others are materialised."
        raise TilesFailed(f"{summary}\n{listed(failures)}", allow_retries=False)


class TilesFailed(dg.Failure):
    """The run did all that it could, and some tiles failed."""


def _failures(build: Build, stages: Sequence[Stage], tiles: Sequence[str]) -> list[str]:
    return [
        f"{tile}: {tile_state(build, tile).reason}"
        for tile in tiles
        if not all(finished_record(build, stage, tile) for stage in stages if stage in TILE_SPECS)
    ]
