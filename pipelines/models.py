"""The job that trains a network, and its schedule."""

from typing import Any

import dagster as dg

from assets.models import bwformer_champion, bwformer_evaluation, bwformer_job, bwformer_model
from assets.resources import current_city
from pipelines.launch import open_instance
from roofwright.nets.bwformer.settings import NAME
from roofwright.store.city import City
from roofwright.training.job import TrainingJob, reason_to_skip
from roofwright.training.plan import ModelFolder

ASSETS = [bwformer_model, bwformer_evaluation, bwformer_champion]

train_bwformer = dg.define_asset_job("train_bwformer", ASSETS, description="Train, evaluate, and promote if better.")


@dg.schedule(job=train_bwformer, cron_schedule="0 2 * * *", execution_timezone="UTC")
def retrain_bwformer() -> dg.RunRequest | dg.SkipReason:
    """Repeats the last training, if the training set has changed since or that training did not finish."""
    reason = reason_to_skip(ModelFolder(current_city().root, NAME))
    return dg.SkipReason(reason) if reason else dg.RunRequest()


definitions = dg.Definitions(
    assets=ASSETS,
    jobs=[train_bwformer],
    schedules=[retrain_bwformer],
    resources={"bwformer": bwformer_job},
    executor=dg.in_process_executor,
)


def materialize(job: TrainingJob) -> dict[str, Any]:
    """Run the job in this process, recorded in the folder's Dagster instance. Returns what the assets reported."""
    with open_instance(City(job.folder.root)) as instance:
        try:
            result = definitions.resolve_job_def(train_bwformer.name).execute_in_process(
                instance=instance,
                resources={"bwformer": job},
                run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            )
        except dg.DagsterExecutionInterruptedError:
            raise KeyboardInterrupt from None
    reports = [result.asset_materializations_for_node(asset.op.name)[0].metadata for asset in ASSETS]
    return {name: entry.value for report in reports for name, entry in report.items()}
