"""Debian's Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

DESKTOP = {"width": 1280, "height": 800}
PHONE = {"width": 360, "height": 740}

expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    # The shell has the same engine, without a browser's own pages to start and draw.
    names = ("chromium-headless-shell", "chromium", "chromium-browser")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        raise RuntimeError("Chromium is missing; run: apt-get install chromium-headless-shell")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield browser
        browser.close()


def drawn(scope, name="readings"):
    """The points of a named trace in the first plot within `scope`, as Plotly holds them."""
    plot = scope.locator(".plot:has(.scatterlayer)").first
    return plot.evaluate("(plot, name) => plot.data.find((trace) => trace.name === name)", name)


def fits_the_width(page):
    return page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
