"""How well the results fit, by the independent scorers. The val3dity column needs val3dity on PATH."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from benchmarks.city.bench import AMSTERDAM, DELFT, ID_COLUMNS, Bench, print_table
from roofwright.nets.weight_files import shipped_weights
from roofwright.store.city import City
from roofwright.store.database import open_database

SCENES = (DELFT, "fr-stbarth", "fr-montpellier-grid", "fr-house-in-trees")
SCORED_POINTS, SCORED_INSET_M = 20, 2.0
VALIDITY = ("Valid, basic", "Valid, val3dity")


def fit(bench: Bench) -> None:
    columns = ("Site", "Program", "Scored", "Missing", "RMSE p50, m", "RMSE p95, m", "Vertices, mean", *VALIDITY)
    print_table("With footprints", (*columns, "LoD2.2, no fallback"), _fit_rows(bench))


def no_footprints(bench: Bench) -> None:
    _print_scenes("Without footprints", bench, unclassify=False)


def no_classes(bench: Bench) -> None:
    _print_scenes("Without footprints or classes", bench, unclassify=True)


def wireframes(bench: Bench) -> None:
    roofs, out = bench.data / "building3d", bench.folder("wireframes")
    bench.roofwright("wireframe", *sorted((roofs / "xyz").iterdir()), "--out", out, "--method", bench.method)
    score = bench.tool("score_wireframes", out, roofs / "wireframe")
    measures = {"Corner F1": "corner_f1", "Edge F1": "edge_f1", "Corner offset, m": "aco"}
    rows = [(limit, score["buildings"], *map(score[limit].get, measures.values())) for limit in ("1.0m", "0.5m")]
    print_table("Wireframes on Building3D", ("Within", "Roofs", *measures), rows)


def _fit_rows(bench: Bench) -> Iterator[Sequence[object]]:
    for site, kind in ((DELFT, ""), (DELFT, "thin"), (DELFT, "holes"), (AMSTERDAM, "")):
        tiles, footprints = (
            bench.degraded(kind, site) if kind else bench.site(site),
            bench.site(site) / "footprints.gpkg",
        )
        models, ways = [], {bench.method: bench, "planes": replace(bench, method="planes")}
        if kind == "thin" and bench.method == "auto":
            ways["auto, with a blind network"] = replace(bench, model=_blind_weights(bench))
        if site == DELFT and not kind:
            ways["polyfit"] = replace(bench, method="polyfit")
        if kind == "holes":
            ways[f"{bench.method}, with --complete"] = replace(bench, completes=True)
        for name, way in ways.items():
            city, _ = way.run(site, tiles, footprints, ID_COLUMNS[site])
            models.append((name, city.export, None if kind else _lod2_share(city)))
        if bench.roofer:
            models.append(("roofer", bench.run_roofer(tiles, footprints)[0], None))
        for program, model, lod2_share in models:
            score = bench.tool("score_city", model, bench.site(site), "--footprints", footprints)
            errors = [score[name] for name in ("footprints", "missing", "rmse_p50", "rmse_p95")]
            yield (
                f"{site} {kind}".strip(),
                program,
                *errors,
                f"{score['vertices_mean']:.1f}",
                *_valid(score),
                lod2_share,
            )


def _blind_weights(bench: Bench) -> Path:
    """A network that predicts no edge. What `auto` gains with it is not the network's doing."""
    from roofwright.nets.weights import read_weights, write_weights

    weights, path = read_weights(shipped_weights("bwformer"), "bwformer"), bench.folder("blind")
    weights.tensors["edges.validity.1.2.bias"] -= 1000
    write_weights(path, weights)
    return path


def _print_scenes(title: str, bench: Bench, unclassify: bool) -> None:
    def row(site: str) -> Sequence[object]:
        city, _ = bench.run(site, bench.degraded("unclassify", site) if unclassify else bench.site(site))
        score = bench.tool("score_city", city.export, bench.site(site))
        vertices = f"{score['vertices_per_100m2']:.1f}"
        return site, score["solids"], score["explained"], score["false_area"], vertices, *_valid(score)

    print_table(
        title, ("Site", "Solids", "Explained", "False area", "Vertices per 100 m²", *VALIDITY), map(row, SCENES)
    )


def _valid(score: dict[str, Any]) -> tuple[object, object]:
    return score["valid_basic"], score.get("valid_val3dity", "not run")


def _lod2_share(city: City) -> float:
    """Of the footprints that lie well inside the survey and hold enough points to be scored."""
    with open_database(city) as connection:
        (box,) = connection.execute("SELECT min(min_x), min(min_y), max(max_x), max(max_y) FROM tiles").fetchall()
        query = "SELECT ST_AsWKB(geometry), status = 'ok' AND lod = '2.2' FROM buildings WHERE point_count >= ?"
        outlines, is_full = zip(*connection.execute(query, [SCORED_POINTS]).fetchall(), strict=True)
    inside = shapely.contains(shapely.box(*box).buffer(-SCORED_INSET_M), shapely.from_wkb(outlines))
    return float(np.array(is_full)[inside].mean())
