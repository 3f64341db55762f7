"""Finding the weights that a user means. It writes nothing, and imports MLflow only to ask a server."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.nets import SHIPPED, is_address, is_installed
from roofwright.nets.registry.plan import ModelFolder
from roofwright.nets.registry.tracking import ARTIFACTS, CHAMPION, DATABASE, WEIGHTS_ARTIFACT
from roofwright.nets.weight_files import read_content, shipped_weights, weights_digest
from roofwright.store.city import City

CHAMPION_QUERY = """SELECT version, run_id FROM registered_model_aliases JOIN model_versions USING (name, version)
    WHERE name = ? AND alias = ?"""


@dataclass(frozen=True, eq=False)
class Model:
    """`version` is the registry's number, or else `shipped-` or `file-` and the start of the digest."""

    version: str
    digest: str
    content: bytes
    origin: str  # where it came from, for messages

    @property
    def is_shipped(self) -> bool:
        return self.version.startswith(SHIPPED)


def find_model(source: str | None, network: str) -> Model:
    """The weights in a file, or the champion of a folder or a server, or else the shipped ones."""
    content = read_content(path := shipped_weights(network))
    digest = weights_digest(content, path, network)
    shipped = Model(f"{SHIPPED}-{digest[:8]}", digest, content, "the shipped weights")
    if source is None or source == SHIPPED:
        return shipped
    if not is_address(source) and not Path(source).is_dir():
        number, content, origin = None, read_content(Path(source)), source
    elif champion := _champion(source, network):
        number, content, origin = *champion, f"version {champion[0]}"
    else:
        return shipped
    digest = weights_digest(content, source, network)
    # A registry's first champion is a copy of the shipped weights, so it keeps their version.
    return Model(
        shipped.version if digest == shipped.digest else number or f"file-{digest[:8]}", digest, content, origin
    )


def own_model(root: Path, network: str) -> Model:
    """The champion of a folder, which need not be a city or exist yet."""
    return find_model(str(root) if ModelFolder(root, network).own.is_dir() else None, network)


def registry_place(folder: ModelFolder) -> Path | str | None:
    """Where the folder's last training was recorded, if there was one."""
    plan, _ = folder.read_plan()
    return (plan and plan.mlflow) or (folder.mlflow if (folder.mlflow / DATABASE).exists() else None)


def _champion(source: str, network: str) -> tuple[str, bytes] | None:
    path = Path(source)
    place = source if is_address(source) else registry_place(ModelFolder(path.resolve(), network))
    if isinstance(place, Path):
        return _folder_champion(place, network)
    if place:
        return _server_champion(place, network)
    if not City(path).exists() and not (path / "training").is_dir():
        raise RoofwrightError(f"{path} is no city, and nothing was trained in it. Name one, or a file of weights.")
    return None


def _folder_champion(folder: Path, network: str) -> tuple[str, bytes] | None:
    """Read the database directly, because every run and `status` needs this and MLflow takes seconds to import."""
    try:
        with closing(sqlite3.connect(f"{(folder / DATABASE).as_uri()}?mode=ro", uri=True, timeout=60)) as database:
            if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'registered_model_aliases'").fetchone():
                return None  # a first training is still making the tables
            found = database.execute(CHAMPION_QUERY, (network, CHAMPION)).fetchone()
    except sqlite3.Error as error:
        raise RoofwrightError(f"{folder / DATABASE} cannot be used ({error}). Restore it from a backup.") from None
    return found and (
        str(found[0]),
        read_content(folder / ARTIFACTS / network / found[1] / ARTIFACTS / WEIGHTS_ARTIFACT),
    )


def _server_champion(address: str, network: str) -> tuple[str, bytes] | None:
    if not (is_installed() and find_spec("mlflow")):
        from roofwright.nets.registry.server import fetch_champion

        return fetch_champion(address, network)
    from roofwright.nets.registry.versions import open_registry

    with open_registry(address, network) as registry:
        champion = registry.champion()
        return (str(champion.version), registry.content(champion)) if champion else None
