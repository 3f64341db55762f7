"""The assets that train a network and decide whether it is used. They import PyTorch only when they run."""

from collections.abc import Iterator
from dataclasses import replace

import dagster as dg

from assets.liveness import mark_alive
from assets.resources import current_city
from assets.training import training_set
from roofwright.nets.bwformer.settings import NAME
from roofwright.training.job import TrainingJob, open_job
from roofwright.training.plan import ModelFolder, Plan

SETTINGS = {
    "steps": (int, "How many batches to train on."),
    "minutes": (float, "End sooner if this much time is used."),
    "batch_size": (int, "Samples in a batch."),
    "learning_rate": (float, "At its highest."),
    "seed": (int, "The same seed gives the same batches."),
    "device": (str, "auto, cpu, cuda or mps."),
}


@dg.resource(
    description="The city's training of BWFormer. A setting that is left out stays as it last was.",
    config_schema={
        name: dg.Field(kind, is_required=False, description=text) for name, (kind, text) in SETTINGS.items()
    },
)
def bwformer_job(context: dg.InitResourceContext) -> Iterator[TrainingJob]:
    city = current_city()
    if context.run:
        mark_alive(city, context.run.run_id)
    folder = ModelFolder(city.root, NAME)
    with open_job(folder, replace(folder.read_plan()[0] or Plan(), **context.resource_config), wait=True) as job:
        yield job


@dg.asset(deps=[training_set], group_name="models", kinds={"pytorch", "mlflow"})
def bwformer_model(bwformer: dg.ResourceParam[TrainingJob]) -> dg.MaterializeResult:
    """A new version of the network, registered in MLflow."""
    from roofwright.training.stages import train_model

    summary = train_model(bwformer)
    return dg.MaterializeResult(metadata=summary, data_version=dg.DataVersion(summary["mlflow_run"]))


@dg.asset(deps=[bwformer_model], group_name="models", kinds={"pytorch", "mlflow"})
def bwformer_evaluation(bwformer: dg.ResourceParam[TrainingJob]) -> dg.MaterializeResult:
    """The scores of the new version and of the champion, on the held-out samples."""
    from roofwright.training.stages import evaluate_model

    return dg.MaterializeResult(metadata=evaluate_model(bwformer))


@dg.asset(deps=[bwformer_evaluation], group_name="models", kinds={"mlflow"})
def bwformer_champion(bwformer: dg.ResourceParam[TrainingJob]) -> dg.MaterializeResult:
    """The alias `champion`, which moves to the new version only if that scored better."""
    from roofwright.training.stages import promote_model

    summary = promote_model(bwformer)
    return dg.MaterializeResult(metadata=summary, data_version=dg.DataVersion(str(summary["champion"])))
