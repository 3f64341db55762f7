"""The job that builds a city."""

import dagster as dg

from assets.city import city_database, city_exports
from assets.resources import city_build
from assets.tiles import buildings, completions, height_maps, points, solids, wireframes

TILE_ASSETS = [points, buildings, height_maps, wireframes, completions, solids]
ASSETS = [*TILE_ASSETS, city_database, city_exports]
# The UI shows every event, so the server's terminal need not.
QUIET = {"loggers": {"console": {"config": {"log_level": "WARNING"}}}}

build_city = dg.define_asset_job(
    "build_city",
    ASSETS,
    description="From tiles to the database and the exports.",
    config=QUIET,
)


definitions = dg.Definitions(
    assets=ASSETS,
    jobs=[build_city],
    resources={"build": city_build},
    # The steps share one lock and one set of workers, and a process for each would take seconds to start.
    executor=dg.in_process_executor,
)
