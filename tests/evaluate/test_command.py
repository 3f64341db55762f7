import json
import subprocess
import sys

import numpy as np
import pytest

from roofwright.cli import main
from roofwright.geometry.wireframe import Wireframe
from roofwright.io.obj import read_wireframe, write_wireframe
from roofwright.simulate.labels import true_wireframe
from tests.simulate.houses import FLAT, HIP, cityjson, house, triangulated_obj, written


@pytest.fixture
def evaluate(capsys):
    def run(*arguments):
        assert main(["evaluate", *map(str, arguments), "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def wireframes(folder, **solids):
    folder.mkdir()
    for name, solid in solids.items():
        write_wireframe(folder / f"{name}.obj", true_wireframe(solid))
    return folder


def test_a_missing_wireframe_counts_against_recall(tmp_path, evaluate):
    truth = wireframes(tmp_path / "truth", a=house(), b=house(FLAT))
    report = evaluate(wireframes(tmp_path / "predicted", a=house(), c=house()), truth)
    assert [report[key] for key in ("kind", "buildings", "missing", "extra")] == ["wireframes", 2, 1, 1]
    assert (report["corner_precision"], report["corner_recall"], report["edge_recall"]) == (1, 6 / 10, 7 / 11)


def test_two_files_pair_whatever_their_names(tmp_path, capsys):
    folder = wireframes(tmp_path / "both", a=house(), b=house())
    assert main(["evaluate", str(folder / "a.obj"), str(folder / "b.obj")]) == 0
    assert ["edge_f1", "1"] in [line.split() for line in capsys.readouterr().out.splitlines()]


def test_solids_pair_by_id_across_formats(tmp_path, evaluate):
    for name in ("a", "b", "c"):
        written(tmp_path / "truth" / f"{name}.obj", triangulated_obj(house()))
    document = cityjson({"a": house(FLAT), "b": house(HIP)}) | {
        "transform": {"scale": [0.001] * 3, "translate": [0] * 3}
    }
    del document["CityObjects"]["b"]["geometry"][0]["boundaries"][0][1:]
    report = evaluate(written(tmp_path / "predicted.json", document), tmp_path / "truth")
    assert [report[key] for key in ("kind", "buildings", "missing", "invalid")] == ["solids", 3, 1, 1]
    assert (report["iou"], report["faces"], report["true_faces"]) == (pytest.approx(2 / 3), 6, 7)


def test_clouds(tmp_path, evaluate):
    report = evaluate(written(tmp_path / "a.xyz", "0 0 3\n"), written(tmp_path / "b.xyz", "0 0 0\n4 0 0\n"))
    assert (report["kind"], report["chamfer_to_truth_m2"], report["chamfer_from_truth_m2"]) == ("clouds", 9, 17)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere", "truth"], "nowhere does not exist"),
        ([__file__, "truth"], "not of the truth's kind"),
        (["truth", "empty"], "nothing to score"),
        (["truth", "truth", "--kind", "clouds"], "holds no .las"),
        (["truth", "truth", "--within", "nan"], "above 0 m"),
    ],
)
def test_refusals(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    wireframes(tmp_path / "truth", a=house())
    wireframes(tmp_path / "empty")
    assert main(["evaluate", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_f1_agrees_with_an_independent_scorer(tmp_path, real_data, evaluate):
    scorer = real_data.parent / "tools" / "score_wireframes.py"
    if not scorer.exists():
        pytest.skip("there is no independent scorer beside the real data")
    random, truth = np.random.default_rng(0), wireframes(tmp_path / "wireframe")
    predicted = wireframes(tmp_path / "predicted")
    for path in sorted(real_data.glob("building3d/wireframe/*.obj")):
        true = read_wireframe(path)
        # Written again, because one label has an edge from a corner to itself, which only the other scorer counts.
        write_wireframe(truth / path.name, true)
        edges = np.vstack([true.edges[2:], random.permutation(len(true.corners))[:4].reshape(2, 2)])
        corners = true.corners + random.normal(0, 0.4, true.corners.shape)
        write_wireframe(predicted / path.name, Wireframe(corners, edges, np.zeros(len(edges), np.uint8)))
    next(predicted.iterdir()).unlink()
    theirs = json.loads(
        subprocess.run([sys.executable, scorer, predicted, truth], capture_output=True, check=True).stdout
    )
    for within_m in (1.0, 0.5):
        ours = evaluate(predicted, truth.parent, "--within", within_m)
        ours["aco"] = ours["corner_offset_m"]
        assert 0.05 < ours["edge_f1"] < 0.9
        assert {name: round(ours[name], 3) for name in theirs[f"{within_m}m"]} == theirs[f"{within_m}m"]
