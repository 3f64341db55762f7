import re
from pathlib import Path

import pytest

from roofwright.cli import build_parser, main
from roofwright.cli.city_options import recipe_from
from roofwright.cli.settings_file import with_settings
from roofwright.errors import RoofwrightError
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, FOOT_M, XYZ

DOCS = Path(__file__).parents[2] / "docs"
# For each flag of `run`: its words on the command line, and the same in TOML.
MIRROR = {
    "out": ("city", "'city'"),
    "crs": ("EPSG:2263", "'EPSG:2263'"),
    "units": ("us-ft,m", "['us-ft', 'm']"),
    "target-crs": ("32618", "32618"),
    "building-classes": ("6,26", "[6, 26]"),
    "ground-classes": ("8", "8"),
    "segmentation-model": ("shipped", "'shipped'"),
    "terrain": ("maps/dtm.tif", "'maps/dtm.tif'"),
    "pdal-pipeline": ("p.json", "'p.json'"),
    "footprints": ("maps/f.gpkg", "'maps/f.gpkg'"),
    "layer": ("pand", "'pand'"),
    "id-column": ("007", "'007'"),
    "footprints-encoding": ("cp1250", "'cp1250'"),
    "footprints-shift": ("-1.5,2", "[-1.5, 2]"),
    "method": ("planes", "'planes'"),
    "device": ("auto", "'auto'"),
    "lod": ("1.2,2.2", "[1.2, '2.2']"),
    "detail": ("0", "0"),
    "workers": ("3", "3"),
    "scheduler": ("tcp://127.0.0.1:8786", "'tcp://127.0.0.1:8786'"),
}


def parsed(*words):
    return with_settings(build_parser().parse_args(list(map(str, words))))


def settings(folder, text, encoding="utf-8"):
    (folder / "city.toml").write_text(text, encoding=encoding)
    return folder / "city.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_means_what_the_flags_mean_with_paths_from_its_own_folder(tmp_path, monkeypatch, encoding):
    lines = ["inputs = ['tuilés', 's3://survey/more']", *(f"{key} = {value}" for key, (_, value) in MIRROR.items())]
    from_file = parsed("run", "--settings", settings(tmp_path, "\r\n".join(lines), encoding))
    monkeypatch.chdir(tmp_path)
    from_flags = parsed("run", "tuilés", "s3://survey/more", *(f"--{key}={word}" for key, (word, _) in MIRROR.items()))
    assert recipe_from(from_file) == recipe_from(from_flags)
    assert recipe_from(from_file).inputs == (str(tmp_path / "tuilés"), "s3://survey/more")
    assert (from_file.out, from_file.workers, from_file.scheduler) == (tmp_path / "city", 3, from_flags.scheduler)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "tuilés"), ("cp1250", "Łódź"), ("cp1251", "Киев"), ("cp932", "表示"), ("gbk", "瓦片")],
)
def test_a_file_from_notepad_finds_its_folders(tmp_path, caplog, encoding, name):
    (tmp_path / "data" / name).mkdir(parents=True)
    path = settings(tmp_path, f"# {name}\r\nInputs = 'data\\{name}'\r\nout = '{name}2'\rmethod = 'Planes'", encoding)
    found = parsed("run", "--settings", path)
    assert (recipe_from(found).inputs, found.out) == ((str(tmp_path / "data" / name),), tmp_path / f"{name}2")
    assert (found.method, caplog.messages) == ("planes", [])


def test_a_code_page_that_no_path_confirms_is_a_guess_that_is_told(tmp_path, caplog):
    path = settings(tmp_path, "inputs\xa0=\xa0'a'\nout = 'Süd\xa01'", "cp1252")
    assert parsed("run", "--settings", path).out == tmp_path / "Süd\xa01"
    assert "assuming Windows-1252" in caplog.text


def test_flags_win_and_the_same_file_serves_ui(tmp_path):
    path = settings(tmp_path, "inputs = 'a'\nout = 'b'\ndetail = 1\nignore_classes = true\nmethod = 'planes'")
    recipe = recipe_from(parsed("run", tmp_path / "c", "--detail", "0", "--settings", path))
    assert (recipe.inputs, recipe.settings.detail, recipe.ignore_classes) == ((str(tmp_path / "c"),), 0, True)
    assert recipe_from(parsed("ui", "b", "--settings", path)) == recipe_from(parsed("run", "--settings", path))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("footprint = 'f.gpkg'", "'footprint' is no setting. The nearest is 'footprints'"),
        ("ID-Colum = 'id'", "The nearest is 'id_column'"),
        ("[run]\ndetail = 1", "under no [table]"),
        ("detail = 1.5", "detail: A detail of 1.5 is out of range: choose a value from 0 to 1. The nearest is 1."),
        ("detail = nan", "is no number"),
        ("detail = true", "not what it takes"),
        ("workers = 0", "The nearest is 1"),
        ("workers = 3.7", "The nearest is 4"),
        ("method = 'plane'", "The nearest is 'planes'"),
        ("lod = [2.1]", "The nearest is 2.2"),
        ("units = 'us-feet'", "The nearest is us-ft"),
        ("building_classes = [6, 300]", "The nearest is 255"),
        ("footprints_encoding = 'cp125O'", "The nearest is cp125"),
        ("footprints_shift = 1", "east and north"),
        ("ignore_classes = 'no'", "neither true nor false"),
        ("crs = ['EPSG:7415', 'EPSG:2154']", "one value"),
        ("id-column = 'a'\nid_column = 'b'", "twice"),
        ('footprints = "D:\\tiles\\f.gpkg"', "single quotes"),
        ("footprints = ''", "it is empty"),
        ("crs = EPSG:7415", "is not TOML"),
    ],
)
def test_a_wrong_setting_is_refused_with_the_nearest_right_one(tmp_path, tile, out, capsys, line, words):
    assert main(["run", str(tile), "--out", str(out), "--settings", str(settings(tmp_path, line))]) == 2
    message = capsys.readouterr().err
    assert "city.toml" in message
    assert words in message
    assert not out.exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--units", "yards"], "no unit"),
        (["--building-classes", "all", "--ground-classes", "2"], "in both"),
        (["--building-classes", "26", "--ignore-classes"], "uses no class"),
    ],
)
def test_flags_are_checked_alike(words, cause):
    with pytest.raises(RoofwrightError, match=cause):
        recipe_from(parsed("run", "a", "--out", "b", "--method", "planes", *words))


def test_what_is_required_must_be_in_one_place_or_the_other(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        parsed("run", "--settings", settings(tmp_path, "out = 'city'"))
    assert "required, here or in --settings: INPUT" in capsys.readouterr().err


def test_the_manual_has_every_flag_of_run_and_a_settings_file_that_works(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    flags = set(re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE))
    manual = (DOCS / "commands.md").read_text(encoding="utf-8")
    assert len(flags) > len(MIRROR)
    assert {flag for flag in flags if f"`{flag}" not in manual} == set()
    example = manual.split("```toml")[1].split("```")[0]
    assert recipe_from(parsed("run", "--settings", settings(tmp_path, example))).settings.lods == ("1.2", "2.2")


def test_an_untidy_delivery_runs_from_a_settings_file_with_words_and_no_traceback(tmp_path):
    tiles = town.write_tiles(tmp_path / "tiles", (XYZ, CLASSES), 20, None, (FOOT_M,) * 3)
    (tiles / "t2.laz").write_bytes((tiles / "t2.laz").read_bytes()[:-500])
    town.write_las(tiles / "t0.laz", XYZ[(XYZ[:, 0] < 85_020) & (CLASSES == 6)] / FOOT_M, [6] * 384, None)
    town.write_las(tiles / "t1.laz", XYZ[(abs(XYZ[:, 0] - 85_030) < 10) & (CLASSES == 6)] / FOOT_M, [6] * 384, None)
    path = settings(tmp_path, "inputs = ['tiles']\nout = 'city'\nunits = 'ft'\nworkers = 1\nmethod = 'planes'")
    done = hamlet.roofwright("run", "--settings", path)
    assert done.returncode == 1
    assert "t2.laz is cut short" in done.stderr
    assert "warning: The tiles hold no ground" in done.stderr
    assert "Traceback" not in done.stderr
    assert town.query(tmp_path / "city", "SELECT list(round(ridge_z, 1)) FROM buildings") == [([10, 10],)]
