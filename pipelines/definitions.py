"""The code location that Dagster loads."""

import dagster as dg

from pipelines import city, models, sensors, training

definitions = dg.Definitions.merge(city.definitions, sensors.definitions, training.definitions, models.definitions)
