"""The network in a city: the `wireframes` stage, version stamps, and what a new champion does."""

import sys
from dataclasses import replace

import dagster as dg
import numpy as np
import pytest

from assets.city import city as city_assets
from roofwright import nets
from roofwright.cli import DONE, REFUSED, main
from roofwright.engine.build import open_build
from roofwright.nets.bwformer.predict import load, sketch
from roofwright.nets.registry.models import find_model
from roofwright.nets.registry.versions import open_registry
from roofwright.nets.weight_files import shipped_weights
from roofwright.nets.weights import read_weights, write_weights
from roofwright.stages import models as stage
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.stages.database import DATABASE
from roofwright.stages.height_maps import read_maps
from roofwright.stages.networks import NetworkStage
from roofwright.stages.solids import SOLIDS
from roofwright.stages.state import tile_state
from roofwright.store.building_points import read_batch
from roofwright.store.city import City
from roofwright.store.generated_points import read_generated
from roofwright.store.records import WHOLE_CITY
from roofwright.store.sketches import read_sketches
from tests.support.roofs import hip_roof
from tests.support.town import ORIGIN, build_town, contents, made, query, scan, write_footprints, write_tiles

SHIPPED = find_model(None, "bwformer")
VERSIONS = "SELECT DISTINCT model_version FROM buildings ORDER BY 1"


def uneven_scan():
    """The western house is sparse, and the middle of the long one is hidden."""
    xyz, classes = scan()
    x = xyz[:, 0] - ORIGIN[0]
    kept = ((x > 30) | (np.arange(len(x)) % 2 == 0)) & ~((np.abs(x - 130) < 12) & (classes == 6))
    return xyz[kept], classes[kept]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    return write_tiles(folder / "tiles", uneven_scan()), write_footprints(folder / "footprints.gpkg")


def other_weights():
    weights = read_weights(shipped_weights("bwformer"), "bwformer")
    return replace(weights, tensors=weights.tensors | {"maps.bias": weights.tensors["maps.bias"] + 0.01})


def states(city):
    with open_build(City(city), workers=1) as build:
        return {tile: tile_state(build, tile) for tile in build.tiles}


def test_auto_asks_the_network_where_it_may_help_and_records_the_choice(town, tmp_path):
    build_town(tmp_path, *town, method="auto")
    rows = query(tmp_path, "SELECT building_id, choice, method, model_version, status, rmse_m FROM buildings")
    reasons = {row[0]: row[1].split(":")[0] for row in rows}
    assert reasons == {"west": "sparse", "long": "occluded"} | dict.fromkeys(["border", "east"], "network not needed")
    for _, choice, method, version, status, rmse_m in rows:
        assert choice in (f"sparse: {method} kept", f"occluded: {method} kept", "network not needed")
        assert (version, status) == (SHIPPED.version, "ok")
        assert rmse_m < 0.03


def test_the_network_reads_the_stored_maps_and_draws_what_it_would_from_the_points(town, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("roofwright.nets.bwformer.predict.surface_of", None)
        build = build_town(tmp_path, *town, method="auto")
    maps, drawn, points = {}, {}, {}
    for tile in build.tiles:
        maps |= read_maps(build.city.table("height_maps", tile), 0)
        drawn |= read_sketches(build.city.table("sketches", tile), 0)
        if build.facts(BUILDINGS, tile)["batch_count"]:
            points |= {each.id: each.cloud.points for each in read_batch(build.city.table(TABLE, tile), 0)}
    assert {name: len(roof.maps) > 1 for name, roof in maps.items()} == {"west": False, "long": True}
    for name in maps:
        (direct,) = nets.predictor("bwformer").sketch(stage.load_network("bwformer", "shipped", "cpu"), [points[name]])
        assert np.array_equal(direct.corners, drawn[name].sketch.corners)
        assert np.array_equal(direct.edges, drawn[name].sketch.edges)


@pytest.mark.parametrize(("method", "workers"), [("bwformer", "2"), ("pbwr", "1")])
def test_a_network_builds_every_roof_the_same_in_any_tiling_and_on_any_worker(town, tmp_path, method, workers):
    tiles, footprints = town
    whole = write_tiles(tmp_path / "whole", uneven_scan(), width_m=1000)
    options = ["--footprints", str(footprints), "--method", method, "--device", "cpu", "--workers", workers]
    assert main(["run", str(tiles), "--out", str(tmp_path / "a"), *options]) == DONE
    build_town(tmp_path / "b", whole, footprints, method=method)
    assert query(tmp_path / "a", "SELECT DISTINCT method, status, roof_type FROM buildings") == [
        (method, "ok", "gable")
    ]
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_the_batch_leaves_no_trace_in_a_sketch():
    network = load(SHIPPED.content, "shipped", "cpu")
    clouds = [hip_roof(10 + seed, 8, density=2 + seed, seed=seed)[0] for seed in range(6)]
    for alone, together in zip(sketch(network, clouds, 1), sketch(network, clouds), strict=True):
        assert np.array_equal(alone.corners[alone.edges], together.corners[together.edges])
        assert np.array_equal(alone.confidences, together.confidences)


def test_a_new_champion_makes_tiles_stale_and_only_a_run_that_is_asked_for_rebuilds_them(town, tmp_path, monkeypatch):
    build_town(tmp_path, *town, method="auto")
    with open_registry(tmp_path / "mlflow", "bwformer") as registry:
        first = registry.ensure_champion()
        assert {state.state for state in states(tmp_path).values()} == {"done"}  # it is the shipped network
        registry.promote(registry.register(registry.start_run("new", {}), "new", other_weights()), first)
    assert {(each.state, each.reason) for each in states(tmp_path).values()} == {
        ("stale", f"made with model {SHIPPED.version}, and the model is now 2")
    }
    with open_build(City(tmp_path), workers=1) as build:
        build.refresh = False
        build.update(SOLIDS, build.tiles)
        build.update(DATABASE, [WHOLE_CITY])
        assert not made(build)
    assert query(tmp_path, "SELECT count(*), any_value(model_version) FROM buildings") == [(4, SHIPPED.version)]

    # The champion changes back in the middle of a run, which goes on with the one that it found.
    with open_build(City(tmp_path), workers=1) as build:
        build.update(SOLIDS, build.tiles[:1])
        with open_registry(tmp_path / "mlflow", "bwformer") as registry:
            registry.roll_back()
        build.update(SOLIDS, build.tiles)
        build.update(DATABASE, [WHOLE_CITY])
    assert query(tmp_path, VERSIONS) == [("2",)]
    assert set(made(build_town(tmp_path, *town, method="auto"))) == {"wireframes", "solids"}
    assert query(tmp_path, VERSIONS) == [(SHIPPED.version,)]

    # A champion serves where neither PyTorch nor MLflow is installed.
    with open_registry(tmp_path / "mlflow", "bwformer") as registry:
        registry.roll_back("2")
    stage.load_network.cache_clear()
    for package in ("torch", "safetensors", "mlflow"):
        monkeypatch.setitem(sys.modules, package, None)
    build_town(tmp_path, *town, method="auto")
    assert query(tmp_path, VERSIONS) == [("2",)]


def test_a_file_of_weights_is_stamped_and_the_city_outlives_it(town, tmp_path, caplog):
    write_weights(weights := tmp_path / "mine.safetensors", other_weights())
    build_town(tmp_path / "city", *town, method="auto", model=str(weights))
    assert query(tmp_path / "city", VERSIONS)[0][0].startswith("file-")
    weights.unlink()
    assert {state.state for state in states(tmp_path / "city").values()} == {"done"}
    assert "mine.safetensors" in caplog.text


def test_generated_points_are_stored_apart_and_count_towards_no_fit(tmp_path):
    xyz, classes = scan()
    kept = (np.hypot(*(xyz - ORIGIN)[:, :2].T - [[20], [12]]) > 3.5) | (classes != 6)
    inputs = write_tiles(tmp_path / "tiles", (xyz[kept], classes[kept])), write_footprints(tmp_path / "plans.gpkg")
    city, columns = tmp_path / "city", "point_count, point_density, roof_p50_z, generated_count, rmse_m"
    build_town(city, *inputs, method="polyfit")
    ((*before, none, _),) = query(city, f"SELECT {columns} FROM buildings WHERE building_id = 'west'")
    measured = City(city).table("building_points", "t0").read_bytes()
    assert set(made(build_town(city, *inputs, method="polyfit", complete=True))) == {"completions", "solids"}
    ((*after, some, rmse_m),) = query(city, f"SELECT {columns} FROM buildings WHERE building_id = 'west'")
    assert (after, none, City(city).table("building_points", "t0").read_bytes()) == (before, 0, measured)
    assert some > 20
    assert len(read_generated(City(city).table("generated_points", "t0"), 0)["west"]) > 20
    assert rmse_m < 0.03
    assert query(city, "SELECT DISTINCT method, status FROM buildings") == [("polyfit", "ok")]

    weights = read_weights(shipped_weights("completion"), "completion")
    weights.tensors["generator.coarse.bias"] += 0.01
    with open_registry(city / "mlflow", "completion") as registry:
        first = registry.ensure_champion()
        registry.promote(registry.register(registry.start_run("new", {}), "new", weights), first)
    assert "generated points were made with model shipped" in states(city)["t0"].reason


def test_no_points_are_generated_where_the_survey_saw_the_ground(tmp_path):
    xyz, classes = scan()
    yard = (np.hypot(*(xyz - ORIGIN)[:, :2].T - [[20], [12]]) < 3.5) & (classes == 6)
    xyz[yard, 2], classes[yard] = xyz[:, 2].min(), 2
    inputs = write_tiles(tmp_path / "tiles", (xyz, classes)), write_footprints(tmp_path / "plans.gpkg")
    build_town(tmp_path / "city", *inputs, method="planes", complete=True, whole_footprints=True)
    assert len(read_generated(City(tmp_path / "city").table("generated_points", "t0"), 0).get("west", ())) < 8


def test_a_gpu_is_fed_by_one_process_from_its_own_pool(town, tmp_path, monkeypatch):
    """With no GPU at hand, the CPU is passed off as one. Workers would not see the spy."""
    build_town(tmp_path, *town, method="planes")
    devices, network = [], stage.load_network
    monkeypatch.setattr(nets, "is_gpu", lambda device: True)
    spy = staticmethod(lambda *which: devices.append(which[2]) or network(*which[:2], "cpu"))
    monkeypatch.setattr(NetworkStage, "load", spy)
    build_town(tmp_path, *town, method="auto", device="cuda", workers=2)
    assert set(devices) == {"cuda"}
    assert dg.AssetKey("wireframes") in city_assets.keys
    assert city_assets.op.pool == "gpu"


@pytest.mark.parametrize(
    "options",
    [
        "--model missing",
        "--model footprints.gpkg",
        "--method planes --model shipped",
        "--method polyfit --device cpu",
        "--completion-model shipped",
        f"--segmentation-model {shipped_weights('bwformer')}",
        f"--method pbwr --model {shipped_weights('bwformer')}",
    ],
)
def test_a_model_that_cannot_be_had_is_refused_before_anything_is_written(town, monkeypatch, options):
    monkeypatch.chdir(town[0].parent)
    assert main(["run", "tiles", "--out", "city", *options.split()]) == REFUSED
    assert not (town[0].parent / "city").exists()
