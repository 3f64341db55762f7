"""Links from Dagster's pages to the servers that `roofwright ui` starts beside it."""

from __future__ import annotations

import os

import dagster as dg

from roofwright.nets.registry.pages import run_page
from roofwright.nets.registry.plan import ModelFolder

MLFLOW_VARIABLE = "ROOFWRIGHT_MLFLOW_URL"
# Where `roofwright ui` serves it unless it is given another port. A run from the command line can only assume that.
DEFAULT_MLFLOW = "http://127.0.0.1:3001"


def run_link(folder: ModelFolder, version: int | str | None) -> dict[str, dg.UrlMetadataValue]:
    """Metadata that leads to the MLflow run of a model version. Shipped weights and files have none."""
    address = os.environ.get(MLFLOW_VARIABLE) or DEFAULT_MLFLOW
    page = run_page(folder, str(version), address) if str(version).isdecimal() else None
    return {"mlflow": dg.MetadataValue.url(page)} if page else {}
