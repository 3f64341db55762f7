"""The jobs that build a city."""

import dagster as dg

from assets.city import city, stale_tiles
from assets.graph import FOOTPRINT_FILE, SOURCE_FILES
from assets.resources import city_build

# The UI shows every event, so the server's terminal need not. As a job's own config, this would rule out a backfill's.
QUIET = {"loggers": {"console": {"config": {"log_level": "WARNING"}}}}

build_city = dg.define_asset_job("build_city", [city], description="From tiles to the database and the exports.")
rebuild_stale_tiles = dg.define_asset_job(
    "rebuild_stale_tiles", [stale_tiles], description="Rebuild some or all of the tiles whose results are stale."
)

definitions = dg.Definitions(
    assets=[SOURCE_FILES, FOOTPRINT_FILE, city, stale_tiles],
    jobs=[build_city, rebuild_stale_tiles],
    resources={"build": city_build},
    # The step holds the city's lock and starts its own workers, so a further process would only cost seconds.
    executor=dg.in_process_executor,
)
