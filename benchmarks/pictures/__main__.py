"""Draw the manual's pictures into docs/pictures. Those of real data use only AHN and IGN tiles."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from benchmarks.pictures import buildings, flags, pages
from benchmarks.pictures.cities import Cities

FOLDER = Path(__file__).parents[2] / "docs" / "pictures"
SECTIONS = {
    "method": buildings.method,
    "edges": buildings.edges,
    "shapes": buildings.shapes,
    "flags": flags.draw,
    "dagster": pages.dagster,
    "mlflow": pages.mlflow,
    "report": pages.report,
    "viewer": pages.viewer,
    "town": pages.town,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pictures", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tiles/")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--work", type=Path, help="keep the cities here, and use those that it holds as they are")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        cities = Cities(arguments.data.resolve(), (arguments.work or Path(scratch)).resolve())
        for section in arguments.sections or SECTIONS:
            for name, image in SECTIONS[section](cities):
                image.convert("RGB").save(path := FOLDER / f"{name}.webp", quality=75, method=6)
                print(f"{path.name}: {image.width} × {image.height}, {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
