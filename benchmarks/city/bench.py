"""What all sections share: the data, the independent scorers beside it, and the two programs to compare."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.city.process import Cost, measure
from roofwright.store.city import City

DELFT, AMSTERDAM = "nl-delft-centre", "nl-amsterdam"
MISSING_CRS = {DELFT: "EPSG:7415", AMSTERDAM: "EPSG:7415", "fr-stbarth": "EPSG:5490"}
ID_COLUMNS = {DELFT: "id", AMSTERDAM: "identificatie"}
ROOFER_JOBS = 3  # its best on two cores


@dataclass(frozen=True)
class Bench:
    data: Path
    scratch: Path
    roofer: Path | None
    method: str = "auto"
    model: Path | None = None
    completes: bool = False

    def site(self, name: str) -> Path:
        return self.data / "tiles" / name

    def folder(self, name: str) -> Path:
        """A path that does not exist yet."""
        return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.scratch)) / "out"

    def tool(self, name: str, *arguments: object) -> Any:
        """Run one of the scripts in `tools`, beside the data folder, and return the JSON that it prints."""
        command = [sys.executable, self.data.parent / "tools" / f"{name}.py", *arguments]
        return json.loads(subprocess.check_output(list(map(str, command))) or "null")

    def degraded(self, kind: str, site: str) -> Path:
        folder = self.folder(f"{site}-{kind}")
        self.tool("degrade", kind, folder, self.site(site))
        return folder

    def roofwright(self, *arguments: object) -> Cost:
        return measure([sys.executable, "-m", "roofwright", *arguments])

    def run(
        self, site: str, tiles: Path, footprints: Path | None = None, id_column: str = "id", city: City | None = None
    ) -> tuple[City, Cost]:
        city = city or City(self.folder(site))
        options: list[object] = ["--crs", MISSING_CRS[site]] if site in MISSING_CRS else []
        options += ["--model", self.model] if self.model else []
        options += ["--complete"] if self.completes else []
        options += ["--footprints", footprints, "--id-column", id_column] if footprints else []
        return city, self.roofwright("run", tiles, "--out", city.root, "--method", self.method, *options)

    def run_roofer(self, tiles: Path, footprints: Path) -> tuple[Path, Cost]:
        out = self.folder("roofer")
        cost = measure([self.roofer, "-j", ROOFER_JOBS, *sorted(tiles.glob("*.laz")), footprints, out])
        (model,) = out.rglob("*.jsonl")
        return model, cost


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else "" if cell is None else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
