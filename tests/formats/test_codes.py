"""A missing-value code is missing in every format, and an impossible measurement is flagged."""

import numpy as np
import pytest

from sodarcal.analysis.quality import check
from sodarcal.formats.files import read_profiles
from sodarcal.formats.sodar import parse
from sodarcal.profiles import Flag
from tests.formats import makers
from tests.formats.makers import MAKERS
from tests.formats.wind_tables import record

TIDY = "start,end,height_m,speed_ms,direction_deg,{}\n2026-05-17 08:00,2026-05-17 08:10,40,{}\n"


def with_direction(name, value):
    if name == "asc":
        return record(0, (40,)).replace("   30", f" {value}")
    if name == "tidy":
        return TIDY.format("w_ms", f"5,{value},0")
    padded = value.rjust(6)
    text = (
        MAKERS[name]
        .file(1)
        .replace("270.0", "270")
        .replace("   270", padded)
        .replace("-10000", "    10")
    )
    return text.replace("270", value)


@pytest.mark.parametrize("name", [*MAKERS, "asc", "tidy"])
def test_a_direction_of_nines_is_missing_and_one_of_400_is_flagged(name):
    for code in ("9999", "999.9", "-999.0", "999"):
        gate = check(parse(with_direction(name, code), "f").profiles).profiles
        assert np.isnan(gate.gates("direction_deg")[0, 0]) and gate.usable[0, 0]
        assert name in ("asc", "scintec") or np.isnan(gate.gates("u_ms")[0, 0])
    gate = check(parse(with_direction(name, "400"), "f").profiles).profiles
    assert (gate.gates("direction_deg")[0, 0], gate.flags[0, 0]) == (400, Flag.OUT_OF_RANGE)
    assert name in ("asc", "scintec") or np.isnan(gate.gates("u_ms")[0, 0])


@pytest.mark.parametrize(
    ("name", "value", "is_code"),
    [
        ("w_ms", 99.99, True),
        ("temperature_c", -99.9, True),
        ("pressure_hpa", 999.9, False),
        ("pressure_hpa", -999, True),
        ("quality_percent", 99, False),
        ("sigma_w_ms", 9.97e36, True),
        ("mine", -9999, True),
        ("mine", 999, False),
    ],
)
def test_nines_are_a_code_only_outside_the_quantitys_range(name, value, is_code):
    profiles = parse(TIDY.format(name, f"5,270,{value}"), "f").profiles
    assert np.isnan({**profiles.by_gate, **profiles.by_period}[name]).item() == is_code


def test_a_code_is_found_after_its_unit_was_converted():
    text = MAKERS["triton"].file(1).replace("m/s", "mph").replace("5.00", "999.9")
    assert np.isnan(parse(text, "f").profiles.gates("speed_ms")[0, 0])


def test_no_wind_is_computed_from_a_code():
    text = makers.metek(0, lines={"VVU": [-999, 3], "VVV": [4, 4], "ER1": [0] * 4})
    profiles = parse(text + "\n", "f").profiles
    np.testing.assert_array_equal(profiles.gates("speed_ms"), [[np.nan, 5]])
    assert np.isnan([profiles.gates(name)[0, 0] for name in ("direction_deg", "v_ms")]).all()


def test_a_remtech_with_silent_sensors_does_not_lean():
    text = makers.remtech(0).replace("   -0.4", " -999.0").replace("-10000", "  -999")
    checked = check(parse(text.replace(" -9999\n\n", "-999.0\n\n"), "f").profiles)
    assert np.isnan([checked.profiles.periods(name) for name in ("roll_deg", "remtech_val1")]).all()
    assert (checked.profiles.gates("w_ms")[0, 0], checked.findings) == (-9.99, [])


def test_an_impossible_sensor_is_kept_and_flagged_and_costs_no_wind():
    checked = check(parse(TIDY.format("humidity_percent", "5,270,250"), "f").profiles)
    assert (checked.profiles.periods("humidity_percent"), checked.profiles.usable) == (250, True)
    assert "an impossible humidity_percent" in checked.findings[0].text


def test_a_low_snr_flags_an_aq500s_gate():
    head = makers.AQ500_HEAD.replace("Dir degrees", "Quality(S/N*10)")
    profiles = check(parse(head + "20260314 9:00,15,5,110,5,25,5,30,\n", "f").profiles).profiles
    assert profiles.flags.tolist() == [[0, Flag.LOW_SIGNAL, 0]]


def test_no_real_file_has_an_impossible_reading(real_data):
    folders = [real_data / name for name in ("asc", "aq500", "triton")]
    for path in (path for folder in folders for path in folder.iterdir()):
        findings = check(read_profiles([path]).profiles).findings
        assert not any("impossible" in finding.text for finding in findings)
