"""A calibration against the earlier certificates of its instrument."""

import math
from dataclasses import replace

import pytest

from sodarcal.analysis.tilt import calibrate
from sodarcal.analysis.tilt.result import ConsistencyCheck
from sodarcal.formats import certificate_folder
from sodarcal.pipelines.history import compare, other_instrument
from sodarcal.reports.provenance import Provenance
from tests.analysis.virtual import Sodar, weather
from tests.reports.test_verify import CALIBRATE, edit, sodarcal, thursday  # noqa: F401

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def now():
    return calibrate(*Sodar(noise=0.03).run(weather(w_noise=0.04), (-25, 25) * 3))


def earlier(now, sigmas=0.0, **changes):
    """As precise as `now`, and lower by so many σ of the difference."""
    return {
        "number": "1",
        "measured": "2026-03-14T09:00:00Z",
        "instrument": "A",
        "speed_factor": now.speed_factor - sigmas * math.sqrt(2) * now.speed_factor_sigma,
        "speed_factor_sigma": now.speed_factor_sigma,
        "failed_checks": [],
        "beams": "three",
        "tilt_toward": "-u",
        "first_beam_azimuth_deg": None,
        "reported_zenith_deg": 18.5,
        "has_budget": True,
    } | changes


def test_a_change_is_a_difference_beyond_its_uncertainty(now):
    rows = [compare(earlier(now, sigmas), now, 0.0) for sigmas in (2.7, 2.9, -2.9)]
    assert [row["verdict"] for row in rows] == ["no change found", "changed", "changed"]
    assert rows[0]["difference"] == pytest.approx(2.7 * rows[0]["difference_sigma"])
    assert f"{4.445 * math.sqrt(2) * now.speed_factor_sigma:.3f} would show" in rows[0]["note"]
    assert compare(earlier(now, 2.9, has_budget=False), now, 0.0)["verdict"] == "no change found"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tilt_toward": "v"}, "another beam"),
        ({"beams": "five"}, "another beam"),
        ({"first_beam_azimuth_deg": 60.0}, "another beam"),
        ({"reported_zenith_deg": 22.0}, "set to 22.0°"),
        ({"measured": "2026-03-14T09:30:00Z"}, "may share periods"),
        ({"failed_checks": ["angles"]}, "it failed a check"),
    ],
)
def test_what_cannot_be_compared_gets_no_verdict(now, changes, words):
    row = compare(earlier(now, 9, **changes), now, 0.0)
    assert (row["verdict"], row["difference"]) == ("not compared", None) and words in row["note"]


def test_a_result_that_failed_a_check_is_compared_with_nothing(now):
    failed = replace(now, checks={"halves": ConsistencyCheck("fail", "")})
    assert "this result failed" in compare(earlier(now), failed, 0.0)["note"]


@pytest.mark.parametrize(
    ("then", "own", "is_same"),
    [
        (("S1", "S1"), ("", "s1"), True),
        (("Unit 7", "S1"), ("", "S1"), True),
        (("Unit 7", "METEK"), ("unit 7", "METEK"), True),
        (("Unit 7", "S1"), ("Unit 8", "S1"), False),
        (("Unit 7", "S1"), ("Unit 7", "S2"), False),
        (("METEK", "METEK"), ("Unit 7", "METEK"), False),
        (("", ""), ("", ""), False),
    ],
)
def test_an_instrument_is_known_by_the_names_that_both_certificates_have(then, own, is_same):
    one = {"instrument": then[0], "name_in_files": then[1], "simulated": False}
    assert (other_instrument(one, Provenance(own[0], name_in_files=own[1])) is None) == is_same


def test_a_history_from_files_is_printed_verified_and_cannot_be_edited(
    sodarcal,  # noqa: F811
    thursday,  # noqa: F811
    tmp_path,
):
    sodarcal(f"{CALIBRATE} --out monday")
    number = certificate_folder.load(tmp_path / "monday")["number"]
    run = sodarcal(f"{thursday} --earlier monday --earlier monday/certificate.json")
    assert run.out.count(number) == 1 and "No change found" in run.out
    assert number in (tmp_path / "thursday/certificate.html").read_text()
    assert sodarcal("verify thursday").status == 0
    (joined,) = sodarcal("calibrate monday thursday --earlier monday --json").json["history"]
    assert joined["verdict"] == "not compared"
    assert "among the inputs" in sodarcal(f"{CALIBRATE} --earlier monday --out monday").err
    assert "simulated data" in sodarcal(f"{CALIBRATE} --simulated --earlier monday").err

    def change(document):
        document["settings"]["earlier"][0]["speed_factor"] = 2.0

    for renumber, words in (False, "its number"), (True, "result.history.0"):
        edit(tmp_path / "thursday", change, renumber=renumber)
        run = sodarcal("verify thursday")
        assert run.status == 3 and words in run.err
    edit(tmp_path / "monday", lambda document: document["result"].update(speed_factor=1.0))
    run = sodarcal(f"{CALIBRATE} --earlier monday")
    assert run.status == 2 and "has been changed" in run.err
