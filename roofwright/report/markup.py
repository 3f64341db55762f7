"""HTML in which all text is escaped, unless it was made here."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Sequence

from PIL import Image

from roofwright.geometry.render import png_bytes


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """An attribute such as `class_` or `text_anchor` is written `class` or `text-anchor`."""
    pairs = (f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"' for key, value in attributes.items())
    content = "".join(each if isinstance(each, Markup) else html.escape(str(each)) for each in children)
    return Markup(f"<{name}{''.join(pairs)}>" + ("" if name == "img" else f"{content}</{name}>"))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """Numbers go to the right, and reals get two decimals."""
    listed = list(rows)
    numeric = [any(isinstance(row[column], int | float) for row in listed) for column in range(len(headings))]
    styles = [{"class_": "number"} if each else {} for each in numeric]

    def line(cell: str, values: Sequence[object]) -> Markup:
        return tag("tr", *(tag(cell, shown(value), **style) for value, style in zip(values, styles, strict=True)))

    return tag("div", tag("table", line("th", headings), *(line("td", row) for row in listed)), class_="scrolls")


def shown(value: object) -> object:
    if isinstance(value, int | float):
        return f"{value:,.2f}" if isinstance(value, float) else f"{value:,}"
    return "" if value is None else value


def with_code(text: str) -> Markup:
    """What stands between backticks is set as code."""
    return tag("span", *(tag("code", part) if number % 2 else part for number, part in enumerate(text.split("`"))))


def swatch(colour: str, label: str) -> Markup:
    return tag("span", tag("i", style=f"background:{colour}"), label, class_="swatch")


def data_address(image: Image.Image) -> str:
    return f"data:image/png;base64,{base64.b64encode(png_bytes(image)).decode()}"
