"""The assets that train a network and decide whether it is used. They import PyTorch only when they run."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import dagster as dg

from assets.config import NO_CONFIG, choice, optional_fields, refuse_other_settings
from assets.links import run_link
from assets.liveness import mark_alive
from assets.resources import current_city
from assets.training import training_set
from assets.versions import champion_version
from roofwright.nets import DEVICES, DIFFUSION, PRESETS, SEGMENTATION
from roofwright.nets.registry.plan import ModelFolder, Plan
from roofwright.training.job import TrainingJob, open_job

SETTINGS = {
    "preset": (
        choice("Preset", PRESETS),
        "Start a new network of this size, in place of training the champion further.",
    ),
    "steps": (int, "How many batches to train on."),
    "minutes": (float, "End sooner if this much time is used."),
    "batch_size": (int, "Samples in a batch."),
    "learning_rate": (float, "At its highest."),
    "seed": (int, "The same seed gives the same batches."),
    "device": (choice("Device", DEVICES), "Where the network is trained."),
}
# The networks that learn from a city, and not from the training set.
TRAINED_ON = {DIFFUSION: "buildings", SEGMENTATION: "points"}


def training_job(network: str) -> dg.ResourceDefinition:
    @dg.resource(
        description=f"The city's training of {network}. A setting that is left out stays as it last was.",
        config_schema=optional_fields(SETTINGS),
    )
    def job(context: dg.InitResourceContext) -> Iterator[TrainingJob]:
        city = current_city()
        if context.run:
            mark_alive(city, context.run.run_id)
            refuse_other_settings(context.run, network)
        folder = ModelFolder(city.root, network)
        asked = context.resource_config | ({"start": None} if "preset" in context.resource_config else {})
        with open_job(folder, replace(folder.read_plan()[0] or Plan(), **asked), wait=True) as opened:
            yield opened

    return job


def model_assets(network: str) -> list[dg.AssetsDefinition]:
    """They take their job from the resource that is named after the network."""
    asset = partial(
        dg.asset,
        group_name="models",
        kinds={"pytorch", "mlflow"},
        required_resource_keys={network},
        config_schema=NO_CONFIG,
    )

    @asset(name=f"{network}_model", deps=[TRAINED_ON.get(network, training_set)])
    def model(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        """A new version of the network, registered in MLflow."""
        from roofwright.training.stages import train_model

        summary = train_model(job := getattr(context.resources, network))
        link = run_link(job.folder, summary["version"])
        return dg.MaterializeResult(metadata=summary | link, data_version=dg.DataVersion(summary["mlflow_run"]))

    @asset(name=f"{network}_evaluation", deps=[model])
    def evaluation(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        """The scores of the new version and of the champion, on the held-out samples."""
        from roofwright.training.stages import evaluate_model

        return dg.MaterializeResult(metadata=evaluate_model(getattr(context.resources, network)))

    @asset(name=f"{network}_champion", deps=[evaluation], kinds={"mlflow"})
    def champion(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        """The alias `champion`, which moves to the new version only if that scored better."""
        from roofwright.training.stages import promote_model

        summary = promote_model(job := getattr(context.resources, network))
        version = dg.DataVersion(champion_version(job.folder.root, network))
        return dg.MaterializeResult(metadata=summary | run_link(job.folder, summary["champion"]), data_version=version)

    return [model, evaluation, champion]
