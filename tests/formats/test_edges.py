"""Marks, units and limits that no sample file happens to hold."""

from datetime import UTC, datetime

import pytest

from sodarcal.errors import InputError
from sodarcal.formats.logs import read_tilt_log
from sodarcal.formats.quantities import unit_of
from sodarcal.formats.sodar import parse
from sodarcal.formats.times import parse_time
from tests.formats import makers, wind_tables
from tests.formats.makers import MAKERS
from tests.formats.test_makers import NAN, holds, minutes


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (wind_tables.record(wind=lambda _: (5, 0, -99.99)), "w_ms"),
        (wind_tables.record().replace("   30  -0.25", " 9999  -0.25"), "direction_deg"),
        (MAKERS["aq500"].file(1).replace(",-15,", ",9999,"), "temperature_c"),
        (MAKERS["triton"].file(1).replace("-0.05", "-9999"), "w_ms"),
    ],
    ids=["asc", "asc direction", "aq500", "triton"],
)
def test_a_mark_for_no_value_holds_whatever_its_sign_or_scale(text, name):
    holds(parse(text, "f").profiles, 40, **{name: NAN})


@pytest.mark.parametrize(
    ("unit", "written", "ours"),
    [
        ("cm/s", 250, 2.5),
        *((knots, 3600, 1852) for knots in ("knots", "kn", "kt")),
        ("ft", 100, 30.48),
        *((fahrenheit, 212, 100) for fahrenheit in ("°F", "deg F")),
    ],
)
def test_a_declared_unit_is_converted(unit, written, ours):
    assert unit_of(unit).convert(written) == pytest.approx(ours)


def test_an_asc_period_of_no_length_is_damage():
    found = parse(wind_tables.records(2).replace("08:20:00", "08:10:00"), "f")
    assert "must end after its start" in found.problems[0].what


def test_a_scintec_period_may_last_over_an_hour():
    text = MAKERS["scintec"].file(1).replace("00:10:00", "01:30:00")
    assert minutes(parse(text, "f").profiles) == [90]


def test_twelve_am_is_midnight_and_twelve_pm_is_noon():
    assert [parse_time(f"2026-03-14 12:10 {half}").hour for half in ("AM", "PM")] == [0, 12]


def test_stands_may_touch_but_each_must_last(tmp_path):
    log = tmp_path / "tilt.csv"
    a, b, c = (datetime(2026, 5, 17, hour, tzinfo=UTC) for hour in (1, 2, 3))
    log.write_text(f"start,end,angle_deg\n{a},{b},0\n{b},{c},20\n")
    assert len(read_tilt_log(log)) == 2
    log.write_text(f"start,end,angle_deg\n{a},{a},0\n")
    with pytest.raises(InputError, match="not after"):
        read_tilt_log(log)


def test_metek_radials_give_the_horizontal_wind_without_the_vertical_one():
    lines = {"VR1": [-1.866], "VR2": [-0.866], "VR3": [-1]}  # toward the antenna
    holds(parse(makers.metek(0, lines=lines), "f").profiles, 40, u_ms=0, v_ms=2, w_ms=1)


def test_remtech_sigma_w_is_in_centimetres_a_second():
    text = makers.remtech(0).replace("S DIR", "   SW")
    holds(parse(text, "f").profiles, 40, sigma_w_ms=0.11)
