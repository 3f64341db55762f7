"""The assets that make a training set."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict

import dagster as dg

from assets.config import NO_CONFIG, optional_fields, refuse_other_settings
from assets.liveness import mark_alive
from assets.resources import current_city
from roofwright.engine.code_version import code_version
from roofwright.geometry.render import markdown_image
from roofwright.nets import DIFFUSION
from roofwright.orchestration import WORKERS_VARIABLE
from roofwright.simulate import stages, tables
from roofwright.simulate.recipe import OCCLUSIONS, Recipe
from roofwright.simulate.simulation import Simulation, open_simulation, stored_recipe

SETTINGS = {
    "count": (int, "How many buildings to generate."),
    "seed": (int, "The same seed gives the same data."),
    "shapes": ([str], "CityJSON, CityJSONSeq, CityGML or OBJ files, or folders of them."),
    "labelled": ([str], "Folders in the Building3D layout."),
    "cities": ([str], "City folders, whose best-fitting solids are scanned again."),
    "density": ([float], "Points per m²: one value, or the lowest and the highest."),
    "occlusions": ([str], f"Any of {', '.join(OCCLUSIONS)}."),
    "learned_share": (float, "Of the scans, those whose pattern is the diffusion model's."),
    "scan_model": (str, "A file of its weights, or a folder or an MLflow address for its champion."),
}


@dg.resource(
    description="The city's training folder and its workers. A setting that is left out stays as it last was.",
    config_schema=optional_fields(SETTINGS),
)
def training_simulation(context: dg.InitResourceContext) -> Iterator[Simulation]:
    city = current_city()
    if context.run:
        mark_alive(city, context.run.run_id)
        refuse_other_settings(context.run, "workshop")
    root = city.root
    recipe = Recipe.of(asdict(stored_recipe(root)) | context.resource_config)
    with open_simulation(root, recipe, int(os.environ.get(WORKERS_VARIABLE, 0)), wait=True) as workshop:
        yield workshop


def training_asset(
    name: str,
    stage: str,
    make: Callable[[Simulation], tables.Manifest],
    deps: Sequence[dg.AssetsDefinition | dg.AssetKey],
    text: str,
) -> dg.AssetsDefinition:
    @dg.asset(
        name=name,
        description=text,
        deps=deps,
        group_name="training",
        config_schema=NO_CONFIG,
        kinds={"dask", "parquet"},
        code_version=code_version(make),
    )
    def asset(workshop: dg.ResourceParam[Simulation]) -> dg.MaterializeResult:
        manifest, folder = make(workshop), workshop.folder / stage
        sheet = markdown_image((folder / tables.CONTACT_SHEET).read_bytes())
        return dg.MaterializeResult(
            data_version=dg.DataVersion(manifest["fingerprint"]),
            metadata=manifest | {"contact_sheet": dg.MetadataValue.md(sheet), "path": dg.MetadataValue.path(folder)},
        )

    return asset


training_shapes = training_asset(
    "training_shapes", tables.SHAPES, stages.make_shapes, [], "Buildings with their true wireframes, and their splits."
)
synthetic_scans = training_asset(
    "synthetic_scans",
    tables.SCANS,
    stages.make_scans,
    [training_shapes, dg.AssetKey(f"{DIFFUSION}_champion")],
    "A simulated airborne scan of each shape.",
)
occluded_scans = training_asset(
    "occluded_scans", tables.OCCLUSIONS, stages.make_occlusions, [synthetic_scans], "What each scan fails to see."
)
training_set = training_asset(
    "training_set", tables.SET, stages.make_set, [occluded_scans], "Whole samples, with their height maps."
)
