"""The command line's one way to the Dagster definitions, which lie in the workspace and not in the library."""

from __future__ import annotations

import atexit
import importlib
import os
import runpy
import shutil
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NoReturn

from roofwright.files import fingerprint, replacing
from roofwright.paths import WORKSPACE

if TYPE_CHECKING:
    from roofwright.engine.build import Build
    from roofwright.simulate.simulation import Simulation
    from roofwright.store.city import City
    from roofwright.training.job import TrainingJob

CITY_VARIABLE, WORKERS_VARIABLE, SCHEDULER_VARIABLE = "ROOFWRIGHT_CITY", "ROOFWRIGHT_WORKERS", "ROOFWRIGHT_SCHEDULER"
SETTINGS_NAME = "dagster.yaml"
LOOPBACK = "127.0.0.1"


def materialize(build: Build) -> None:
    """Run every asset of the city, for all tiles."""
    _workspace_module("pipelines.launch").materialize(build)


def train(job: TrainingJob) -> dict[str, Any]:
    """Train, evaluate and promote a network. Returns what those assets reported."""
    return _workspace_module("pipelines.models").materialize(job)


def materialize_training_set(simulation: Simulation) -> None:
    _workspace_module("pipelines.training").materialize(simulation)


def register_tiles(build: Build) -> None:
    _workspace_module("pipelines.launch").register(build)


def prepare_home(city: City) -> Path:
    """The folder of the city's Dagster instance. Its settings are the user's to edit from then on.

    DAGSTER_HOME counts only where ROOFWRIGHT_CITY names this city, since it may well be another project's.
    """
    deployed, home = os.environ.get(CITY_VARIABLE), os.environ.get("DAGSTER_HOME")
    is_deployed = deployed and Path(deployed).resolve() == city.root.resolve()
    settings = (Path(home) if home and is_deployed else city.dagster_home) / SETTINGS_NAME
    if not settings.exists():
        with replacing(settings) as draft:
            shutil.copyfile(WORKSPACE / settings.name, draft)
    return _fit_for_urls(settings.parent)


def serve(city: City, port: int, workers: int | None, scheduler: str | None = None) -> NoReturn:
    """Become Dagster's web server and daemon for this city."""
    home = prepare_home(city)
    workspace = city.dagster_home / "workspace.yaml"
    workspace.parent.mkdir(exist_ok=True)
    # A working directory counts from the current one and not from the file, so it has to be spelt out.
    quoted = str(WORKSPACE).replace("'", "''")
    text = (WORKSPACE / workspace.name).read_text(encoding="utf-8")
    workspace.write_text(text.replace("working_directory: .", f"working_directory: '{quoted}'"), encoding="utf-8")
    variables = {CITY_VARIABLE: str(city.root), "DAGSTER_HOME": str(home), "DAGSTER_DISABLE_TELEMETRY": "1"}
    if workers:
        variables[WORKERS_VARIABLE] = str(workers)
    if scheduler:
        variables[SCHEDULER_VARIABLE] = scheduler
    options = ["--workspace", str(workspace), "--host", LOOPBACK, "--port", str(port), "--log-level", "warning"]
    os.chdir(home.parent if home.is_symlink() else home)  # behind a link, Dagster takes its settings for stray ones
    os.environ.update(variables)
    # Its successor, `dg dev`, is another package and wants a project laid out its own way.
    warnings.filterwarnings("ignore", "Function `dev_command` is superseded")
    # In this very process, which signals then reach. Windows has no way to hand one over to another program.
    sys.argv = ["dagster", "dev", *options]
    runpy.run_module("dagster", run_name="__main__")
    sys.exit()


def _fit_for_urls(folder: Path) -> Path:
    """Dagster writes its folder into a SQLite URL as it is, where %20 would be read as a space. A link has no %."""
    if "%" not in str(folder):
        return folder
    link = _links() / fingerprint(ascii(folder.absolute()))
    if not link.exists():
        link.unlink(missing_ok=True)
        if sys.platform == "win32":  # which lets few users make links, and all of them junctions
            importlib.import_module("_winapi").CreateJunction(str(folder.absolute()), str(link))
        else:
            link.symlink_to(folder.absolute())
    return link


@cache
def _links() -> Path:
    folder = tempfile.mkdtemp(prefix="roofwright-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)  # which follows neither links nor junctions
    return Path(folder)


def _workspace_module(name: str) -> ModuleType:
    if str(WORKSPACE) not in sys.path:
        sys.path.insert(0, str(WORKSPACE))
    return importlib.import_module(name)
