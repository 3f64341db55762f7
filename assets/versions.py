"""The tags by which Dagster tells whether an asset is in step with its parents."""

from __future__ import annotations

from pathlib import Path

import dagster as dg

from assets.graph import SOURCE_FILES
from roofwright.nets.registry.models import find_model

DATA_VERSION, CODE_VERSION = "dagster/data_version", "dagster/code_version"
UNVERSIONED = "INITIAL"  # what Dagster takes for the version of an asset that has no events


def latest_version(instance: dg.DagsterInstance, asset: dg.AssetKey) -> tuple[int | None, str]:
    """The id and the data version of an asset's latest event."""
    is_observed = asset == SOURCE_FILES.key
    for record in (instance.fetch_observations if is_observed else instance.fetch_materializations)(asset, 1).records:
        event = record.asset_observation or record.asset_materialization
        return record.storage_id, ((event and event.tags) or {}).get(DATA_VERSION, UNVERSIONED)
    return None, UNVERSIONED


def parent_tags(instance: dg.DagsterInstance, parent: dg.AssetKey) -> dict[str, str]:
    """Dagster calls an asset unsynced when a later event of its parent has another data version."""
    (event, version), name = latest_version(instance, parent), parent.to_user_string()
    if parent == SOURCE_FILES.key:  # with no event to start from, Dagster would overlook a file's first change
        event = event or 1
    return {f"dagster/input_event_pointer/{name}": str(event or "NULL"), f"dagster/input_data_version/{name}": version}


def champion_version(root: Path, network: str) -> str:
    """The shipped weights are the champion from the start, before any event says so."""
    model = find_model(str(root), network)
    return UNVERSIONED if model.is_shipped else model.version
