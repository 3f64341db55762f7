"""Each test edits a copy of the real source, and sees which stages get a new version."""

import shutil
import subprocess
import sys

import pytest

from roofwright.engine.code_version import Source
from roofwright.paths import PACKAGE, WORKSPACE
from roofwright.reconstruct.methods import METHODS
from roofwright.stages.alignment import ALIGNMENT
from roofwright.stages.database import DATABASE
from roofwright.stages.exports import EXPORTS
from roofwright.stages.footprints import FOOTPRINTS
from roofwright.stages.report import REPORT
from roofwright.stages.state import TILE_STAGES

STAGES = (*TILE_STAGES, FOOTPRINTS, ALIGNMENT, DATABASE, EXPORTS, REPORT)
ON_IMPORT = "\nprint('changed')\n"


def versions(root):
    source = Source(root / "roofwright", root)
    return {stage.name: source.version(f"{type(stage).__module__}.{type(stage).__name__}") for stage in STAGES}


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    root = tmp_path_factory.mktemp("source")
    shutil.copytree(PACKAGE, root / "roofwright", ignore=shutil.ignore_patterns("*.pyc", "*.nb?", "*.laz"))
    shutil.copytree(WORKSPACE / "sql", root / "sql")
    return root, versions(root)


@pytest.fixture
def stale_after(copy):
    root, before = copy

    def edit(pattern, change):
        originals = {path: path.read_text(encoding="utf-8") for path in root.glob(pattern)}
        assert any(change(text) != text for text in originals.values())
        try:
            for path, text in originals.items():
                path.write_text(change(text), encoding="utf-8")
            return {name for name, version in versions(root).items() if version != before[name]}
        finally:
            for path, text in originals.items():
                path.write_text(text, encoding="utf-8")

    return edit


def test_the_version_is_the_same_wherever_the_source_lies(copy):
    assert copy[1] == {stage.name: stage.code for stage in STAGES}


@pytest.mark.parametrize(
    ("pattern", "stale", "fresh"),
    [
        ("reconstruct/planes/labelling.py", {"solids"}, {"points", "classes", "buildings", "exports"}),
        ("reconstruct/polyfit/ransac.py", {"solids"}, {"points", "classes", "buildings", "exports"}),
        ("segment/party_walls.py", {"buildings"}, {"points", "wireframes", "solids"}),
        ("io/las.py", {"points"}, {"buildings", "solids"}),
        ("nets/pbwr/decode.py", {"wireframes"}, {"points", "buildings"}),
        ("nets/completion/refine.py", {"completions"}, {"points", "buildings"}),
    ],
)
def test_a_change_reaches_the_stages_that_use_the_module(stale_after, pattern, stale, fresh):
    found = stale_after(f"roofwright/{pattern}", lambda text: text + ON_IMPORT)
    assert stale <= found
    assert not fresh & found


@pytest.mark.parametrize("folder", sorted({method.folder for method in METHODS.values()}))
def test_the_solids_follow_every_method_although_it_is_imported_by_name(stale_after, folder):
    def change(text):
        return text.replace("def reconstruct(", "@changed\ndef reconstruct(")

    found = stale_after(f"roofwright/reconstruct/{folder}/method.py", change)
    assert "solids" in found
    assert not found & {"points", "classes", "buildings"}


def test_a_change_in_one_stage_leaves_the_later_ones_to_its_output(stale_after):
    def rename(text):
        return text.replace("def cut_tile(", "def cut_one_tile(").replace("(cut_tile,", "(cut_one_tile,")

    assert stale_after("roofwright/stages/buildings.py", rename) == {"buildings"}


@pytest.mark.parametrize(
    ("pattern", "addition", "stale"),
    [
        ("sql/views/tiles.sql", "SELECT 1;", {"database"}),
        ("sql/views/tiles.sql", "\n-- A comment.\n", set()),
        ("roofwright/report/style.css", "p { color: red }", {"report"}),
        ("roofwright/cli/*.py", ON_IMPORT, set()),
        ("roofwright/engine/*.py", ON_IMPORT, set()),
        ("roofwright/viewer/server.py", ON_IMPORT, set()),
        ("roofwright/viewer/static/*.js", "let changed;", set()),
        ("roofwright/geometry/solid.py", "\ndef unused(): ...\n", set()),
    ],
)
def test_data_files_count_and_what_no_stage_uses_does_not(stale_after, pattern, addition, stale):
    assert stale_after(pattern, lambda text: text + addition) == stale


def test_comments_and_docstrings_mark_nothing_stale(stale_after):
    def reword(text):
        return "# A new comment.\n\n" + text.replace('."""\n', ', reworded."""  # and another\n')

    assert stale_after("roofwright/stages/*.py", reword) == set()


@pytest.mark.parametrize(
    "use",
    [
        "from roofwright.parts.a import f\ndef run(): return f()",
        "def run():\n    from roofwright.parts.a import f\n    return f()",
        "from .parts import a as b\ndef run(): return b.f().real",
        "import roofwright.parts.a\ndef run(): return roofwright.parts.a.f()",
        "from roofwright.parts import f\ndef run(): return f()",
        "try:\n    from roofwright.parts.a import f\nexcept ImportError:\n    pass\ndef run(): return f()",
        "def run(name): return import_module(f'{__package__}.parts.{name}').f()",
        "TABLE = {'a': 'roofwright.parts.a:f'}\ndef run(name): return load(TABLE[name])",
    ],
)
def test_every_way_to_import_is_followed(tmp_path, use):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/__init__.py").write_text("from roofwright.parts.a import f")
    (tmp_path / "user.py").write_text(use)
    found = set()
    for limit in (1, 2):
        (tmp_path / "parts/a.py").write_text(f"LIMIT = {limit}\ndef f(): return LIMIT")
        found.add(Source(tmp_path, tmp_path).version("roofwright.user.run"))
    assert len(found) == 2


def test_finding_the_versions_imports_no_geometry_and_no_network():
    code = "import sys; from roofwright.stages.state import TILE_STAGES as S; [s.code for s in S]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "torch"} & set(loaded)
