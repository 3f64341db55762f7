"""The sensors that look after a city."""

import os
import time

import dagster as dg
import orjson

from assets.liveness import close_killed_runs
from assets.partitions import TILES_NAME, range_tags, register_tiles
from assets.resources import ARRIVAL_TAG, current_city
from pipelines.city import QUIET, build_city
from roofwright.errors import RoofwrightError
from roofwright.stages.arrivals import Sighting, Watch, close_arrival, read_arrival
from roofwright.store.city import City

WATCH_VARIABLE = "ROOFWRIGHT_WATCH_SECONDS"
WATCH_S = int(os.environ.get(WATCH_VARIABLE) or 15)
LONGEST_PAUSE_S = 3600


@dg.sensor(default_status=dg.DefaultSensorStatus.RUNNING, minimum_interval_seconds=60)
def tile_partitions(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Keeps one partition for each tile in the city's manifest, and closes runs that were killed. It starts no runs."""
    city = current_city()
    close_killed_runs(context.instance, city)
    known = context.instance.get_dynamic_partitions(TILES_NAME)
    tiles = list(city.read_manifest().tiles) if city.exists() else []
    if set(known) != set(tiles):
        register_tiles(context.instance, tiles)
    return dg.SkipReason(f"{city.root} has {len(tiles)} tiles.")


@dg.sensor(job=build_city, default_status=dg.DefaultSensorStatus.RUNNING, minimum_interval_seconds=WATCH_S)
def new_tiles(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
    """Watches the city's inputs. When a file has come, changed or gone, and stays so, it brings the city up to date."""
    city = current_city()
    close_killed_runs(context.instance, city)
    tries = _tries(context.instance, city)
    is_busy = bool(tries) and not tries[0].dagster_run.is_finished
    if tries and tries[0].dagster_run.status in (dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.CANCELED):
        close_arrival(city)
    try:
        watch = _watch(context, city, take_in=not is_busy)
    except RoofwrightError as error:
        return dg.SkipReason(str(error))
    if is_busy or watch.has_more or not (arrival := read_arrival(city)):
        return dg.SkipReason(f"The last arrivals are being built. {_news(watch)}" if is_busy else _news(watch))
    if tries := _tries(context.instance, city):
        pause_s = min(WATCH_S * 2 ** (len(tries) - 1), LONGEST_PAUSE_S)
        if (left_s := (tries[0].end_time or 0) + pause_s - time.time()) > 0:
            return dg.SkipReason(f"Run {tries[0].dagster_run.run_id[:8]} failed. The next try is in {left_s:.0f} s.")
    order = register_tiles(context.instance, list(city.read_manifest().tiles))
    return dg.RunRequest(run_config=QUIET, tags={ARRIVAL_TAG: arrival.id} | range_tags(order, arrival.tiles))


def _tries(instance: dg.DagsterInstance, city: City) -> list[dg.RunRecord]:
    """The runs for the city's arrival, the latest first."""
    arrival = read_arrival(city)
    return list(instance.get_run_records(dg.RunsFilter(tags={ARRIVAL_TAG: arrival.id}))) if arrival else []


def _watch(context: dg.SensorEvaluationContext, city: City, take_in: bool) -> Watch:
    before = {path: Sighting(**each) for path, each in orjson.loads(context.cursor or "{}").items()}
    watch = Watch(city, before, time.time(), WATCH_S)
    try:
        if take_in:
            watch.take_in()
    finally:
        context.update_cursor(orjson.dumps(watch.seen).decode())
    return watch


def _news(watch: Watch) -> str:
    if waiting := watch.waiting:
        return f"Files that are not yet taken in: {len(waiting):,}, such as {waiting[0]}."
    return f"Nothing new in {', '.join(watch.manifest.recipe.inputs[:3])}."


definitions = dg.Definitions(sensors=[tile_partitions, new_tiles])
