"""How well two cities agree that were built from two surveys of one place, with the same footprints.

python -m benchmarks.two_surveys CITY CITY [--worst 40] [--png FILE]
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.outcomes import HEIGHT_M, VOLUME_SHARE, Outcome, read_outcomes, share
from roofwright.geometry.render import contact_sheet, picture
from roofwright.store.building_points import read_batch, stored_batches
from roofwright.store.city import City

PICTURE_PX = 250

Pair = tuple[Outcome, Outcome]

# In tolerances, so over 1 is a difference. The volume's is a share of the first survey's.
DIFFERENCES: dict[str, Callable[[Outcome, Outcome], float]] = {
    "volume": lambda first, second: abs(second.volume_m3 / first.volume_m3 - 1) / VOLUME_SHARE,
    "height": lambda first, second: abs(second.height_m - first.height_m) / HEIGHT_M,
    "type": lambda first, second: 2.0 * (first.roof_type != second.roof_type),
}


def report(built: Sequence[Pair], trusted: Sequence[Pair]) -> None:
    print("Built in both, but flagged or a fallback in either:", share(len(built) - len(trusted), len(built)))
    print("Their flags:", dict(Counter(flag for a, b in built for flag in {*a.flags, *b.flags}).most_common()))
    differing = {name: sum(apart(*pair) > 1 for pair in trusted) for name, apart in DIFFERENCES.items()}
    print("Of those that are ok and unflagged in both:")
    print(f"  over {VOLUME_SHARE:.0%} apart in volume:", share(differing["volume"], len(trusted)))
    print(f"  over {HEIGHT_M:.0f} m apart in height:", share(differing["height"], len(trusted)))
    print("  with the same roof type:", share(len(trusted) - differing["type"], len(trusted)))
    for side, name in enumerate(("first", "second")):
        print(f"  roof types in the {name}:", dict(Counter(pair[side].roof_type for pair in trusted).most_common()))


def draw(cities: Sequence[City], pairs: dict[str, Pair], path: Path) -> None:
    """Each survey's solid with its points."""
    points = [_points_of(city, pairs) for city in cities]
    pictures, labels = [], []
    for name, pair in pairs.items():
        for outcome, own in zip(pair, points, strict=True):
            pictures.append(picture(outcome.solids, points=own[name], size_px=PICTURE_PX))
            labels.append(f"{name[-7:]} {outcome}")
    contact_sheet(pictures, labels, 8).save(path)


def _points_of(city: City, pairs: dict[str, Pair]) -> dict[str, np.ndarray]:
    buildings = (each for batch in stored_batches(city) for each in read_batch(batch.path, batch.number))
    return {each.id: each.cloud.points for each in buildings if each.id in pairs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cities", nargs=2, type=lambda root: City(Path(root)), metavar="CITY")
    parser.add_argument("--worst", type=int, nargs="?", const=40, default=0, metavar="N", help="list the N worst")
    parser.add_argument("--by", nargs="+", choices=DIFFERENCES, default=["volume", "height"])
    parser.add_argument("--png", type=Path, help="draw the worst into this file")
    chosen = parser.parse_args()
    first, second = map(read_outcomes, chosen.cities)
    pairs = {name: (first[name], second[name]) for name in first if name in second}
    built = {name: pair for name, pair in pairs.items() if all(outcome.solids for outcome in pair)}
    trusted = {name: pair for name, pair in built.items() if all(outcome.is_trusted for outcome in pair)}
    report(list(built.values()), list(trusted.values()))
    order = sorted(trusted, key=lambda name: -max(DIFFERENCES[by](*trusted[name]) for by in chosen.by))
    worst = {name: trusted[name] for name in order[: chosen.worst or 40 * bool(chosen.png)]}
    for name, pair in worst.items():
        print(f"{name}: {pair[0]}; {pair[1]}")
    if chosen.png:
        draw(chosen.cities, worst, chosen.png)


if __name__ == "__main__":
    main()
