"""The code location that Dagster loads."""

import dagster as dg

from pipelines import city, models, training

definitions = dg.Definitions.merge(city.definitions, training.definitions, models.definitions)
