"""A city under test, with its inputs."""

from dataclasses import dataclass
from pathlib import Path

import dagster as dg

from assets.partitions import STALE_TILES, TILES, ranges, register_tiles, stretch_tags
from pipelines.city import QUIET
from pipelines.definitions import definitions
from pipelines.instance import open_instance
from roofwright.cli import main
from roofwright.engine.build import open_build
from roofwright.stages.status import city_status
from roofwright.store.city import City
from roofwright.store.manifest import Recipe
from roofwright.survey.inputs import plan_city
from tests.support import grid, town


@dataclass
class Site:
    """A folder of tiles, footprints that reach further, and the city that is made from them."""

    folder: Path

    def __post_init__(self):
        self.tiles, self.footprints, self.out = (self.folder / name for name in ("tiles", "footprints.gpkg", "city"))
        self.city = City(self.out)

    def lay_out(self, columns, rows=1):
        grid.write_tiles(self.tiles, grid.cells(columns, rows))
        grid.write_footprints(self.footprints, grid.cells(columns + 2, rows))
        return self

    def command(self, *options):
        given = ["--footprints", self.footprints] if self.footprints else []
        return list(map(str, ["run", self.tiles, *given, "--out", self.out, "--method", "planes", *options]))

    def run(self, *options):
        return main(self.command("--workers", "1", *options))

    def plan(self, **options):
        """Take in the inputs and the options, as `roofwright ui CITY INPUT...` does."""
        recipe = Recipe((str(self.tiles),), self.footprints and str(self.footprints), method="planes", **options)
        with open_build(self.city, plan_city(recipe, self.city.check_writable())):
            pass

    def build(self, **options):
        """Without Dagster, which is quicker."""
        return town.build_town(self.out, self.tiles, self.footprints, **options)

    def fresh(self, **options):
        """The contents of a new city from the inputs as they are."""
        out = self.folder / f"fresh-{len(list(self.folder.glob('fresh-*')))}"
        town.build_town(out, self.tiles, self.footprints, **options)
        return town.contents(out)

    def contents(self):
        return town.contents(self.out)

    def states(self):
        return {each.tile: each.state for each in city_status(self.city).tiles}

    def records(self, stage):
        """When each tile's record was written."""
        return {path.stem: path.stat().st_mtime_ns for path in self.city.record(stage, "any").parent.glob("*.json")}

    def redone(self, stage, before):
        return sorted(tile for tile, written in self.records(stage).items() if before.get(tile) != written)

    def launch(self, tags, job="build_city", **settings):
        """A run as the daemon starts it, with the job's own resources."""
        config = QUIET | {"resources": {"build": {"config": settings}}}
        with open_instance(self.city) as instance:
            return definitions.resolve_job_def(job).execute_in_process(
                config, instance, tags=tags, raise_on_error=False
            )

    def backfill(self, *tiles, **settings):
        """What the UI starts for these partitions, with these settings in the Launchpad."""
        with open_instance(self.city) as instance:
            (stretch,) = ranges(register_tiles(instance, self.city.read_manifest().tiles), tiles)
        return self.launch(stretch_tags(stretch), **settings)

    def colours(self, asset):
        """What the partition grid shows: MATERIALIZED, FAILED, IN_PROGRESS or None."""
        partitions = STALE_TILES if asset == STALE_TILES.name else TILES
        with open_instance(self.city) as instance:
            keys = instance.get_dynamic_partitions(partitions.name)
            shown = instance.get_status_by_partition(dg.AssetKey(asset), keys, partitions) or {}
        return {key: shown.get(key) and shown[key].name for key in keys}

    def run_outcomes(self):
        """Whether each finished run succeeded, the earliest first."""
        with open_instance(self.city) as instance:
            return [run.is_success for run in reversed(instance.get_runs()) if run.is_finished]

    def last_reported(self, asset):
        """The partitions that the latest run materialised."""
        with open_instance(self.city) as instance:
            (run,) = instance.get_runs(limit=1)
            records = instance.fetch_materializations(dg.AssetKey(asset), limit=1000).records
        return sorted(record.partition_key for record in records if record.run_id == run.run_id)
