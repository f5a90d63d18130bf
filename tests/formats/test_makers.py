"""What is particular to each maker's format."""

import numpy as np
import pytest

from sodarcal.errors import InputError
from sodarcal.formats.files import read_profiles
from sodarcal.formats.sodar import parse
from sodarcal.profiles import Flag
from tests.formats import makers
from tests.formats.makers import MAKERS, indices

NAN = float("nan")


def values(profiles, height_m, names, period=0):
    at = list(profiles.height_m).index(height_m)
    everything = {name: gates[:, at] for name, gates in profiles.by_gate.items()}
    return {name: (everything | dict(profiles.by_period))[name][period] for name in names}


def holds(profiles, height_m, **expected):
    assert values(profiles, height_m, expected) == pytest.approx(expected, nan_ok=True, abs=1e-9)


def minutes(profiles):
    return ((profiles.end - profiles.start) / np.timedelta64(1, "m")).tolist()


REAL = [
    ("scintec/sodar.20230404.mnd", (96, 58), "2023-04-04T00:15", 15, 30, {
        "speed_ms": 3.67, "direction_deg": 129.9, "w_ms": -0.21, "u_ms": -2.82, "v_ms": 2.36,
        "backscatter": 5.29e5, "sigma_v_ms": NAN, "dissipation_m2s3": 0.00307, "ct2_k2m23": NAN}),
    ("metek/0614.sdr", (144, 14), "2018-06-14T00:00", 10, 100, {
        "speed_ms": 2.3, "direction_deg": 266, "rass_temperature_c": 22.52, "azimuth_deg": 288,
        "error_code_rass": 0o4000, "zenith_u_deg": 23.37, "frequency_hz": 1600}),
    ("metek/0616.sdr", (144, 21), "2018-06-16T00:00", 10, 50, {
        "speed_ms": 2.2, "radial_v_ms": -0.78, "w_ms": -0.25, "snr_w": 24.4, "stability_class": 6,
        "spectrum_u_00_db": 26.3, "temperature_c": -48.86, "zenith_v_deg": 14.64}),
    ("metek/primet_test.sdr", (5, 39), "2012-01-01T08:00", 5, 25, {
        "speed_ms": 0.6, "direction_deg": 76, "temperature_c": 0.501}),
    ("remtech/20161027.dat", (21, 28), "2016-10-27T07:40", 10, 400, {
        "speed_ms": NAN, "latitude_deg": NAN, "pressure_hpa": 1011.7, "temperature_c": 22.9}),
    ("remtech/20170502.dat", (61, 38), "2017-05-02T11:50", 5, 195, {
        "speed_ms": NAN, "roll_deg": -0.1, "longitude_deg": -80.5777}),
    ("remtech/20170905.dat", (144, 19), "2017-09-05T00:00", 10, 190, {
        "speed_ms": NAN, "noise_dba": 64, "humidity_percent": 72.6}),
    ("remtech/20200626.dat", (7, 20), "2000-11-11T00:50", 5, 190, {
        "speed_ms": 3.45, "direction_deg": 232, "w_ms": -0.09, "sigma_w_ms": 0.07,
        "echo_strength": 830, "pitch_deg": -1.6}),
    ("aq500/161122_result.txt", (144, 31), "2016-11-22T00:00", 10, 60, {
        "speed_ms": 4.95, "direction_deg": 187, "sigma_speed_ms": NAN, "w_ms": 0.11, "snr": 12.4,
        "sigma_w_ms": 0.34, "battery_v": 11.93, "temperature_c": 13.4, "azimuth_deg": 98}),
    ("triton/TritonExport_2017-03-13-04-46-38_innogySE_sample.csv", (288, 10), "2016-08-31T00:00",
     10, 200, {"speed_ms": 3.85, "direction_deg": 130.4, "w_ms": -0.06, "quality_percent": 97,
        "turbulence_intensity": 0.07}),
]  # fmt: skip


@pytest.mark.parametrize(("name", "shape", "end", "length", "height_m", "expected"), REAL)
def test_a_real_file_gives_the_values_in_it(
    real_data, name, shape, end, length, height_m, expected
):
    found = read_profiles([real_data / name])
    assert (found.profiles.flags.shape, list(found.problems)) == (shape, [])
    assert found.profiles.end[0] == np.datetime64(end)
    assert set(minutes(found.profiles)) == {length}
    holds(found.profiles, height_m, **expected)


def test_real_metek_radials_give_the_sodars_own_wind_wherever_it_is_usable(real_data):
    profiles = read_profiles([real_data / "metek/0616.sdr"]).profiles
    bearing = np.radians(profiles.gates("direction_deg") - 85)
    u, v, speed = map(profiles.gates, ("u_ms", "v_ms", "speed_ms"))
    miss_ms = np.hypot(u + speed * np.sin(bearing), v + speed * np.cos(bearing))
    assert np.isfinite(miss_ms[profiles.usable]).sum() > 2000
    assert np.nanmax(miss_ms[profiles.usable]) < 0.2


@pytest.mark.parametrize(
    ("code", "flags"),
    [(1, 0), (2, Flag.MAKER_WARNING), (6, Flag.MAKER_WARNING | Flag.MAKER_ERROR)],
)
def test_scintec_codes_flag_as_the_headers_mask_says_and_the_value_stays(code, flags):
    profiles = parse(makers.SCINTEC_HEAD + makers.scintec(0, code), "f").profiles
    assert profiles.flags.tolist() == [[flags, 0]]
    holds(profiles, 40, speed_ms=5, error_code=code)


def test_scintec_variables_without_a_height_come_out_by_period():
    head = makers.SCINTEC_HEAD.replace(
        "height # z", "mixing height # H_mix # m # NS # 0 # 99999\nheight # z"
    )
    text = head + makers.scintec(0, single="# H_mix\n 350\n")
    holds(parse(text, "f").profiles, 40, mixing_height_m=350, speed_ms=5)


def test_scintec_columns_go_by_their_symbols_and_declared_units():
    text = MAKERS["scintec"].file(1).replace("  U      V", "  V      U")
    text = text.replace("speed # m/s", "speed # km/h")
    holds(parse(text, "f").profiles, 40, u_ms=0, v_ms=5, speed_ms=5 / 3.6)


@pytest.mark.parametrize(("direction", "u", "v"), [("270.0", 0, 5), ("  0.0", 5, 0)])
def test_scintec_components_end_in_antenna_axes_whichever_the_file_used(direction, u, v):
    text = MAKERS["scintec"].file(1).replace("[deg] : 0", "[deg] : 90").replace("270.0", direction)
    holds(parse(text, "f").profiles, 40, u_ms=u, v_ms=v)


def test_a_scintec_file_cut_within_its_last_number_loses_that_record():
    found = parse(MAKERS["scintec"].file(2).rstrip()[:-1], "f")
    assert indices(found.profiles) == [0]
    assert "cut short" in found.problems[0].what


def test_metek_fields_may_be_blank_or_touch_and_noise_gates_are_no_heights():
    lines = {"VVW": ["", -10.25], "VR1": [1.5, -12.75], "F01": [30, 31, 20, 22]}
    profiles = parse(makers.metek(0, lines=lines), "f").profiles
    assert profiles.height_m.tolist() == [40, 60]
    holds(profiles, 40, w_ms=NAN, radial_v_ms=-1.5, noise_v_db=21, temperature_c=-12.34)
    holds(profiles, 60, w_ms=-10.25, radial_v_ms=12.75)


@pytest.mark.parametrize(("azimuths", "u", "v"), [((30, 120), 0, 4), ((120, 30), 4, 0)])
def test_metek_u_lies_clockwise_of_v_however_the_beams_are_numbered(azimuths, u, v):
    lines = {"VR1": [-2], "VR2": [0], "VR3": [0]}  # 4 m/s toward the azimuth of beam 1
    profiles = parse(makers.metek(0, azimuths=azimuths, lines=lines), "f").profiles
    holds(profiles, 40, u_ms=u, v_ms=v, azimuth_deg=30, direction_deg=azimuths[0] + 180)
    assert profiles.beams == "three"


def test_metek_east_and_north_are_turned_to_the_antenna():
    text = makers.metek(0, azimuths=(90, 180), lines={"VVU": [3], "VVV": [4]})
    holds(parse(text, "f").profiles, 40, u_ms=-4, v_ms=3, speed_ms=5)


def test_metek_codes_are_octal_and_those_of_the_rass_flag_no_wind():
    lines = {"V": [5, 3397.6], "ER1": ["01000", "020"], "ERR": ["04", 0]}
    profiles = parse(makers.metek(0, lines=lines), "f").profiles
    assert profiles.flags.tolist() == [[Flag.MAKER_WARNING, Flag.MAKER_ERROR]]
    holds(profiles, 60, speed_ms=3397.6, error_code_v=16)


def test_a_metek_zone_is_obeyed_and_an_unknown_one_is_not_guessed():
    assert parse(makers.metek(0, "UTC-08"), "f").profiles.end[0] == np.datetime64("2026-03-14T17")
    assert "--timezone" in parse(makers.metek(0, "MEZ"), "f").problems[0].what
    told = parse(makers.metek(0, "MEZ"), "f", timezone="+01:00")
    assert told.profiles.end[0] == np.datetime64("2026-03-14T08")


def test_a_metek_record_that_lost_its_codes_is_rejected():
    text = MAKERS["metek"].file(2)
    for cut in (text.rindex("ER3"), text.rindex("ER3") + 9):
        found = parse(text[:cut], "f")
        assert (indices(found.profiles), len(found.problems)) == ([0], 1)


def test_remtech_values_are_cut_by_position_and_heights_may_change():
    profiles = parse(makers.remtech(0) + makers.remtech(1, top=80), "f").profiles
    assert profiles.height_m.tolist() == [40, 60, 80]
    holds(profiles, 40, speed_ms=5, sigma_direction_deg=11, w_ms=-100, latitude_deg=NAN)


def test_a_remtech_period_is_the_usual_step_and_not_the_gap():
    text = "".join(map(makers.remtech, (0, 1, 3, 4, 30)))
    assert minutes(parse(text, "f").profiles) == [10] * 5
    assert minutes(parse("".join(map(makers.remtech, (0, 3, 6))), "f").profiles) == [30] * 3


def remtech_at(*stamps):
    clock = "2026     9     0"
    return "".join(makers.remtech(0).replace(clock, f"2026{m // 60:6}{m % 60:6}") for m in stamps)


@pytest.mark.parametrize(
    "stamps",
    [(0, 25, 30), (0, 25, 50, 55, 60), (0, 10, 15, 20), (0, 5, 10, 35, 60, 85, 110, 135, 160)],
)
def test_gaps_do_not_stretch_a_remtech_period_in_any_order(stamps):
    for order in (stamps, stamps[::-1], stamps * 2):
        assert minutes(parse(remtech_at(*order), "f").profiles) == [5] * len(stamps)


def test_a_remtech_period_follows_a_change_of_setting():
    stamps = [*range(0, 60, 10), *range(60, 100, 5), *range(100, 180, 10)]
    assert minutes(parse(remtech_at(*stamps), "f").profiles) == [10] * 7 + [5] * 8 + [10] * 7


def test_a_growing_remtech_file_waits_out_a_gap_after_its_first_record():
    assert not len(parse(remtech_at(0, 25), "f", growing=True).profiles)
    assert minutes(parse(remtech_at(0, 25, 30), "f", growing=True).profiles) == [5] * 3


def test_the_first_remtech_record_waits_for_a_step_unless_the_period_is_given():
    assert not len(parse(makers.remtech(0), "f", growing=True).profiles)
    assert minutes(parse(makers.remtech(0), "f", growing=True, period_s=120).profiles) == [2]


def test_aq500_obeys_its_headers_separator_and_decimal_mark():
    head = makers.AQ500_HEAD.replace("separator=44", "separator=59").replace("=46", "=44")
    text = head + makers.aq500(0).replace(",", ";").replace(".", ",") + "[EOD]\n[EOF]\n"
    holds(parse(text, "f").profiles, 50, speed_ms=0.85, direction_deg=280, temperature_c=-1.5)


def test_aq500_is_followed_when_each_record_overwrites_the_closing_marks():
    start, seen = 0, []
    for count in range(4):
        found = parse(
            MAKERS["aq500"].file(count) + "[EOD]\n[EOF]\n", "f", start=start, growing=True
        )
        start, seen = found.resume_at, seen + indices(found.profiles)
    assert seen == [0, 1, 2]


def test_an_aq500_header_that_contradicts_itself_is_refused():
    with pytest.raises(InputError, match="levels"):
        parse(MAKERS["aq500"].file().replace("levels=3", "levels=4"), "f")


def test_the_triton_feed_needs_no_title_or_units_and_puts_the_month_first():
    found = parse(makers.TRITON_HEAD.split("\n")[2] + "\n" + makers.triton(0, "11/5/2014"), "f")
    assert found.profiles.end[0] == np.datetime64("2014-11-05T09")
    holds(found.profiles, 40, speed_ms=5, w_ms=-0.05, quality_percent=97)
    assert any("month first" in note for note in found.notes)


def test_a_resaved_triton_date_is_settled_by_midnight_or_else_refused():
    first = makers.TRITON_HEAD + makers.triton(0, "05/11/2014", "")
    assert "day or its month first" in parse(first, "f").problems[0].what
    both = parse(first + makers.triton(1, "06/11/2014", ""), "f").profiles
    assert both.end[0] == np.datetime64("2014-11-05T09")


def test_triton_units_and_zone_are_obeyed_and_an_empty_cell_is_missing():
    text = MAKERS["triton"].file(1).replace("°,m/s", "°,mph").replace("-0.05", "")
    profiles = parse(text.replace("Time", "Time (UTC+2)"), "f", timezone="-05:00").profiles
    holds(profiles, 40, speed_ms=5 * 0.44704, w_ms=NAN)
    assert profiles.end[0] == np.datetime64("2026-03-14T07")
    with pytest.raises(InputError, match="beaufort"):
        parse(text.replace("mph", "beaufort"), "f")


def test_a_bare_triton_date_is_midnight_unless_all_times_were_lost():
    bare = makers.triton(4, "3/15/2026").replace(" 9:40 AM", "")
    assert parse(MAKERS["triton"].file() + bare, "f").profiles.end[-1] == np.datetime64(
        "2026-03-15"
    )
    assert len(parse(makers.TRITON_HEAD + 2 * bare, "f").problems) == 2
