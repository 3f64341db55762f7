"""The jobs that train the networks, and their schedules."""

from typing import Any

import dagster as dg

from assets.models import model_assets, training_job
from assets.resources import current_city
from pipelines.instance import open_instance
from roofwright.nets import NETWORKS
from roofwright.nets.registry.plan import ModelFolder
from roofwright.store.city import City
from roofwright.training.job import TrainingJob, reason_to_skip

FIRST_HOUR = 2  # UTC. Each further network starts an hour later.

ASSETS = {network: model_assets(network) for network in NETWORKS}
JOBS = {
    network: dg.define_asset_job(f"train_{network}", assets, description="Train, evaluate, and promote if better.")
    for network, assets in ASSETS.items()
}


def retraining(network: str, hour: int) -> dg.ScheduleDefinition:
    @dg.schedule(f"0 {hour} * * *", name=f"retrain_{network}", job=JOBS[network], execution_timezone="UTC")
    def schedule() -> dg.RunRequest | dg.SkipReason:
        """Repeats the last training, if its data have changed since or it did not finish."""
        reason = reason_to_skip(ModelFolder(current_city().root, network))
        return dg.SkipReason(reason) if reason else dg.RunRequest()

    return schedule


SCHEDULES = {network: retraining(network, hour) for hour, network in enumerate(NETWORKS, FIRST_HOUR)}

definitions = dg.Definitions(
    assets=[asset for assets in ASSETS.values() for asset in assets],
    jobs=JOBS.values(),
    schedules=SCHEDULES.values(),
    resources={network: training_job(network) for network in NETWORKS},
    executor=dg.in_process_executor,
)


def materialize(job: TrainingJob) -> dict[str, Any]:
    """Run the job in this process, recorded in the folder's Dagster instance. Returns what the assets reported."""
    network = job.folder.network
    with open_instance(City(job.folder.root)) as instance:
        try:
            result = definitions.resolve_job_def(JOBS[network].name).execute_in_process(
                instance=instance,
                resources={network: job},
                run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            )
        except dg.DagsterExecutionInterruptedError:
            raise KeyboardInterrupt from None
    reports = [result.asset_materializations_for_node(asset.op.name)[0].metadata for asset in ASSETS[network]]
    return {name: entry.value for report in reports for name, entry in report.items()}
