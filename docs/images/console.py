"""Retake console.png from the real console: `python -m docs.images.console`."""

import io
from pathlib import Path

from PIL import Image

from streamcp.simulation import Simulation
from tests.support.browser import chromium
from tests.support.console import Worker

STREAM = "boiler-1/steam-pressure"


def main() -> None:
    plant = Simulation(44)
    third_stair = [change.index for change in plant.changes(0, 1200) if change.stream == STREAM][2]
    with Worker().serving() as worker, chromium() as browser:
        worker.feed(plant.readings(0, third_stair + 14))
        page = browser.new_page(viewport={"width": 1440, "height": 780}, device_scale_factor=1.5)
        page.goto(f"{worker.url}/#stream={STREAM}")
        page.locator(".flags .glyph").first.wait_for()
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    small = picture.quantize(
        method=Image.Quantize.MAXCOVERAGE, kmeans=100, dither=Image.Dither.NONE
    )
    small.save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
