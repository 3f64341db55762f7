import json
import shutil
from collections import Counter, defaultdict
from pathlib import Path

import dagster as dg
import duckdb
import numpy as np
import pytest

from pipelines import training
from roofwright.cli import main
from roofwright.errors import RoofwrightError
from roofwright.geometry import mesh
from roofwright.geometry.distance import distances
from roofwright.geometry.validate import defect
from roofwright.io.obj import write_wireframe
from roofwright.nets.height_map import height_map
from roofwright.simulate import read_samples, stages
from roofwright.simulate.generator import placed
from roofwright.simulate.labels import true_wireframe
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.samples import split_of
from roofwright.simulate.simulation import open_simulation
from tests.simulate.cities import stored_city
from tests.simulate.houses import FLAT, HIP, cityjson, house, triangulated_obj, written

STAGES = (stages.make_shapes, stages.make_scans, stages.make_occlusions, stages.make_set)
FORMAT_1 = Path(__file__).with_name("format_1")
MAP_OFFSET = (534_900, 6_580_400, 40)
pytestmark = pytest.mark.usefixtures("open3d")


@pytest.fixture(autouse=True)
def no_pictures(request, monkeypatch):
    """Drawing takes longer than all the rest of a small set."""
    if "dagster" not in request.node.name:
        monkeypatch.setattr(stages, "write_contact_sheet", lambda *_: None)


def make(root, workers=1, only=STAGES, **recipe):
    with open_simulation(root, Recipe.of({"count": 0} | recipe), workers) as simulation:
        return [stage(simulation) for stage in only][-1]


def labelled_roof(folder, name, solid, shift_m=0):
    solid = placed(solid, 0, MAP_OFFSET)
    roof = mesh.solid_mesh(solid)
    points, _ = mesh.surface_points(np.random.default_rng(0), roof, (roof.kinds == mesh.ROOF) * 1.0, 200)
    written(
        folder / "xyz" / f"{name}.xyz", "".join(f"{x + shift_m} {y} {z} 47 54 64 50 51794.0\n" for x, y, z in points)
    )
    (folder / "wireframe").mkdir(exist_ok=True)
    write_wireframe(folder / "wireframe" / f"{name}.obj", true_wireframe(solid))
    return points


def test_samples_hold_truth_both_clouds_and_the_height_map(tmp_path):
    manifest = make(tmp_path, count=60, density=[2, 12])
    samples = list(read_samples(tmp_path))
    assert len(samples) == manifest["samples"] == 60
    assert Counter(sample.occlusion for sample in samples) == manifest["occlusions"]
    assert {"none", "neighbours", "trees", "patches", "viewpoint-25"} <= set(manifest["occlusions"])
    for sample in samples:
        assert defect(sample.solid) is None
        assert 2 <= sample.density <= 12
        assert sample.hidden.any() == (sample.occlusion != "none")
        assert np.median(distances(sample.solid, sample.complete)) < 0.1
        assert np.array_equal(sample.height_map.image, height_map(sample.occluded).image, equal_nan=True)
        frame, corners = sample.height_map.frame, sample.wireframe.corners
        assert frame.to_world(frame.to_pixels(corners)) == pytest.approx(corners, abs=1e-9)
    assert len(list(read_samples(tmp_path, "test"))) == manifest["splits"]["test"]
    query = "SELECT split, count(*) FROM read_parquet(?) GROUP BY split"
    assert dict(duckdb.execute(query, [f"{tmp_path}/training/set/*.parquet"]).fetchall()) == manifest["splits"]


def test_the_seed_alone_decides_the_data(tmp_path, monkeypatch):
    monkeypatch.setattr(stages, "PART_ROWS", 4)
    monkeypatch.setattr(stages, "TASKS_A_JOB", 2)
    first = make(tmp_path / "a", count=12, seed=5)["fingerprint"]
    assert make(tmp_path / "b", workers=2, count=12, seed=5)["fingerprint"] == first
    assert make(tmp_path / "b", count=12, seed=6)["fingerprint"] != first
    make(tmp_path / "b", count=3, seed=5)
    for short, long in zip(read_samples(tmp_path / "b"), list(read_samples(tmp_path / "a"))[:3], strict=True):
        assert np.array_equal(short.occluded, long.occluded)


def test_one_occlusion_can_be_asked_for(tmp_path):
    make(tmp_path, count=5, density=[8], occlusions=["holes-50"])
    for sample in read_samples(tmp_path):
        assert len(sample.occluded) == pytest.approx(len(sample.complete) / 2, abs=1)


def test_splits_are_eight_to_one_to_one_and_never_move():
    shares = Counter(split_of(str(number)) for number in range(10_000))
    assert [shares[name] for name in ("train", "validation", "test")] == pytest.approx([8000, 1000, 1000], abs=120)
    assert "".join(split_of(str(number))[1] for number in range(20)) == "rrrrrrerrrrarrrrrrrr"


def test_no_building_and_no_roof_is_on_both_sides(tmp_path):
    document = cityjson({f"{n // 2}-{n % 2}": house(box=(0, 0, 8 + n / 4, 6)) for n in range(40)})
    for name in list(document["CityObjects"]):
        document["CityObjects"][name] |= {"type": "BuildingPart", "parents": [name[:-2]]}
        document["CityObjects"][name[:-2]] = {"type": "Building", "children": [name]}
    written(tmp_path / "in" / "a.json", document)
    written(tmp_path / "in" / "copy.obj", triangulated_obj(placed(house(), 1.0, (0, 0, 1))))
    written(tmp_path / "in" / "more" / "0-0.obj", triangulated_obj(house(HIP)))
    manifest = make(tmp_path, shapes=[str(tmp_path / "in")], density=[2])
    assert manifest["skipped"] == {"the same roof as another": 1}
    splits = defaultdict(set)
    for sample in read_samples(tmp_path):
        splits[sample.building_id].add(sample.split)
    assert {len(found) for found in splits.values()} == {1}
    assert len(set().union(*splits.values())) > 1
    assert len({sample.sample_id for sample in read_samples(tmp_path)}) == 41


def test_labelled_clouds_pass_through_unchanged(tmp_path):
    folder = tmp_path / "labels" / "train"
    points = labelled_roof(folder, "good", house())
    labelled_roof(folder, "elsewhere", house(HIP), shift_m=100)
    written(folder / "xyz" / "alone.xyz", "1 2 3\n")
    manifest = make(tmp_path, labelled=[str(folder.parent)])
    assert manifest["skipped"] == {"no wireframe for the cloud": 1, "the wireframe is not where the cloud is": 1}
    (sample,) = read_samples(tmp_path)
    assert (sample.source, sample.solid, sample.occlusion, sample.density) == ("labelled", None, "none", None)
    assert sample.occluded + sample.origin == pytest.approx(points, abs=1e-5)
    assert (sample.wireframe.corners + sample.origin).min(axis=0) == pytest.approx(np.add(MAP_OFFSET, (0, 0, 3)))


def test_building3d_is_read_whole(tmp_path, real_data):
    make(tmp_path, labelled=[str(real_data / "building3d")])
    corners = [len(sample.wireframe.corners) for sample in read_samples(tmp_path)]
    assert (len(corners), np.median(corners), max(corners)) == (29, 18, 38)


def test_only_a_citys_best_solids_are_scanned_again(tmp_path):
    city = stored_city(
        tmp_path / "city",
        good=(house(), "ok", 0.05, 12),
        loose=(house(HIP), "ok", 0.4, 12),
        sparse=(house(HIP), "ok", 0.05, 1),
        box=(house(FLAT), "fallback", 0.05, 12),
    )
    manifest = make(city, cities=[str(city)])
    assert list(manifest["skipped"].values()) == [1, 1, 1]
    assert [(sample.building_id, sample.source) for sample in read_samples(city)] == [("good", "model-labelled")]


def test_a_failed_run_keeps_the_set_and_a_stale_stage_is_refused(tmp_path):
    make(tmp_path, count=2)
    with pytest.raises(RoofwrightError, match="No shape can be used: too small"):
        make(tmp_path, shapes=[str(written(tmp_path / "a.obj", triangulated_obj(house(FLAT, (0, 0, 1, 1)))))])
    make(tmp_path, only=STAGES[:1], count=3)
    with pytest.raises(RoofwrightError, match="scans was made from other data"):
        make(tmp_path, only=STAGES[3:], count=3)
    assert len(list(read_samples(tmp_path))) == 2


def test_format_1_still_opens():
    """The folder was written by the first release. Never make it again."""
    generated, labelled = read_samples(FORMAT_1)
    assert (generated.sample_id, generated.occlusion, generated.density) == ("generated-0-0", "viewpoint-25", 1.0)
    assert defect(generated.solid) is None
    assert len(generated.occluded) == pytest.approx(0.75 * len(generated.complete), abs=1)
    assert np.isfinite(generated.height_map.image).sum() == len(generated.height_map.pixels) > 20
    assert (labelled.solid, len(labelled.points), len(labelled.wireframe.edges)) == (None, 200, 7)


def test_a_newer_or_damaged_set_is_named(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    written(tmp_path / "training" / "set" / "part-00000.parquet", "cut short")
    with pytest.raises(RoofwrightError, match=r"part-00000\.parquet cannot be read"):
        list(read_samples(tmp_path))
    written(tmp_path / "training" / "set" / "manifest.json", {"format_version": 99})
    for attempt in (lambda: read_samples(tmp_path), lambda: make(tmp_path, count=1)):
        with pytest.raises(RoofwrightError, match="Upgrade Roofwright"):
            attempt()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--count", "0"], "nothing to simulate"),
        (["--seed", "-1"], "negative"),
        (["--density", "80"], "from 1 to 50"),
        (["--density", "1", "2", "3"], "from 1 to 50"),
        (["--shapes", "nowhere"], "does not exist"),
        (["--labelled", "nowhere"], "no labelled roofs"),
        (["--city", "nowhere"], "not a city"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, capsys, options, message):
    assert main(["simulate", "--out", str(tmp_path / "out"), *options]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_other_peoples_files_are_not_replaced(tmp_path, capsys):
    notes = written(tmp_path / "training" / "shapes" / "notes.txt", "mine")
    assert main(["simulate", "--out", str(tmp_path)]) == 2
    assert "is in the way" in capsys.readouterr().err
    assert notes.read_text() == "mine"


def test_the_command_and_dagster_run_the_same_assets(tmp_path, capsys, monkeypatch):
    bad = written(tmp_path / "bad.json", "{")
    out = tmp_path / "out"
    assert main(["simulate", "--out", str(out), "--count", "2", "--shapes", str(bad), "--workers", "1"]) == 1
    printed = capsys.readouterr()
    assert "2 samples" in printed.out
    assert "bad.json is not valid JSON" in printed.err

    monkeypatch.setenv("ROOFWRIGHT_CITY", str(out))
    monkeypatch.setenv("ROOFWRIGHT_WORKERS", "1")
    job = training.definitions.resolve_job_def("simulate")
    with dg.DagsterInstance.from_config(str(out / "dagster")) as instance:
        recorded = instance.get_latest_materialization_event(dg.AssetKey("training_set")).asset_materialization
        assert recorded.metadata["fingerprint"].value in printed.out
        assert recorded.metadata["contact_sheet"].value.startswith("![preview](data:image/png")
    result = job.execute_in_process({"resources": {"workshop": {"config": {"density": [3.0]}}}})
    assert result.success
    assert [sample.density for sample in read_samples(out)] == [3, 3]
    assert json.loads((out / "training" / "recipe.json").read_text())["count"] == 2
