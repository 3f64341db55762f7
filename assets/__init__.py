"""Dagster assets, with their partitions and resources. They call the library, and report what it did."""
