"""The assets that are made tile by tile."""

import warnings
from collections.abc import Sequence

import dagster as dg

from assets import reporting
from assets.partitions import TILES
from roofwright.engine.build import Build, Stage
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.completions import COMPLETIONS
from roofwright.stages.height_maps import HEIGHT_MAPS
from roofwright.stages.points import POINTS
from roofwright.stages.scope import with_neighbours
from roofwright.stages.solids import SOLIDS
from roofwright.stages.wireframes import WIREFRAMES

warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)


GPU_POOL = "gpu"


def tile_asset(
    stage: Stage, deps: Sequence[dg.AssetsDefinition], description: str, pool: str | None = None
) -> dg.AssetsDefinition:
    @dg.asset(
        name=stage.name,
        description=description,
        deps=deps,
        group_name="tiles",
        kinds={"dask", "parquet"},
        partitions_def=TILES,
        pool=pool,
        # A run for each tile would cost more than a small tile's work. Dask spreads the tiles of one run instead.
        backfill_policy=dg.BackfillPolicy.single_run(),
        code_version=stage.code,
        check_specs=[reporting.counts_spec(stage.name), reporting.failures_spec(stage.name)],
    )
    def asset(context: dg.AssetExecutionContext, build: dg.ResourceParam[Build]) -> dg.MaterializeResult:
        selected = [tile for tile in context.partition_keys if tile in build.manifest.tiles]
        if build.scope is None:
            build.scope = with_neighbours(build, selected)
        tiles = sorted({*selected, *build.scope})
        build.update(stage, tiles)
        for tile in selected:
            context.add_asset_metadata(reporting.metadata(build, stage, tile), partition_key=tile)
        for tile in sorted((build.made[stage.name] | build.unreported) - set(selected)):
            shown = reporting.metadata(build, stage, tile)
            context.log_event(dg.AssetMaterialization(stage.name, partition=tile, metadata=shown))
        checks = [reporting.counts_check(build, stage, tiles), reporting.failures_check(build, stage, tiles)]
        return dg.MaterializeResult(check_results=checks)

    return asset


points = tile_asset(POINTS, [], "Each file's points in metres and in spatial order, without noise.")
buildings = tile_asset(BUILDINGS, [points], "The outline, ground level and points of each building that a tile owns.")
height_maps = tile_asset(HEIGHT_MAPS, [buildings], "Each building's points as a square picture of heights.")
wireframes = tile_asset(WIREFRAMES, [height_maps], "The edges that the network sees, on roofs that need it.", GPU_POOL)
completions = tile_asset(COMPLETIONS, [buildings], "Generated points for hidden parts, with --complete.", GPU_POOL)
solids = tile_asset(SOLIDS, [wireframes, completions], "Valid solids, with their roof faces, wireframes and measures.")
