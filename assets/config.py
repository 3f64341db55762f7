"""Run config for the Launchpad. Every setting is optional, and one that is left out stays as it last was."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import dagster as dg

# An asset without a schema would accept any config and ignore it. Settings belong to the resources.
NO_CONFIG = dg.Field(dg.Shape({}), is_required=False, description="The settings are under `resources`.")


def choice(name: str, values: Iterable[str]) -> dg.Enum:
    return dg.Enum(name, [dg.EnumValue(value) for value in values])


def optional_fields(settings: Mapping[str, tuple[Any, str]]) -> dict[str, dg.Field]:
    """From each setting's type and description."""
    return {name: dg.Field(kind, is_required=False, description=text) for name, (kind, text) in settings.items()}


def refuse_other_settings(run: dg.DagsterRun, own: str) -> None:
    """Dagster offers every resource in each job's Launchpad, though a named job reads only its `own`."""
    resources = run.run_config.get("resources") or {}
    assert isinstance(resources, Mapping)
    others = sorted(name for name, each in resources.items() if name != own and each and each.get("config"))
    if others and not run.job_name.startswith("__"):  # which is any selection of assets
        raise dg.Failure(f"{run.job_name} does not read the settings of {', '.join(others)}. Its own are under {own}.")
