"""A city under test, with its inputs."""

from dataclasses import dataclass
from pathlib import Path

import dagster as dg

from assets.partitions import range_tags
from pipelines.city import QUIET
from pipelines.definitions import definitions
from pipelines.instance import open_instance
from roofwright.cli import main
from roofwright.stages.status import city_status
from roofwright.store.city import City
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

    def launch(self, tags):
        """A run as the daemon starts it, with the job's own resources."""
        with open_instance(self.city) as instance:
            job = definitions.resolve_job_def("build_city")
            return job.execute_in_process(instance=instance, tags=tags, raise_on_error=False, run_config=QUIET)

    def backfill(self, *tiles):
        """What the UI starts for these partitions."""
        with open_instance(self.city) as instance:
            instance.add_dynamic_partitions("tiles", list(self.city.read_manifest().tiles))
            order = instance.get_dynamic_partitions("tiles")
        return self.launch(range_tags(order, tiles))

    def last_reported(self, asset):
        """The partitions that the latest run materialised."""
        with open_instance(self.city) as instance:
            (run,) = instance.get_runs(limit=1)
            records = instance.fetch_materializations(dg.AssetKey(asset), limit=1000).records
        return sorted(record.partition_key for record in records if record.run_id == run.run_id)
