"""The job that builds a city."""

import dagster as dg

from assets.city import city_database, city_exports
from assets.partitions import register_tiles
from assets.resources import city_build, current_city
from assets.tiles import buildings, height_maps, points, solids, wireframes

ASSETS = [points, buildings, height_maps, wireframes, solids, city_database, city_exports]

build_city = dg.define_asset_job(
    "build_city",
    ASSETS,
    description="From tiles to the database and the exports.",
    # The UI shows every event, so the server's terminal need not.
    config={"loggers": {"console": {"config": {"log_level": "WARNING"}}}},
)


@dg.sensor(default_status=dg.DefaultSensorStatus.RUNNING, minimum_interval_seconds=60)
def tile_partitions(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Keeps one partition for each tile in the city's manifest. It starts no runs."""
    city = current_city()
    tiles = register_tiles(context.instance, list(city.read_manifest().tiles) if city.exists() else [])
    return dg.SkipReason(f"{city.root} has {len(tiles)} tiles.")


definitions = dg.Definitions(
    assets=ASSETS,
    jobs=[build_city],
    sensors=[tile_partitions],
    resources={"build": city_build},
    # The steps share one lock and one set of workers, and a process for each would take seconds to start.
    executor=dg.in_process_executor,
)
