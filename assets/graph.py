"""The assets of a city: the stage that makes each one, and the assets that it reads."""

from __future__ import annotations

from collections.abc import Sequence

import dagster as dg

from assets.partitions import TILES
from roofwright.engine.build import Stage
from roofwright.nets import COMPLETION, SEGMENTATION
from roofwright.reconstruct.methods import SKETCHERS
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.classes import CLASSES
from roofwright.stages.completions import COMPLETIONS
from roofwright.stages.database import DATABASE
from roofwright.stages.exports import EXPORTS
from roofwright.stages.height_maps import HEIGHT_MAPS
from roofwright.stages.points import POINTS
from roofwright.stages.solids import SOLIDS
from roofwright.stages.wireframes import WIREFRAMES

# With several groups, the job's graph would open with each folded into a box.
GROUP = "city"

SOURCE_FILES = dg.AssetSpec(
    "source_files",
    description="The point cloud file of each tile. It is observed when it changes.",
    group_name=GROUP,
    partitions_def=TILES,
)
FOOTPRINT_FILE = dg.AssetSpec(
    "footprints",
    description="The building outlines that you gave. Without them, outlines are traced.",
    group_name=GROUP,
)


def champion(network: str) -> str:
    return f"{network}_champion"


def _spec(name: str, stage: Stage, parents: Sequence[str], text: str, kind: str) -> dg.AssetSpec:
    return dg.AssetSpec(
        name, deps=parents, description=text, group_name=GROUP, kinds={kind}, code_version=stage.code, skippable=True
    )


def _tile_spec(stage: Stage, parents: Sequence[str], text: str) -> dg.AssetSpec:
    return _spec(stage.name, stage, parents, text, "parquet").replace_attributes(partitions_def=TILES)


# Parents come before their children. A tile also reads the points and classes of its neighbours.
TILE_SPECS: dict[Stage, dg.AssetSpec] = {
    stage: _tile_spec(stage, parents, text)
    for stage, parents, text in (
        (POINTS, ["source_files"], "Each file's points in metres and in spatial order, without noise."),
        (
            CLASSES,
            ["points", champion(SEGMENTATION)],
            "Ground and buildings: the publisher's classes, or ours where those are missing.",
        ),
        (
            BUILDINGS,
            ["points", "classes", "footprints", champion(SEGMENTATION)],
            "The outline, ground level and points of each building.",
        ),
        (HEIGHT_MAPS, ["buildings"], "The roofs that need the network, as square pictures of heights."),
        (
            WIREFRAMES,
            ["buildings", "height_maps", *map(champion, dict.fromkeys(SKETCHERS.values()))],
            "The edges that the network sees on those roofs.",
        ),
        (COMPLETIONS, ["buildings", champion(COMPLETION)], "Generated points for hidden parts, with `complete`."),
        (SOLIDS, ["buildings", "wireframes", "completions"], "Valid solids, with their roof faces and measures."),
    )
}
CITY_SPECS: dict[Stage, dg.AssetSpec] = {
    DATABASE: _spec(
        "city_database",
        DATABASE,
        ["solids", "footprints"],
        "The DuckDB file, with the views `buildings`, `roof_faces`, `wireframe_edges`, `unmapped_roofs` and `tiles`.",
        "duckdb",
    ),
    EXPORTS: _spec(
        "city_exports",
        EXPORTS,
        ["solids", "footprints", "city_database"],
        "Every building as CityJSONSeq 2.0, as an outline if it has no solid, and the quality report.",
        "json",
    ),
}
SPECS = {**TILE_SPECS, **CITY_SPECS}
