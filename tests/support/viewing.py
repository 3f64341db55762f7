"""Reading the viewer's page."""


def settle(page):
    page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
    page.wait_for_selector("body[aria-busy=false]")


def picture(page):
    """The canvas alone, once all is drawn."""
    settle(page)
    covers, fade = (
        page.locator("body > :not(canvas)"),
        "(all, opacity) => all.map((each) => each.style.opacity = opacity)",
    )
    covers.evaluate_all(fade, 0)
    png = page.screenshot()
    covers.evaluate_all(fade, 1)
    return png


def legend(page):
    return [text.split("\n") for text in page.locator("#legend li").all_inner_texts()]


def attributes(page):
    return dict(
        page.locator("#attributes tr").evaluate_all("(rows) => rows.map((r) => [...r.cells].map((c) => c.textContent))")
    )


def listed(page):
    return page.locator("#found button span:first-child")
