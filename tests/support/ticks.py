"""The sensor, ticked by hand on a clock that the test sets."""

import time
from types import SimpleNamespace

import dagster as dg

from pipelines import sensors
from pipelines.definitions import definitions
from pipelines.instance import open_instance


class Ticks:
    def __init__(self, site, monkeypatch):
        self.site, self.cursor, self.ahead_s, self.message = site, None, 0, None
        monkeypatch.setattr(sensors, "time", SimpleNamespace(time=lambda: time.time() + self.ahead_s))

    def tick(self, later=1):
        """The tags of the run that it asks for, if any, after `later` intervals."""
        self.ahead_s += later * sensors.WATCH_S
        with open_instance(self.site.city) as instance:
            context = dg.build_sensor_context(instance, self.cursor, definitions=definitions)
            result = sensors.new_tiles.evaluate_tick(context)
        self.cursor, self.message = result.cursor, result.skip_message
        return result.run_requests[0].tags if result.run_requests else None

    def look(self):
        """Tick the sensor that shows the tiles' states. Returns the runs that it asks for."""
        with open_instance(self.site.city) as instance:
            context = dg.build_sensor_context(instance, definitions=definitions)
            return sensors.tile_partitions.evaluate_tick(context).run_requests

    def settle_and_run(self):
        assert not self.tick()
        assert self.site.launch(self.tick()).success
        assert not self.tick()
