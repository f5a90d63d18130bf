"""The page in Chromium, for a station that has no devices and has sent no messages yet."""

import pytest
from playwright.sync_api import expect

from sodarcal_station.dashboard import routes
from tests.dashboard.browser import chromium, log_in
from tests.dashboard.conftest import PASSWORD

pytestmark = pytest.mark.slow


@pytest.fixture
def page(monkeypatch):
    monkeypatch.setattr(routes, "STUCK_S", 600)  # no service renews the view
    with chromium() as browser:
        yield browser.new_page()


def test_a_read_only_page_says_how_to_enable_commands(page, build_site):
    page.goto(f"http://127.0.0.1:{build_site().port}/")
    expect(page.get_by_text("set SODARCAL_DASHBOARD_PASSWORD")).to_be_visible()
    expect(page.get_by_role("button", name="Stop")).to_be_disabled()
    expect(page.locator("#history")).to_have_text("No period has come yet")
    expect(page.locator("#contact")).to_contain_text("Live")


def test_an_exposed_page_asks_for_the_password_and_says_when_no_reply_comes(page, build_site):
    site = build_site(password=PASSWORD, names=["t1.example"])
    page.goto(f"http://127.0.0.1:{site.port}/")
    log_in(page, "a guess")
    expect(page.locator("#login-error")).to_have_text("That is not the password.")
    expect(page.get_by_role("main")).to_be_hidden()
    log_in(page, PASSWORD)
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#notice")).to_contain_text("Stop got no reply", timeout=20_000)
    assert [packet.topic for packet in site.sent] == ["command/stop"]
    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_role("main")).to_be_hidden()
