"""The time and memory of single buildings far larger than usual: python -m benchmarks.size_limits [CASE...]"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import shapely

from roofwright.engine.kernels import load_kernels
from roofwright.geometry.cloud import BUILDING, BuildingCloud, Cloud
from roofwright.nets import SEGMENTATION, SHIPPED
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.segment.blocks import block_buildings, find_blocks
from roofwright.stages.models import load_network

HALL, TERRACE = shapely.box(0, 0, 250, 200), shapely.box(0, 0, 600, 24)
RIDGES_M = np.random.default_rng(0).uniform(9, 15, (101, 3))


def hall(x, y):
    """Skylights in rows, and 300 plant rooms."""
    return 12 + 0.3 * np.abs(x % 25 - 12.5) * (y > 150) + 2 * ((x % 12.5 < 3) & (y % 10 < 3) & (y < 150))


def terrace(x, y):
    """Two rows of a hundred houses, back to back, each with its own height and a dormer."""
    ridge = RIDGES_M[(x // 6).astype(int), (y // 12).astype(int)]
    return ridge - np.where((np.abs(x % 6 - 3) < 1.2) & (np.abs(y % 12 - 3) < 1.5), 1.2, 0.8 * np.abs(y % 12 - 6))


def jagged(count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radii = 120 + 0.3 * (np.arange(count) // 2 % 2)
    return shapely.Polygon(np.column_stack([np.cos(angles), np.sin(angles)]) * radii[:, None] + 125)


def scanned(roof, outline, density):
    random, (x0, y0, x1, y1) = np.random.default_rng(0), outline.bounds
    xy = random.uniform((x0, y0), (x1, y1), (int(density * (x1 - x0) * (y1 - y0)), 2))
    xy = xy[shapely.contains_xy(outline, *xy.T)]
    return BuildingCloud(np.column_stack([xy, roof(*xy.T) + random.normal(0, 0.03, len(xy))]), outline, 0.0)


CASES = {
    "hall": ("A roof of 50,000 m²", lambda: scanned(hall, HALL, 20), True),
    "hall-traced": ("The same, with no footprint", lambda: scanned(hall, HALL, 20), False),
    "terrace": ("200 attached houses on one footprint", lambda: scanned(terrace, TERRACE, 20), True),
    "terrace-traced": ("The same, with no footprint", lambda: scanned(terrace, TERRACE, 20), False),
    "vertices": ("A footprint of 4,996 vertices", lambda: scanned(hall, jagged(4_996), 8), True),
    "more-vertices": ("A footprint of 20,000 vertices", lambda: scanned(hall, jagged(20_000), 8), True),
    "more-points": ("A roof of 26 million points", lambda: scanned(hall, HALL, 520), True),
}


def measure(case):
    title, make, has_footprint = CASES[case]
    load_kernels()
    buildings = [given := make()]
    started = time.process_time()
    if not has_footprint:
        ones = np.ones(len(given.points), np.uint8)
        cloud = Cloud(given.points, BUILDING * ones, ones, ones)
        network = load_network(SEGMENTATION, SHIPPED, "cpu")
        traced = [each for block in find_blocks(cloud) for each in block_buildings(cloud, block, network)]
        buildings = [BuildingCloud(each.points, each.outline, 0.0) for each in traced]
    results = [reconstruct(building, Settings()) for building in buildings]
    seconds, peak_gb = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    outcomes = "; ".join(sorted({f"LoD{each.lod}, {each.status}" for each in results}))
    rmse_m = np.median([each.attributes.rmse_m or np.inf for each in results])
    cost = f"{seconds:.0f} | {peak_gb:.1f}"
    return f"| {title} | {len(given.points):,} | {len(results)} | {cost} | {rmse_m:.2f} | {outcomes} |"


if __name__ == "__main__":
    print("| Case | Points | Buildings | Processor time, s | Memory, GB | RMSE, m | Outcome |\n" + "|---" * 7 + "|")
    for name in sys.argv[1:] or CASES:
        with ProcessPoolExecutor(1) as process:  # so that each has its own peak
            print(process.submit(measure, name).result(), flush=True)
