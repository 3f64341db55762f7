"""The settings of `make docs`. The pages stay plain Markdown, so the README's last table gives the menu."""

import re
import shutil
from pathlib import Path

project = html_title = "Roofwright"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "models/README.md", "models/*/README.md"]
exclude_patterns = [".*", "site"]
smartquotes = False
myst_heading_anchors = 4
html_theme = "furo"
html_copy_source = html_show_copyright = html_use_index = False
html_show_search_summary = False  # a page that is opened from a folder may not fetch another


def menu(caption, entries):
    return "\n".join(["\n```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *entries, "```\n"])


def add_menus(app, name, source):
    if name == root_doc:
        for caption, cell in re.findall(r"^\| (.+?) \| (\[.+) \|$", source[0], re.MULTILINE):
            source[0] += menu(caption, [f"{title} <{page}>" for title, page in re.findall(r"\[(.+?)\]\((.+?)\)", cell)])
        source[0] += menu("Model cards", ["models/**README"])


def add_index(app, error):
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_menus)
    app.connect("build-finished", add_index)
