"""What can be checked in the manual without running its examples."""

import re

import pytest

from roofwright.cli import COMMANDS, main
from roofwright.segment.flags import FLAGS
from tests.support.manual import PAGES, ROOT, blocks, text_of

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
