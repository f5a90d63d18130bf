import json
import os
import re
from dataclasses import replace

import pytest

from sodarcal.analysis.tilt import calibrate
from sodarcal.contract.results import CalibrationFigures
from sodarcal.errors import InputError
from sodarcal.formats.certificate_folder import number_of
from sodarcal.formats.certificates import read_certificate
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import read_tilt_log
from sodarcal.reports import wording
from sodarcal.reports.calibration import write_certificate
from sodarcal.reports.provenance import Provenance, hash_files
from sodarcal.version import __version__
from tests.cli.campaign import write_campaign
from tests.formats.wind_tables import FIRST, PERIOD

PROVENANCE = Provenance(
    instrument="Unit <script>7</script>",
    site="Hill & Dale",
    inputs={"<b>wind.dat": "ab" * 32},
    conditions={"temperature_c": 11.52, "humidity_percent": float("nan")},
    notes=["<i>Windy"],
)


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    wind, log = write_campaign(tmp_path_factory.mktemp("campaign"))
    rain = [(FIRST + 2.2 * PERIOD, FIRST + 2.8 * PERIOD)]
    return calibrate(read_profiles([wind]).profiles, read_tilt_log(log), rain=rain)


@pytest.fixture(scope="module")
def page(calibration, tmp_path_factory):
    return write_certificate(calibration, PROVENANCE, tmp_path_factory.mktemp("out") / "new")


def test_the_page_states_the_result_and_where_it_came_from(page, calibration):
    html = page.read_text()
    angle = f"{calibration.zenith_deg:.2f}° ± {calibration.sigma_deg:.2f}°"
    factor = f"{calibration.speed_factor:.3f} ±"
    for expected in (angle, factor, "Hill &amp; Dale", "11.5 °C", "ab" * 32, __version__):
        assert expected in html
    assert "Left out: rain" in html
    assert "simulated data" not in html.lower()


def test_the_page_shows_the_checks_the_budget_and_the_allowances(page, calibration):
    html, summary = page.read_text(), calibration.summary()
    assert re.search("Between angles.*?could not be made", html, re.S)
    for part in summary["budget"]:
        assert f"<td>{part['type']}</td><td>{part['sigma_deg']:.3f}°</td>" in html
    assert "ground echo at 40°, 1σ</th><td>3 %" in html
    assert "<td>corrected for W" in html


def test_a_failed_check_is_the_verdict_and_is_read_back(page, calibration, tmp_path):
    certificate = json.loads(page.with_suffix(".json").read_text())
    result = certificate["result"]
    result["meets_target"] = False
    result["checks"]["heights"] |= {"verdict": "fail", "note": "The heights disagree."}
    figures = CalibrationFigures.parse(result)
    assert wording.verdict(figures) == "Failed the check between heights"
    assert next(wording.brief_checks(figures)) == "The heights disagree."
    certificate["number"] = number_of(certificate)
    (tmp_path / "certificate.json").write_text(json.dumps(certificate))
    assert read_certificate(tmp_path).failed_checks == ("heights",)


def test_a_failed_check_is_explained_once_and_qualifies_the_speed_factor(calibration, tmp_path):
    failed = replace(calibration.checks["heights"], verdict="fail", note="The heights disagree.")
    warnings = [f"The check between heights failed. {failed.note}", "Another warning."]
    changed = replace(
        calibration, checks=calibration.checks | {"heights": failed}, warnings=warnings
    )
    html = write_certificate(changed, PROVENANCE, tmp_path).read_text()
    assert html.count(failed.note) == html.count("Another warning.") == 1
    assert "Unreliable, since a check failed." in html


def test_the_page_holds_its_figures_and_refers_to_nothing_outside(page):
    html = page.read_text()
    assert html.count("<svg") == 3
    assert not re.search(r'https?:|src=|href="[^#]|url\([^#]', html)


def test_users_text_is_escaped(page):
    assert not re.search("<script>|<b>|<i>", page.read_text())


def test_the_json_is_versioned_strict_and_accounts_for_every_period(page, calibration):
    certificate = json.loads(page.with_suffix(".json").read_text(), parse_constant=pytest.fail)
    assert (certificate["schema"], certificate["schema_version"]) == ("sodarcal.calibration", 1)
    assert certificate["result"]["zenith_deg"] == calibration.zenith_deg
    assert certificate["conditions"] == {"temperature_c": 11.52, "humidity_percent": None}
    assert certificate["campaign"]["start"] == "2026-05-17T08:00:00Z"
    assert [period["reason"] for period in certificate["periods"][:4]] == [None, None, "rain", None]


def test_simulated_data_and_a_missed_target_are_stated_at_the_top(calibration, tmp_path):
    imprecise = replace(calibration, target_sigma_deg=0.001, by_height=())
    html = write_certificate(imprecise, Provenance("Unit 7", simulated=True), tmp_path).read_text()
    assert html.index("Simulated data.") < html.index("<h1>") < html.index("Too imprecise for")


def test_a_failed_write_leaves_the_old_certificate_whole(calibration, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "certificate.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_certificate(calibration, PROVENANCE, tmp_path)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {
        "certificate.json": "old"
    }


def test_a_factor_above_one_means_that_the_sodar_reads_low(calibration):
    def meaning(factor):
        changes = {"speed_factor": factor, "speed_factor_sigma": 0.01}
        return wording.meaning(CalibrationFigures(**calibration.summary() | changes))

    assert meaning(1.25).endswith("20.0 % low.")
    assert "within 2σ" in meaning(0.99)


@pytest.mark.parametrize(
    "damage",
    [{"speed_factor": 0}, {"zenith_deg": float("nan")}, {"sigma_deg": "nan"}, {"checks": [1]}],
)
def test_malformed_figures_are_rejected_before_they_are_displayed(calibration, damage):
    assert CalibrationFigures.parse(calibration.summary())
    assert CalibrationFigures.parse(calibration.summary() | damage) is None


def test_a_check_that_a_later_release_adds_is_shown(calibration):
    summary = calibration.summary() | {"meets_target": False}
    summary["checks"]["seasons"] = summary["checks"]["halves"] | {"verdict": "fail"}
    assert wording.verdict(CalibrationFigures.parse(summary)) == "Failed the check of seasons"


def test_inputs_that_share_a_name_keep_separate_hashes(tmp_path):
    paths = [tmp_path / folder / "wind.dat" for folder in "ab"]
    for path in paths:
        path.parent.mkdir()
        path.write_text(path.parent.name)
    assert len(set(hash_files(paths).values())) == 2
