"""The sensors that look after a city."""

import os
import time
from collections import Counter

import dagster as dg
import orjson

from assets.liveness import close_killed_runs
from assets.partitions import range_tags, ranges, register_tiles, stretch_tags
from assets.resources import ARRIVAL_TAG, NO_ARRIVAL, current_city
from assets.states import is_busy, show_champions, show_finished_tiles, show_stale_tiles, unshown_failures
from pipelines.city import QUIET, build_city
from roofwright.engine.build import Build
from roofwright.engine.workers import Workers
from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint
from roofwright.stages.arrivals import Sighting, Watch, close_arrival, read_arrival
from roofwright.stages.solids import SOLIDS
from roofwright.stages.state import STATES, tile_state
from roofwright.store.city import City

WATCH_VARIABLE = "ROOFWRIGHT_WATCH_SECONDS"
WATCH_S = int(os.environ.get(WATCH_VARIABLE) or 15)
LONGEST_PAUSE_S = 3600
# Judging every tile of a large city takes long, so it is done for at most this share of the time.
MAX_BUSY_SHARE = 0.1


@dg.sensor(job=build_city, default_status=dg.DefaultSensorStatus.RUNNING, minimum_interval_seconds=WATCH_S)
def tile_partitions(context: dg.SensorEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
    """Keeps a partition for each tile, and shows each tile as `roofwright status` does. It rebuilds no results."""
    city, instance, started = current_city(), context.instance, time.time()
    close_killed_runs(instance, city)
    order = register_tiles(instance, city.read_manifest().tiles if city.exists() else [])
    if not order or is_busy(instance) or started < float(context.cursor or 0):
        return dg.SkipReason(f"{city.root} has {len(order):,} tiles.")
    build = Build(city, city.read_manifest(), Workers(1))
    show_finished_tiles(build, instance)
    show_stale_tiles(build, instance)
    show_champions(city, instance)
    context.update_cursor(str(started + (time.time() - started) / MAX_BUSY_SHARE))
    failed = unshown_failures(build, instance)
    # The key makes it one run for each failure, even if that run is cancelled.
    requests = [
        dg.RunRequest(
            run_key=fingerprint(
                [(tile, build.manifest.tiles[tile].stamp, _latest(instance, tile)) for tile in stretch]
            ),
            run_config=QUIET,
            tags={ARRIVAL_TAG: NO_ARRIVAL} | stretch_tags(stretch),
        )
        for stretch in ranges(order, failed)
    ]
    counts = Counter(tile_state(build, tile).state for tile in order)
    return requests or dg.SkipReason(", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state]))


def _latest(instance: dg.DagsterInstance, tile: str) -> list[int]:
    """The id of the tile's last materialisation of solids, if there is one."""
    wanted = dg.AssetRecordsFilter(dg.AssetKey(SOLIDS.name), asset_partitions=[tile])
    return [record.storage_id for record in instance.fetch_materializations(wanted, limit=1).records]


@dg.sensor(job=build_city, default_status=dg.DefaultSensorStatus.RUNNING, minimum_interval_seconds=WATCH_S)
def new_tiles(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
    """Watches the city's inputs. When a file has come, changed or gone, and stays so, it brings the city up to date."""
    city = current_city()
    close_killed_runs(context.instance, city)
    tries = _tries(context.instance, city)
    is_building = bool(tries) and not tries[0].dagster_run.is_finished
    if tries and tries[0].dagster_run.status == dg.DagsterRunStatus.CANCELED:
        close_arrival(city)
    try:
        watch = _watch(context, city, take_in=not is_building)
    except RoofwrightError as error:
        return dg.SkipReason(str(error))
    if is_building or watch.has_more or not (arrival := read_arrival(city)):
        return dg.SkipReason(f"The last arrivals are being built. {_news(watch)}" if is_building else _news(watch))
    if tries := _tries(context.instance, city):
        pause_s = min(WATCH_S * 2 ** (len(tries) - 1), LONGEST_PAUSE_S)
        if (left_s := (tries[0].end_time or 0) + pause_s - time.time()) > 0:
            return dg.SkipReason(f"Run {tries[0].dagster_run.run_id[:8]} failed. The next try is in {left_s:.0f} s.")
    tiles = city.read_manifest().tiles
    order, unusable = register_tiles(context.instance, tiles), [tile for tile in tiles if tiles[tile].error]
    return dg.RunRequest(run_config=QUIET, tags={ARRIVAL_TAG: arrival.id} | range_tags(order, arrival.tiles, unusable))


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
