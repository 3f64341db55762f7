"""The code location that Dagster loads."""

import dagster as dg

from pipelines import city

definitions = dg.Definitions.merge(city.definitions)
