"""The cities that the pictures show. Each is built when a picture first needs it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa

from roofwright.cli import main
from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.solid import Solid
from roofwright.store.building_points import read_batch, stored_batches
from roofwright.store.city import City
from roofwright.store.results import solids_of

DUTCH = ("--crs", "EPSG:7415")


@dataclass(frozen=True)
class Cities:
    data: Path
    work: Path

    def built(self, name: str, *arguments: object) -> City:
        if not (city := City(self.work / name)).database.exists():
            roofwright("run", *arguments, "--out", city.root, "--workers", 1)
        return city

    @property
    def delft(self) -> City:
        tiles = self.data / "tiles" / "nl-delft-centre"
        return self.built("delft", tiles, "--footprints", tiles / "footprints.gpkg", *DUTCH, "--lod", "1.2,1.3,2.2")

    @property
    def amsterdam(self) -> City:
        tiles = self.data / "tiles" / "nl-amsterdam"
        footprints = ("--footprints", tiles / "footprints.gpkg", "--id-column", "identificatie")
        return self.built("amsterdam", tiles, *footprints, *DUTCH)

    @property
    def st_barth(self) -> City:
        return self.built("st-barth", self.data / "tiles" / "fr-stbarth", "--crs", "EPSG:5490", "--ignore-classes")


def roofwright(*arguments: object) -> None:
    if code := main(list(map(str, arguments))):
        raise SystemExit(code)


def query(city: City, sql: str, *values: object) -> pa.Table:
    with duckdb.connect(city.database, read_only=True) as connection:
        return connection.sql(sql, params=values).to_arrow_table()


def solids(city: City, condition: str, *values: object) -> list[Solid]:
    """The highest level of the buildings that meet a condition."""
    chosen = f"SELECT building_id, lod FROM buildings WHERE {condition}"
    return solids_of(query(city, f"FROM store.solids SEMI JOIN ({chosen}) USING (building_id, lod)", *values))


def cloud(city: City, building_id: str) -> BuildingCloud:
    stored = (each for batch in stored_batches(city) for each in read_batch(batch.path, batch.number))
    return next(each.cloud for each in stored if each.id == building_id)
