"""Links from Dagster's pages to the servers that `roofwright ui` keeps beside it."""

from __future__ import annotations

from urllib.parse import quote

import dagster as dg

from roofwright.nets.registry.pages import run_page
from roofwright.nets.registry.plan import ModelFolder
from roofwright.store.addresses import read_addresses
from roofwright.store.city import City
from roofwright.store.columns import read_table


def run_link(folder: ModelFolder, version: int | str | None) -> dict[str, dg.UrlMetadataValue]:
    """Metadata that leads to the MLflow run of a model version. Shipped weights and files have none."""
    if not str(version).isdecimal():
        return {}
    page = run_page(folder, str(version), read_addresses(City(folder.root)).mlflow)
    return {"mlflow": dg.MetadataValue.url(page)} if page else {}


def viewer_link(city: City, tile: str) -> dict[str, dg.UrlMetadataValue]:
    """Metadata that opens the viewer on the building of a tile that fits worst."""
    fits = read_table(city.table("buildings", tile), ["building_id", "rmse_m"]).to_pylist()
    if not fits:
        return {}
    worst = max(fits, key=lambda row: row["rmse_m"] or 0)["building_id"]
    return {"viewer": dg.MetadataValue.url(f"{read_addresses(city).viewer}/#{quote(worst, safe='')}")}
