"""The tiles whose results differ from the rest of the city so much that someone should look at them."""

from __future__ import annotations

from statistics import median_low

from roofwright.engine.build import Build
from roofwright.stages.state import kept_results
from roofwright.store.records import Facts
from roofwright.store.results import STATUSES

# With fewer buildings, one or two odd ones would decide a tile's figures.
MIN_BUILDINGS = 10
# A tile stands out when its share of flagged buildings is this much above that of the median tile,
EXTRA_FLAGGED_SHARE = 0.25
# or when its median RMSE is this many times that of the median tile, and larger by more than a survey's noise.
RMSE_FACTOR, EXTRA_RMSE_M = 2.0, 0.1
# Beyond these limits a tile is unusual in any city, even in one whose tiles are all alike.
MAX_FLAGGED_SHARE, MAX_RMSE_M = 0.75, 1.0


def often_flagged(build: Build) -> dict[str, str]:
    """Each such tile, with the reason."""
    shares = {tile: facts.get("flagged_count", 0) / _building_count(facts) for tile, facts in _judged(build).items()}
    usual = median_low(shares.values() or [0.0])
    return {
        tile: f"{share:.0%} of its buildings are flagged, and {usual:.0%} in the median tile"
        for tile, share in shares.items()
        if share > min(usual + EXTRA_FLAGGED_SHARE, MAX_FLAGGED_SHARE)
    }


def poorly_fitted(build: Build) -> dict[str, str]:
    """Each such tile, with the reason."""
    fits_m = {tile: facts["rmse_p50_m"] for tile, facts in _judged(build).items() if facts["rmse_p50_m"] is not None}
    usual_m = median_low(fits_m.values() or [0.0])
    return {
        tile: f"its median RMSE is {fit_m:.2f} m, and {usual_m:.2f} m in the median tile"
        for tile, fit_m in fits_m.items()
        if fit_m > min(max(RMSE_FACTOR * usual_m, usual_m + EXTRA_RMSE_M), MAX_RMSE_M)
    }


def _judged(build: Build) -> dict[str, Facts]:
    records = {tile: record for tile in build.tiles if (record := kept_results(build, tile))}
    return {tile: record.facts for tile, record in records.items() if _building_count(record.facts) >= MIN_BUILDINGS}


def _building_count(facts: Facts) -> int:
    return sum(facts[f"{status}_count"] for status in STATUSES)
