"""Where `roofwright ui` last served a city's other pages, so that any run can link to them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from roofwright.files import read_json, write_json
from roofwright.store.city import City


@dataclass(frozen=True)
class Addresses:
    mlflow: str = "http://127.0.0.1:3001"
    viewer: str = "http://127.0.0.1:3002"


def read_addresses(city: City) -> Addresses:
    return read_json(_path(city), Addresses) or Addresses()


def write_addresses(city: City, addresses: Addresses) -> None:
    write_json(_path(city), addresses)


def _path(city: City) -> Path:
    return city.dagster_home / "addresses.json"
