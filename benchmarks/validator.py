"""Our validator's verdicts beside val3dity's, on the solids of a city model and on damaged copies of them.

python -m benchmarks.validator MODEL... [--val3dity BINARY]
"""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.damage import DAMAGES
from roofwright.geometry.solid import WALL_SURFACE, Solid
from roofwright.geometry.validate import defect
from roofwright.io.cityjson import Shape, feature_line, header_line
from roofwright.io.shapes import read_models


def val3dity_errors(solids: Sequence[Solid], binary: str = "val3dity") -> list[list[int]]:
    """The error codes of each solid, at the default tolerances."""
    origin = [*solids[0].vertices[0, :2].round().tolist(), 0.0]
    bare = [replace(solid, surfaces=np.full_like(solid.surfaces, WALL_SURFACE)) for solid in solids]
    lines = [feature_line(str(n), {}, [Shape(0, "2.2", solid, [])], origin) for n, solid in enumerate(bare)]
    with tempfile.TemporaryDirectory() as folder:
        model, report = Path(folder, "solids.city.jsonl"), Path(folder, "report.json")
        model.write_bytes(header_line([*origin, *origin], (1, 1, 1), None) + b"".join(lines))
        subprocess.run([binary, model, "--report", report], capture_output=True, check=True)
        features = {feature["id"]: feature for feature in json.loads(report.read_text())["features"]}
    return [sorted({error["code"] for error in features[str(n)]["errors"]}) for n in range(len(solids))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", type=Path)
    parser.add_argument("--val3dity", default="val3dity")
    parser.add_argument("--count", type=int, default=200, help="solids taken from each model")
    arguments = parser.parse_args()
    solids = [m.polygons for path in arguments.models for m in islice(read_models(path), arguments.count) if m.polygons]
    print("| Damage | Both pass | Both refuse | Only we refuse | Only val3dity refuses |\n|---|---|---|---|---|")
    for name, damage in DAMAGES.items():
        random = np.random.default_rng(0)
        damaged = [damage(solid, random) for solid in solids]
        errors = val3dity_errors(damaged, arguments.val3dity)
        verdicts = Counter((bool(defect(solid)), bool(codes)) for solid, codes in zip(damaged, errors, strict=True))
        counts = [verdicts[pair] for pair in ((False, False), (True, True), (True, False), (False, True))]
        print(f"| {name} | {' | '.join(map(str, counts))} |")


if __name__ == "__main__":
    main()
