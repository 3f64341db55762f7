"""Make the demo town's files again."""

import argparse
from pathlib import Path

from roofwright.demo import make_tiles
from roofwright.errors import RoofwrightError

parser = argparse.ArgumentParser(prog="python -m roofwright.demo", description=__doc__)
parser.add_argument("folder", type=Path, help="where the tiles and footprints go")
try:
    print(*make_tiles(parser.parse_args().folder), sep="\n")
except RoofwrightError as error:
    parser.exit(2, f"roofwright: {error}\n")
