"""A server's champion, fetched through MLflow's REST API where MLflow is not installed."""

from __future__ import annotations

import os
from contextlib import suppress

import requests

from roofwright.errors import RoofwrightError
from roofwright.nets.registry.tracking import CHAMPION, WEIGHTS_ARTIFACT

API = "api/2.0/mlflow"
TIMEOUT_S = 30  # without a byte
NO_SUCH_MODEL = "RESOURCE_DOES_NOT_EXIST"
CURES = dict.fromkeys((401, 403), "Check MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD")
USUAL_CURE = "Check that this is its address and that the server is up"


def fetch_champion(address: str, network: str) -> tuple[str, bytes] | None:
    """Its version and its file of weights, or None if the network has no champion there."""
    with _session() as session:

        def get(route: str, **query: str) -> requests.Response:
            response = session.get(f"{address.rstrip('/')}/{route}", params=query, timeout=TIMEOUT_S)
            response.raise_for_status()
            return response

        try:
            aliases = {}
            try:
                model = get(f"{API}/registered-models/get", name=network).json()["registered_model"]
                aliases = {each["alias"]: each["version"] for each in model.get("aliases", [])}
            except requests.HTTPError as error:
                if _error_code(error.response) != NO_SUCH_MODEL:
                    raise
            if not (version := aliases.get(CHAMPION)):
                return None
            run = get(f"{API}/model-versions/get", name=network, version=version).json()["model_version"]["run_id"]
            return version, get("get-artifact", run_uuid=run, path=str(WEIGHTS_ARTIFACT)).content
        except (requests.JSONDecodeError, KeyError, TypeError):
            raise RoofwrightError(f"{address} does not answer as MLflow does. Check the address.") from None
        except requests.RequestException as error:
            cure = USUAL_CURE if error.response is None else CURES.get(error.response.status_code, USUAL_CURE)
            raise RoofwrightError(f"MLflow at {address} failed: {error}\n{cure}, and run this again.") from None


def _session() -> requests.Session:
    """With the credentials that MLflow's own client would send."""
    session = requests.Session()
    user, password, token = (os.environ.get(f"MLFLOW_TRACKING_{name}") for name in ("USERNAME", "PASSWORD", "TOKEN"))
    if user and password:
        session.auth = (user, password)
    elif token:
        session.headers["Authorization"] = f"Bearer {token}"
    return session


def _error_code(response: requests.Response | None) -> str | None:
    with suppress(ValueError, KeyError, TypeError):
        return None if response is None else response.json()["error_code"]
    return None
