"""A real Chromium, and a simulated station for it to look at."""

import re
from contextlib import closing, contextmanager
from types import SimpleNamespace

from playwright.sync_api import sync_playwright

from tests.live.servers import SODARCAL, program, running
from tests.waiting import wait_for

OFFLINE = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
OFFLINE += ["--disable-background-networking", "--disable-component-update"]
SIZES = """["navigation", "resource"].flatMap((kind) => performance.getEntriesByType(kind))
    .map((entry) => [entry.name, entry.transferSize])"""
PRINTED = re.compile(
    r"broker +\S+:(?P<broker>\d+)\n.* dashboard +(?P<url>\S+)\n.* password +(?P<password>.+)\n"
)


@contextmanager
def chromium():
    path = program("chromium", "chromium")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=path, args=OFFLINE)) as browser,
    ):
        yield browser


@contextmanager
def simulation(folder, *options):
    """Yields what `sodarcal simulate` printed, once the page is served."""
    log = folder / "simulate.log"
    with running([*SODARCAL, "simulate", "--out", folder / "sim", *options], log) as process:
        wait_for(lambda: re.search("dashboard +online", log.read_text()), what=log.read_text)
        yield SimpleNamespace(process=process, **PRINTED.search(log.read_text()).groupdict())


def log_in(page, password):
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def calibrate(page, cycles, target_deg):
    """From its open dialog."""
    page.get_by_label("Cycles, at most").fill(str(cycles))
    page.get_by_label("Target").fill(str(target_deg))
    page.get_by_role("button", name="Start calibration").click()
