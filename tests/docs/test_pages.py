"""What can be checked in the manual without running its examples."""

import re
import shlex

import pytest

from roofwright.cli import COMMANDS, build_parser, main
from roofwright.segment.flags import FLAGS
from tests.support.manual import PAGES, ROOT, blocks, commands, text_of

MOST_WORDS = 28_000
CARDS = [str(path.relative_to(ROOT)) for path in ROOT.glob("models/**/README.md")]
OPTION = r"(?<![\w-])--[a-z][a-z-]+"


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page))


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def options_of(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    return set(re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE))


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES + CARDS:
        for path, anchor in links(page):
            target = (ROOT / page).parent / path if path else ROOT / page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page}: {path}#{anchor}")
    assert broken == []


def test_the_readme_leads_to_every_page():
    assert set(PAGES) - {path for path, _ in links("README.md")} == {"README.md"}


def test_every_picture_is_shown():
    shown = {path.rpartition("/")[2] for page in PAGES for path, _ in links(page)}
    assert {path.name for path in ROOT.glob("docs/pictures/*")} - shown == set()


def test_the_manual_stays_short():
    assert sum(len(text_of(page).split()) for page in PAGES if page != "CONTRIBUTING.md") < MOST_WORDS


def test_no_example_escapes_the_tests_by_its_language():
    assert {language for page in PAGES for language, _ in blocks(page)} <= {
        *("sh", "python", "sql", "toml"),  # which are run
        *("text", "json", "yaml"),
    }


def test_even_the_commands_that_are_not_run_have_valid_arguments():
    lines = [line for page in PAGES for language, code in blocks(page) if language == "sh" for line in commands(code)]
    typed = [
        found[1] for line in lines if (found := re.search(r"(?:^| )roofwright (?!sql --list)(.*?)( > [\w.]+)?$", line))
    ]
    parser = build_parser()
    assert len([parser.parse_args(shlex.split(arguments)) for arguments in typed]) > len(COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_and_its_options_are_documented_and_its_synopses_invent_none(command, capsys):
    options, manual = options_of(command, capsys), "".join(map(text_of, PAGES))
    assert f"- [`{command}`]" in text_of("docs/commands.md")
    assert options <= set(re.findall(OPTION, manual))
    for synopsis in (code for page in PAGES for language, code in blocks(page) if language == "text"):
        if synopsis.startswith(f"roofwright {command} "):
            assert set(re.findall(OPTION, synopsis)) <= options


def test_each_flag_is_given_in_the_code_s_words_and_has_a_picture():
    sections = re.findall(
        r"^## (\w+)\n\n(.*)\n(.*)\n\n!\[.+\]\(pictures/flag-\1\.webp\)", text_of("docs/flags.md"), re.M
    )
    assert sections == [(name, *flag) for name, flag in FLAGS.items()]
