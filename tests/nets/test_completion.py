"""The completion network, moving least squares, and `roofwright complete`."""

from dataclasses import replace

import laspy
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import roofwright
from roofwright.api import lone_building
from roofwright.cli import DONE, PARTLY_FAILED, REFUSED, main
from roofwright.errors import RoofwrightError
from roofwright.evaluate import score_cloud
from roofwright.geometry.distance import distances
from roofwright.io.completed_cloud import completed_name, write_completed
from roofwright.io.crs import Reference
from roofwright.io.roof_cloud import read_roof, read_with_units
from roofwright.nets.completion.losses import chamfer
from roofwright.nets.completion.predict import complete, load
from roofwright.nets.point_view import farthest_points, nearest_points, pool_of, view_of
from roofwright.nets.weight_files import shipped_weights
from roofwright.reconstruct.completion.gaps import in_gaps, projected
from roofwright.reconstruct.completion.generated import with_generated
from roofwright.reconstruct.completion.passes import combined
from roofwright.reconstruct.completion.room import clear_of
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.survey.reading import Count, Reading
from tests.nets.test_every_network import CPU, new_task
from tests.reconstruct.houses import GABLE, from_all_sides, prism
from tests.support.town import ORIGIN, scan, write_las

HOUSE = prism(GABLE)


def cut(count=2000):
    points = from_all_sides(HOUSE, count)
    hidden = np.linalg.norm(points - (0, 0, 7), axis=1) < 6.5
    return points[~hidden], points[hidden]


@given(st.integers(0, 1000), st.integers(1, 300))
def test_sampling_and_neighbours_agree_with_brute_force(seed, count):
    points = np.random.default_rng(seed).normal(size=(count, 3)).astype(np.float32)
    gaps, chosen = np.linalg.norm(points[:, None] - points, axis=2), farthest_points(points, 20)
    for rank in range(1, min(20, count)):
        reach = gaps[chosen[:rank]].min(axis=0)
        assert reach[chosen[rank]] == pytest.approx(reach.max())
    found = np.take_along_axis(gaps[chosen], nearest_points(points, chosen, 5), axis=1)[:, :count]
    np.testing.assert_allclose(found, np.sort(gaps[chosen])[:, :5], atol=1e-5)


@given(st.floats(0, 6.2))
def test_the_frame_follows_the_walls_though_a_corner_is_hidden(angle):
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    points = cut()[0] @ turn + ORIGIN
    view = view_of(pool_of(points), 128, 10)
    assert abs(view.frame.axes[:, 0] @ turn[0]) > np.cos(np.radians(1.5))
    np.testing.assert_allclose(view.frame.to_world(view.frame.to_unit(points)), points, rtol=0, atol=1e-4)


def test_the_plane_aware_loss_counts_the_offset_along_the_normal_alone():
    true = torch.cartesian_prod(torch.arange(5.0), torch.arange(5.0), torch.zeros(1))[None]
    normals = torch.tensor([0, 0, 1.0]).expand_as(true)
    along, across = (chamfer(true + torch.tensor(shift), true, normals) for shift in ((0.3, 0, 0), (0, 0, 0.3)))
    assert along[0] == pytest.approx(across[0])
    assert along[1] < 1e-6 < 0.5 < across[1]


def test_each_player_learns_from_its_own_loss_alone():
    work = new_task("completion")
    for name, learner in (("adversarial", "generator"), ("discriminator", "discriminator")):
        work.network.zero_grad()
        work.losses(work.batch(0), 0, CPU)[name].backward()
        assert {key.split(".")[0] for key, each in work.network.named_parameters() if each.grad is not None} == {
            learner
        }


def test_moving_least_squares_lays_points_on_their_planes_and_keeps_the_edges():
    seen, hidden = cut(4000)
    noisy, before = hidden + np.random.default_rng(0).normal(0, 0.08, hidden.shape), seen.copy()
    assert distances(HOUSE, projected(noisy, seen)).mean() < 0.6 * distances(HOUSE, noisy).mean()
    assert distances(HOUSE, projected(hidden, seen)).mean() < 0.025
    assert np.array_equal(seen, before)


def test_only_points_in_a_real_gap_are_kept():
    seen, hidden = cut()
    kept = in_gaps(np.vstack([hidden, seen + 0.2]), seen, 0.45)
    assert 0.85 * len(hidden) < len(kept) < 1.1 * len(hidden)


@pytest.mark.parametrize(("count", "scale"), [(2000, 1), (40_000, 1), (2000, 0.1)])
def test_the_shipped_network_fills_a_hidden_corner_at_any_density_and_size(count, scale):
    seen, hidden = (each * scale + ORIGIN for each in cut(count))
    made = roofwright.complete_cloud(seen, device="cpu")
    score = score_cloud(made, hidden)
    assert max(score.chamfer_to_truth_m2, score.chamfer_from_truth_m2) < (0.6 * scale) ** 2
    assert np.array_equal(made, roofwright.complete_cloud(seen[::-1], device="cpu"))


def test_passes_give_dense_points_where_they_agree_and_few_where_one_strays():
    passes = np.random.default_rng(0).uniform((0, 0, 0), (6, 6, 0), (4, 500, 3))
    passes[0, :200, 2] = 3
    made = combined(passes, np.array([[20.0, 0, 0]]), 0.3)
    assert np.sum(made[:, 2] < 0.1) > 250
    assert np.sum(made[:, 2] > 0.1) < 15


def test_a_whole_cloud_gets_nothing():
    assert len(roofwright.complete_cloud(from_all_sides(HOUSE))) == 0


def test_a_roof_from_the_air_gets_points_in_its_hole_and_none_beside_it():
    xyz, classes = scan({"house": (0, 0, 14, 10)})
    roof = xyz[classes == 6]
    assert len(roofwright.complete_cloud(roof)) == 0
    middle = ORIGIN[:2] + np.array([7, 3])
    made = roofwright.complete_cloud(roof[np.linalg.norm(roof[:, :2] - middle, axis=1) > 2.2])
    assert len(made) > 20
    assert np.linalg.norm(made[:, :2] - middle, axis=1).max() < 2.8


def test_real_whole_roofs_do_not_grow(real_data):
    network, areas_m2 = load(shipped_weights("completion").read_bytes(), "shipped", "cpu"), []
    for path in sorted((real_data / "building3d" / "xyz").iterdir())[::4]:
        plain = lone_building(read_roof(path).points)
        completed = with_generated(plain, complete(network, plain.points), is_traced=True)
        areas_m2.append((plain.outline.area, completed.outline.area))
    before, after = np.sum(areas_m2, axis=0)
    assert after <= 1.01 * before


def test_nothing_is_put_where_the_ground_was_seen_but_a_wall_may_border_it():
    ground = np.random.default_rng(0).uniform((0, 0, 0), (10, 10, 0), (600, 3))
    wall, over = (np.column_stack([np.full(50, x), np.linspace(2, 8, 50), np.full(50, 3)]) for x in (0.0, 4.0))
    assert np.array_equal(clear_of(np.vstack([wall, over]), ground), wall)
    assert np.array_equal(clear_of(over, ground[:0]), over)


def test_generated_points_that_spoil_a_roof_from_the_air_are_left_out():
    xyz, classes = scan({"house": (0, 0, 14, 10)})
    plain = lone_building(xyz[classes == 6])
    box = np.random.default_rng(0).uniform((3, 2, 0), (8, 4, 0), (400, 3)) + np.append(ORIGIN[:2], xyz[:, 2].max())
    result = reconstruct(replace(plain, generated=box), Settings())
    assert result.generated_count == 0
    assert result.attributes.rmse_m < 0.03


@pytest.mark.parametrize("points", [np.empty((0, 3)), np.ones((80, 3)), np.outer(np.arange(80), (1, 0, 0))])
def test_a_cloud_with_no_shape_is_no_error(points):
    assert np.isfinite(roofwright.complete_cloud(points)).all()


def test_real_las_files_of_every_version_keep_their_points(real_data, tmp_path):
    for source in sorted(path for path in (real_data / "formats").glob("*.la[sz]") if path.stat().st_size < 200_000):
        try:
            points, units_m = read_with_units(source)
        except RoofwrightError:
            continue
        write_completed(
            target := tmp_path / completed_name(source), source, points / units_m, points[[0, -1]] / units_m
        )
        assert np.array_equal(read_roof(target).points, points), source.name
        np.testing.assert_allclose(read_roof(target).generated, points[[0, -1]], rtol=1e-12)
        assert list(laspy.read(target).synthetic[-2:]) == [1, 1]


@pytest.mark.parametrize("name", ["a.laz", "a.ply", "a.xyz"])
def test_a_city_drops_the_generated_points_of_a_completed_file_and_says_so(tmp_path, name):
    seen, hidden = (each + ORIGIN for each in cut(200))
    write_las(source := tmp_path / "source.laz", seen, np.full(len(seen), 6, np.uint8))
    write_completed(tmp_path / name, source, seen, hidden)
    metres, count = Reference(None, 1.0, 1.0), Count()
    assert sum(map(len, Reading(str(tmp_path / name), metres, metres).clouds(count))) == len(seen)
    assert (count.source_count, count.dropped_count) == (len(seen) + len(hidden), len(hidden))
    assert "marked as generated" in count.warning


@pytest.mark.parametrize("flags", [(1, 1, 1, 1), (1, 0, 0, 0)], ids=["image matching", "filled-in ground"])
def test_a_publishers_synthetic_points_are_measured_however_often_they_are_completed(tmp_path, flags):
    points = ORIGIN + np.arange(12.0).reshape(4, 3)
    write_las(path := tmp_path / "a.las", points, np.array([2, 6, 6, 6], np.uint8), synthetic=np.array(flags))
    for count in range(3):
        roof = read_roof(path)
        assert (len(roof.ground), len(roof.points), len(roof.generated)) == (1, 3, count)
        write_completed(path, path, roof.points, points[: count + 1])


def test_the_command_flags_what_it_adds_and_keeps_what_was_measured(tmp_path, capsys):
    seen, out = cut()[0] + ORIGIN, tmp_path / "out"
    np.savetxt(tmp_path / "text.txt", seen)
    header = f"ply\nformat ascii 1.0\nelement vertex {len(seen)}\n" + "".join(f"property double {a}\n" for a in "xyz")
    np.savetxt(tmp_path / "mesh.ply", seen, header=f"{header}end_header", comments="")
    classes = np.r_[2, np.full(len(seen), 6)].astype(np.uint8)
    write_las(tmp_path / "feet.laz", np.vstack([ORIGIN, seen]) / 0.3048, classes, "EPSG:2994", intensity=classes * 9)
    (tmp_path / "broken.xyz").write_text("1 2\n")
    assert main(["complete", str(tmp_path), "--out", str(tmp_path)]) == REFUSED
    assert main(["complete", str(tmp_path), "--out", str(out), "--device", "cpu"]) == PARTLY_FAILED
    assert "broken.xyz" in capsys.readouterr().err

    text = np.loadtxt(out / "text.xyz")
    assert np.array_equal(text[text[:, 3] == 0, :3], seen)
    for name in ("text.xyz", "mesh.ply"):
        assert np.array_equal(roofwright.read_roof_cloud(out / name), seen)
        np.testing.assert_allclose(read_roof(out / name).generated, text[len(seen) :, :3], rtol=0, atol=1e-5)
    before, after = laspy.read(tmp_path / "feet.laz"), laspy.read(out / "feet.laz")
    added = np.array(after.synthetic, bool)
    assert np.array_equal(after.points.array[~added], before.points.array)
    assert after.header.parse_crs() == before.header.parse_crs()
    assert np.median(distances(HOUSE, after.xyz[added] * 0.3048 - ORIGIN)) < 0.3
    assert main(["wireframe", str(out), "--out", str(tmp_path / "wires"), "--method", "polyfit"]) == DONE
