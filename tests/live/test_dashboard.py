"""An operator with a real browser, at a simulated station."""

import re
import signal
from pathlib import Path

from playwright.sync_api import expect

from tests.dashboard.browser import SIZES, calibrate, chromium, log_in, simulation
from tests.live.servers import Operator
from tests.waiting import wait_for

HOSTILE = "<img src=x onerror=alert(1)> <b>bold</b>"
SOON = {"timeout": 30_000}


def test_a_calibration_from_the_page_ends_in_a_downloaded_certificate(tmp_path, monkeypatch):
    monkeypatch.delenv("SODARCAL_DASHBOARD_PASSWORD", raising=False)
    with (
        chromium() as browser,
        simulation(tmp_path, "--period", "2") as station,
        Operator(int(station.broker), "trailer-1") as operator,
    ):
        page, errors = browser.new_page(viewport={"width": 360, "height": 740}), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(station.url)
        expect(page.locator("#well")).to_contain_text("All is well", **SOON)
        expect(page.locator("#history svg")).to_be_visible(**SOON)
        sizes = page.evaluate(SIZES)
        assert all(name.startswith(station.url) for name, _ in sizes)
        assert 10_000 < sum(size for _, size in sizes) < 300_000

        page.get_by_role("button", name="Calibrate…").click()
        log_in(page, station.password)
        expect(page.locator("#ask-calibrate")).to_contain_text("The platform will move")
        assert not operator.messages("command/calibrate")
        calibrate(page, cycles=3, target_deg=0.2)
        expect(page.locator("#replies")).to_contain_text("Calibrate accepted")
        assert "angles_deg" not in operator.newest("command/calibrate")
        expect(page.locator("#steps .done").first).to_be_visible(**SOON)
        expect(page.locator("#history .tilt")).to_be_visible(**SOON)
        expect(page.locator("#profile-note")).to_contain_text("not the real wind")

        event = {"time": "2999-01-01T00:00:00Z", "level": "error", "code": "x", "text": HOSTILE}
        operator.publish("record/event", event)
        status = operator.newest("status/slm") | {"problems": {"x": HOSTILE}}
        operator.publish("status/slm", status)
        expect(page.locator("#events")).to_contain_text(HOSTILE)
        expect(page.locator("#well")).to_contain_text(HOSTILE)
        expect(page.locator("main :is(img, b)")).to_have_count(0)

        expect(page.locator("#estimate svg")).to_be_visible(**SOON)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        with page.expect_download(timeout=120_000) as download:
            page.get_by_role("link", name="Download").click(timeout=120_000)
        result = operator.newest("result/calibration")
        assert download.value.path().read_bytes() == Path(result["certificate"]).read_bytes()
        expect(page.locator("#found")).to_contain_text(f"{result['zenith_deg']:.2f}°")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        assert ",tilted," in download.value.path().read_text()

        page.get_by_role("button", name="Move…").click()
        page.get_by_role("button", name="Stop").click()  # over the open dialog
        expect(page.locator("#notice")).to_contain_text("Stop done")
        assert len(operator.messages("command/stop")) == 1

        station.process.send_signal(signal.SIGINT)
        since = re.compile(r"No contact with the station since [\d-]+ [\d:]+ UTC")
        expect(page.locator("#lost")).to_contain_text(since, **SOON)
        expect(page.locator("#found")).to_have_css("filter", "grayscale(1)")
        page.get_by_role("button", name="Stop").click()
        expect(page.locator("#notice")).to_contain_text("may not have reached it")
        assert not errors
        wait_for(lambda: station.process.poll() == 0)
    files = [path for path in (tmp_path / "sim").rglob("*") if path.is_file()]
    assert not any(station.password.encode() in path.read_bytes() for path in files)
