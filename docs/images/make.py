"""Takes the manual's pictures, of a simulated station: `python -m docs.images.make`.

It needs chromium, and takes three minutes. The type is the computer's own `system-ui` font.
"""

import io
import os
import tempfile
from pathlib import Path

from PIL import Image

from tests.dashboard.browser import calibrate, chromium, log_in, simulation

LEVEL_MS = 40_000
"""Of real wind before each calibration, for the plots."""


def save(page, name, width, last):
    """The top of the page, down to the end of the element `last`."""
    page.set_viewport_size({"width": width, "height": 800})
    page.evaluate("scrollTo(0, 0)")
    page.wait_for_timeout(300)  # for the plots to take their new size
    box = page.locator(last).first.bounding_box()
    clip = {"x": 0, "y": 0, "width": width, "height": box["y"] + box["height"] + 10}
    picture = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip))).convert("RGB")
    few_colours = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    few_colours.save(Path(__file__).with_name(name), optimize=True)


def main():
    os.environ.pop("SODARCAL_DASHBOARD_PASSWORD", None)
    with (
        tempfile.TemporaryDirectory() as folder,
        simulation(Path(folder), "--period", "2") as station,
        chromium() as browser,
    ):
        page = browser.new_context(device_scale_factor=1.5).new_page()
        page.set_default_timeout(180_000)
        page.goto(station.url)
        page.wait_for_timeout(LEVEL_MS)
        page.get_by_role("button", name="Calibrate…").click()
        log_in(page, station.password)
        calibrate(page, cycles=6, target_deg=0.2)
        certificate = page.get_by_role("link", name="Open").get_attribute("href")
        page.wait_for_timeout(LEVEL_MS)
        page.get_by_role("button", name="Calibrate…").click()
        calibrate(page, cycles=9, target_deg=0.15)
        page.locator("#procedure-facts", has_text="10 of 72").wait_for()
        page.locator("#procedure-facts", has_text="Holding").wait_for()
        page.route("**/api/state", lambda _: None)  # the page holds still for both pictures
        page.wait_for_timeout(700)
        save(page, "dashboard.png", 1280, last=".history")
        save(page, "dashboard-phone.png", 390, last=".procedure")
        page.goto(station.url + certificate)
        save(page, "certificate.png", 860, last="figure")


if __name__ == "__main__":
    main()
