import json

import numpy as np
import pytest

from tests.cli.test_offline_commands import sodarcal  # noqa: F401
from tests.formats.wind_tables import FIRST, PERIOD, record

SPEEDS = 7 + 3 * np.sin(np.arange(60) / 9) + np.random.default_rng(0).normal(0, 0.5, 60)
TOP = 1.1 * (60 / 45) ** 0.15  # a cup at 60 m that reads 10 % high


@pytest.fixture
def compare(sodarcal, tmp_path):  # noqa: F811
    """The SODAR reads 2 % high at 45 m."""

    def run(*options, late=0):
        tables = (
            record(index, wind=lambda z, u=speed: (1.02 * u * (z / 45) ** 0.15, 0, u / 100))
            for index, speed in enumerate(SPEEDS)
        )
        rows = (
            f"{FIRST + (index + late) * PERIOD:%Y-%m-%d %H:%M},{speed:.3f},25,{speed * TOP:.3f}\n"
            for index, speed in enumerate(SPEEDS)
        )
        (wind := tmp_path / "wind.txt").write_text("".join(tables))
        (mast := tmp_path / "mast.csv").write_text("time,<b>WS</b>,WD,top\n" + "".join(rows))
        usual = ("--reference", mast, "--column", "<b>ws</b>", "--height", 45)
        return sodarcal("compare", wind, *usual, *options)

    return run


def test_json_has_the_line_and_the_clock(compare):
    found = json.loads(compare("--json").out)
    assert (found["pairs"], found["clock_offset_min"]) == (60, 0)
    line = [found[name] for name in ("slope", "offset_ms", "slope_through_origin", "r2")]
    assert line == pytest.approx([1.02, 0, 1.02, 1], abs=0.005)


def test_stamps_at_the_end_are_warned_of_until_they_are_declared(compare):
    run = compare("--json", late=1)
    assert json.loads(run.out)["clock_offset_min"] == 10
    assert "10 min ahead" in run.err and "--reference-stamp" in run.err
    assert "Warning" not in compare("--reference-stamp", "end", late=1).err


@pytest.mark.parametrize("option", [("--reference-timezone", "+02:00"), ("--clock-offset", 120)])
def test_a_clock_is_put_right_on_request(compare, option):
    found = json.loads(compare("--json", *option, late=12).out)
    assert (found["pairs"], found["clock_offset_min"]) == (60, 0)


def test_no_concurrent_pairs_gives_both_time_ranges_and_the_likely_offset(compare):
    run = compare(late=72)
    assert (run.status, run.out) == (3, "")
    assert "2026-05-17 08:00 to 2026-05-17 18:00" in run.err
    assert "2026-05-17 20:00 to 2026-05-18 06:00" in run.err and "720 min ahead" in run.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--height", 300, "--column", "top"), "30 to 60 m"),
        (("--height", 60), "one column for each height, not 1 for 2"),
        (("--height", 60, "--column", "<b>WS</b>"), "a column of its own"),
        (("--min-speed", 9, "--max-speed", 4), "min_speed"),
        (("--clock-offset", "nan"), "--clock-offset"),
        (("--rain-column", "rain"), "It has <b>WS</b>, WD"),
        (("--exclude-sector", "north"), "340-20"),
    ],
)
def test_bad_usage_names_its_cause(compare, options, cause):
    run = compare(*options)
    assert run.status == 2 and cause in run.err


def test_each_height_is_compared_with_its_own_column(compare):
    alone = json.loads(compare("--json", "--min-pairs", 10).out)
    both = json.loads(compare("--json", "--min-pairs", 10, "--column", "top", "--height", 60).out)
    assert [one["slope"] for one in both["heights"]] == pytest.approx([1.02, 1.02 / 1.1], abs=0.005)
    assert (both["slope"], both["heights_lacking"]) == (alone["slope"], 1)
    assert (alone["passed"], both["passed"]) == (True, False)


def test_the_terminal_says_what_is_lacking(compare):
    assert "there is no total" in compare().out
    out = compare("--reference-uncertainty", 1, "--mast-distance", 0).out
    assert "there is no total" not in out and "not stated: SODAR's mounting, Uneven flow." in out
    assert "Heights: 2 more" in out and "–16 m/s" in out


def test_a_report_is_not_written_under_the_name_of_a_pdf(compare, tmp_path):
    run = compare("--out", tmp_path / "mast.PDF")
    assert run.status == 2 and "mast.html" in run.err
    assert not (tmp_path / "mast.PDF").exists()


def test_the_report_shows_what_the_terminal_does_and_keeps_names_as_text(compare, tmp_path):
    run = compare("--direction-column", "wd", "--out", tmp_path / "mast.html")
    page = (tmp_path / "mast.html").read_text()
    assert "+5.0 ± 0.0°" in run.out and "+5.0 ± 0.0°" in page
    assert page.count("<svg") == 6 and "<b>" not in page
    assert "there is no total" in page and "uncertainty by speed" in page
