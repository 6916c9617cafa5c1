"""Opens a page in headless Chromium and says what a reader's browser would do with it."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

# A chart counts when it takes up room and has content: an image that decoded, or an SVG with shapes.
_DRAWN_CHARTS = """() => [...document.querySelectorAll('figure > img, figure > svg')]
    .filter(chart => chart.getBoundingClientRect().width > 50 && chart.getBoundingClientRect().height > 50)
    .filter(chart => chart.tagName === 'IMG' ? chart.naturalWidth > 0
        : [...chart.querySelectorAll('.data')].some(shape => shape.getBBox().width + shape.getBBox().height > 0))
    .map(chart => chart.getAttribute('alt') ?? chart.getAttribute('aria-label'))"""


@dataclass(frozen=True)
class Page:
    errors: list[str]
    """Console errors, uncaught exceptions and dialogs."""
    requests: list[str]
    """Every address asked for, but the file itself and `data:`."""
    charts: list[str]
    """The titles of the charts that were drawn."""
    text: str
    scripts: int


def inspect_page(path, screenshot=None):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH: apt-get install chromium")
    from playwright.sync_api import sync_playwright

    address, errors, requests = Path(path).resolve().as_uri(), [], []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(viewport={"width": 1040, "height": 900}, offline=True)
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("dialog", lambda dialog: (errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address, timeout=120_000)
        if screenshot:
            page.screenshot(path=screenshot, full_page=True, timeout=120_000)
        return Page(
            errors=errors,
            requests=[url for url in requests if url != address and not url.startswith("data:")],
            charts=page.evaluate(_DRAWN_CHARTS),
            text=page.inner_text("body"),
            scripts=page.locator("script").count(),
        )
