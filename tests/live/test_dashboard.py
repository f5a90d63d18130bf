"""The dashboard in a real Chromium, on the virtual station.

The station's clock stands still while the test looks at the page, so no state can pass unseen.
"""

import json
import re
from contextlib import closing
from pathlib import Path
from queue import Queue

import pytest
from playwright.sync_api import expect

from sodarcal.contract.topics import SERVICES, Packet
from sodarcal.runtime.mqtt import MqttLink
from sodarcal_station.dashboard import routes
from tests.dashboard.browser import SIZES, calibrate, chromium, log_in
from tests.live.servers import reserve_port
from tests.station import virtual
from tests.waiting import TIMEOUT_S

HOSTILE = "<img src=x onerror=alert(1)> <b>bold</b>"
PASSWORD = "twelve fruits"


@pytest.fixture
def station(tmp_path, monkeypatch):
    # The page sets a command's deadline by the real clock, so the virtual one must be behind it.
    monkeypatch.setattr(virtual, "BEGINNING", virtual.BEGINNING.replace(year=2020))
    monkeypatch.setattr(routes, "STUCK_S", 600)  # the view is not renewed while the clock stands
    dashboard = {"enabled": True, "port": reserve_port(), "password": PASSWORD}
    settings = {"dashboard": dashboard, "mqtt.port": reserve_port()}
    with closing(virtual.VirtualStation(tmp_path, SERVICES, settings, strides=True)) as station:
        yield station


@pytest.fixture
def commands(monkeypatch):
    """The packets that the page has sent to the broker."""
    sent = Queue()
    monkeypatch.setattr(MqttLink, "send", lambda _, packet: sent.put(packet))
    return sent


@pytest.fixture
def page():
    expect.set_options(timeout=1000 * TIMEOUT_S)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.set_default_timeout(1000 * TIMEOUT_S)
        yield page
    expect.set_options(timeout=None)


def test_a_calibration_from_the_page_ends_in_a_downloaded_certificate(commands, station, page):
    def deliver(name):
        packet = commands.get(timeout=TIMEOUT_S)
        assert packet.topic == f"command/{name}"
        station.send(packet)
        station.run(1)
        return json.loads(packet.payload)

    errors, url = [], station.config.dashboard.url
    station.run_periods(1)
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(url)
    expect(page.locator("#well")).to_contain_text("All is well")
    expect(page.locator("#history svg")).to_be_visible()
    sizes = page.evaluate(SIZES)
    assert all(name.startswith(url) for name, _ in sizes)
    assert 10_000 < sum(size for _, size in sizes) < 300_000

    page.get_by_role("button", name="Calibrate…").click()
    log_in(page, PASSWORD)
    expect(page.locator("#ask-calibrate")).to_contain_text("The platform will move")
    calibrate(page, cycles=3, target_deg=0.2)
    command = deliver("calibrate")  # the first: none was sent before the confirmation
    assert (command["cycles"], command["target_sigma_deg"]) == (3, 0.2)
    assert "angles_deg" not in command
    expect(page.locator("#replies")).to_contain_text("Calibrate accepted")

    station.run_until(lambda: station.messages("live/progress")[-1]["step"] == 3)
    station.run(5)
    expect(page.locator("#steps .done").first).to_be_visible()
    expect(page.locator("#history .tilt")).to_be_visible()
    expect(page.locator("#profile-note")).to_contain_text("not the real wind")
    expect(page.locator("#estimate svg")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    event = {"time": "2999-01-01T00:00:00Z", "level": "error", "code": "x", "text": HOSTILE}
    status = station.messages("status/slm")[-1] | {"problems": {"x": HOSTILE}}
    for topic, message in {"record/event": event, "status/slm": status}.items():
        station.send(Packet(topic, json.dumps(message).encode()))
    station.run(1)
    expect(page.locator("#events")).to_contain_text(HOSTILE)
    expect(page.locator("#well")).to_contain_text(HOSTILE)
    expect(page.locator("main :is(img, b)")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    assert station.outcome(command["id"])["state"] == "done"
    station.run(2)
    result = station.messages("result/calibration")[-1]
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    assert download.value.path().read_bytes() == Path(result["certificate"]).read_bytes()
    expect(page.locator("#found")).to_contain_text(f"{result['zenith_deg']:.2f}°")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert ",tilted," in download.value.path().read_text()

    page.get_by_role("button", name="Move…").click()
    page.get_by_role("button", name="Stop").click()  # over the open dialog
    deliver("stop")
    expect(page.locator("#notice")).to_contain_text("Stop done")
    assert commands.empty()

    station.kill("dashboard")
    since = re.compile(r"No contact with the station since [\d-]+ [\d:]+ UTC")
    expect(page.locator("#lost")).to_contain_text(since)
    expect(page.locator("#found")).to_have_css("filter", "grayscale(1)")
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#notice")).to_contain_text("may not have reached it")
    assert not errors
