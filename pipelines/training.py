"""The job that makes a training set."""

import dagster as dg

from assets.training import occluded_scans, synthetic_scans, training_set, training_shapes, training_simulation
from pipelines.instance import SILENT, open_instance
from roofwright.simulate.simulation import Simulation

ASSETS = [training_shapes, synthetic_scans, occluded_scans, training_set]

simulate = dg.define_asset_job("simulate", ASSETS, description="From shapes to scanned, occluded training samples.")

definitions = dg.Definitions(
    assets=ASSETS, jobs=[simulate], resources={"workshop": training_simulation}, executor=dg.in_process_executor
)


def materialize(workshop: Simulation) -> None:
    """Run the job in this process."""
    with open_instance(workshop.city) as instance:
        try:
            definitions.resolve_job_def(simulate.name).execute_in_process(
                instance=instance,
                resources={"workshop": workshop},
                run_config=SILENT,
            )
        except dg.DagsterExecutionInterruptedError:
            raise KeyboardInterrupt from None
