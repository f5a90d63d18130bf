import json
import re
import subprocess
import sys
from html import unescape
from pathlib import Path

import pytest

from sodarcal.contract.config import parse_config
from sodarcal.errors import InputError
from sodarcal.formats.logs import write_scan
from sodarcal.reports.certificate import render
from sodarcal.reports.provenance import ITEMS, site_record
from tests.beam_scan.virtual import simulated
from tests.cli.campaign import write_campaign

pytestmark = pytest.mark.slow

EXAMPLE = (Path(__file__).parents[2] / "deploy" / "station.toml").read_text()
FULL = re.sub(r"(?m)^# (?=\[|\w+ = )", "", re.search(r"(?s)\[site\].*?(?=\[sodar\])", EXAMPLE)[0])
HEAD = """
station = {name = "t1", site = "Tiree"}
sodar = {folder = ".", name = "No. 17", azimuth_deg = -10}
"""


def record(settings):
    return site_record(parse_config(HEAD + settings, Path("station.toml")))


def page_text(html):
    return " ".join(unescape(re.sub("<[^>]*>", " ", html)).split())


def section(settings):
    return render("site_record.html", site_record=record(settings))


def test_the_example_records_every_item_and_the_page_shows_each():
    assert record(FULL)["not_recorded"] == record(FULL)["remarks"] == []
    text = page_text(section(FULL))
    for expected in (
        "56.50000° N, 6.88000° W, 12 m above sea level",
        "slope 1.5°, facing 225°",
        "350° from true north, within 1°, by the sun",
        "Level within 0.2°",
        "80 m lattice, 150 m away, bearing 270°, 56.50000° N, 6.88244° W, 11 m",
        "Barn 40° 120 m 8 m 3.8° 10°",
        "beyond 800 m 180° to 300° 0.03 m",
        "to the east Audio record ambient.wav Rain gauge at the mast Nearby turbines none",
        "Personnel name, role",
    ):
        assert expected in text
    assert "not recorded" not in text


def test_without_a_configuration_every_item_is_listed_as_not_recorded():
    html = render("site_record.html", site_record=site_record(None))
    assert "<tr>" not in html
    assert f"not recorded: {', '.join(ITEMS.values())}." in page_text(html)


def test_zero_and_none_found_are_recorded_values():
    settings = "[site]\nlatitude_deg = 0\nlongitude_deg = 0\nslope_deg = 0\nobstacles = []"
    missing = set(record(settings)["not_recorded"])
    assert missing.isdisjoint({"coordinates", "slope", "aspect", "obstacles"})
    assert {"elevation", "level"} <= missing
    assert "0.00000° N, 0.00000° E Ground slope 0°" in page_text(section(settings))
    assert "Obstacles none" in page_text(section(settings))


def test_the_stations_own_gauge_counts_and_a_mast_needs_a_position():
    found = record("weather.rg15.port = 'tty'\nsite.mast.distance_m = 90")
    assert found["rain_gauge"] == "RG-15, logged by the station"
    assert "the mast's bearing" in found["not_recorded"]
    assert "the mast's distance" not in found["not_recorded"]


@pytest.mark.parametrize(("key", "limit"), [("level_error_deg", 0.5), ("azimuth_error_deg", 2)])
def test_only_errors_beyond_the_iea_limits_get_a_remark(key, limit):
    assert record(f"site.{key} = {limit}")["remarks"] == []
    worse = f"site.{key} = {limit + 0.1}"
    (remark,) = record(worse)["remarks"]
    assert f"{limit + 0.1}°" in remark
    assert remark in page_text(section(worse))


def test_users_text_is_escaped():
    site = FULL.partition("[[site.equipment]]")[0]
    html = section(re.sub(r'"[^"]*"', '"<b>&{{ 1 }}"', site))
    assert "<b>" not in html
    assert html.count("&lt;b&gt;&amp;{{ 1 }}") == site.count('"') / 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("latitude_deg = 56.5 ", "latitude_deg = 91 ", "site.latitude_deg should be less than"),
        ("longitude_deg = -6.88244", "", "site.mast: give both latitude_deg and longitude_deg"),
        ("height_m", "hieght_m", "site.obstacles.0.hieght_m is unknown: did you mean height_m?"),
        ("level_error_deg = 0.2", "level_error_deg = -1", "greater than or equal to 0, not -1"),
        ('"name, role"', '" "', "site.personnel.0 should have at least 1 character"),
    ],
)
def test_a_mistake_is_named(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        record(FULL.replace(old, new))


@pytest.mark.parametrize(
    "command",
    ["calibrate {} --tilt-log {}", "beam-scan scan.csv --distance 2.6 --height 7 --arm 0.6"],
)
def test_offline_commands_take_the_record_and_options_override_its_names(tmp_path, command):
    settings = FULL.replace("level_error_deg = 0.2", "level_error_deg = 0.8")
    (tmp_path / "station.toml").write_text(HEAD + settings)
    (tmp_path / "scan.csv").write_text(write_scan(simulated(2)[2]))
    command = command.format(*(path.name for path in write_campaign(tmp_path)))
    arguments = f"-m sodarcal_station {command} --config station.toml --site Coll --out out"
    run = subprocess.run(
        [sys.executable, *arguments.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert "0.8° out of level" in run.stderr
    certificate = json.loads((tmp_path / "out/certificate.json").read_text())
    assert certificate["site_record"] == record(settings)
    assert [certificate[key] for key in ("site", "instrument")] == ["Coll", "No. 17"]
    text = page_text((tmp_path / "out/certificate.html").read_text())
    assert "Barn 40° 120 m" in text and "Issuer company, address" in text
    assert "Inclinometer 0001 within ±0.1° laboratory, number and date" in text
