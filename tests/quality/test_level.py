"""A SODAR is tilted in a known wind profile, with geometry that shares no code with the product."""

import csv
import io
import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from sodarcal.analysis import correction, quality
from sodarcal.analysis.averaging import average
from sodarcal.certificates import CalibrationCertificate, CertifiedPeriod
from sodarcal.errors import InputError
from sodarcal.estimate import Estimate
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import write_tilt_log
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Flag, Stand
from sodarcal_station.cli import app
from tests.quality.test_correct import HEAD, audited
from tests.quality.wind import HEIGHT_M, healthy, periods, span, with_quantities
from tests.released.test_stored import RELEASES, unpack

pytestmark = pytest.mark.filterwarnings("error")

BEARING_DEG, W_MS = 250, 0.2
AXES = {"u": (1, 0, 0), "-u": (-1, 0, 0), "v": (0, 1, 0), "-v": (0, -1, 0)}
AZIMUTHS_DEG = {"three": (90, 0), "five": (90, 0, 270, 180), "three-leaning": (40, 160, 280)}
FACTOR = np.sin(np.radians(18)) / np.sin(np.radians(16.5))


def true_wind(height_m, period=0):
    """In the level antenna's axes, with shear, and faster in each period."""
    scale = (1 + 0.02 * period) * (height_m / 100) ** 0.25
    return np.array([8 * scale, -5 * scale, W_MS + 0 * scale])


def beam_vectors(layout, zenith_deg):
    zenith, azimuth = np.radians(zenith_deg), np.radians(AZIMUTHS_DEG[layout])
    x, y, z = np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)
    leaning = np.column_stack(np.broadcast_arrays(x, y, z))
    return leaning if layout == "three-leaning" else np.vstack([leaning, [0, 0, 1]])


def tilted(angles_deg, beams="three", tilt_toward="u", skew_deg=0, w_corrected=True, true_deg=16.5):
    """The profiles of a SODAR that assumes 18°, and its tilt log."""
    assumed = beam_vectors(beams, 18)
    # The antenna is turned clockwise, so in its axes the hinge is turned anticlockwise.
    hinge = Rotation.from_euler("z", skew_deg, True).apply(np.cross([0, 0, 1], AXES[tilt_toward]))
    winds = []
    for period, angle_deg in enumerate(angles_deg):
        true = Rotation.from_rotvec(angle_deg * hinge, True).apply(beam_vectors(beams, true_deg))
        reached_m = np.outer(true[:, 2] / assumed[:, 2], HEIGHT_M)
        radial = np.array(
            [one @ true_wind(z, period) for one, z in zip(true, reached_m, strict=True)]
        )
        wind = np.linalg.pinv(assumed) @ radial
        if beams != "three-leaning":
            wind[2] = radial[-1]
        if not w_corrected:
            wind[:2] = radial[:2] / assumed[0, 0]
        winds.append(wind)
    u, v, w = np.swapaxes(winds, 0, 1)
    direction_deg = (BEARING_DEG + np.degrees(np.arctan2(-u, -v))) % 360
    by_gate = {"u_ms": u, "v_ms": v, "w_ms": w, "speed_ms": np.hypot(u, v)}
    frame = healthy(len(u), zenith_u_deg=18, zenith_v_deg=18)
    profiles = replace(frame, by_gate=by_gate | {"direction_deg": direction_deg}, instrument="SITE")
    return profiles, [Stand(*span(frame, n, n), deg) for n, deg in enumerate(angles_deg)]


def certificate(**stated):
    plain = CalibrationCertificate(
        **HEAD,
        speed_factor=Estimate(FACTOR, 0.01 * FACTOR),
        reported_zenith_deg=18,
        meets_target=True,
        tilt_toward="u",
        periods=(),
        first_beam_azimuth_deg=40,
    )
    return replace(plain, **stated)


def listing(stands, **reasons):
    """A certificate's periods. Each keyword is a reason, and gives the period that has it."""
    by_period = {period: reason for reason, period in reasons.items()}
    return tuple(
        CertifiedPeriod(one.start, one.end, one.angle_deg, by_period.get(period))
        for period, one in enumerate(stands)
    )


def level(profiles, log, *certificates, site_factor=None):
    certificates = certificates or [certificate()]
    flagged, angle_deg = correction.flag_procedures(profiles, certificates, log)
    result = correction.correct(flagged, certificates, site_factor)
    return correction.level(result, flagged, angle_deg, certificates).profiles


def assert_true(wind, scale=1.0, within_ms=0.03):
    """The usable gates, which must include 70 to 90 m, hold the true wind."""
    usable = wind.usable
    assert usable[:, 4:7].all()
    u, v, w = np.stack([true_wind(HEIGHT_M, period) for period in range(len(wind))], axis=1)
    truth = {"u_ms": scale * u, "v_ms": scale * v, "w_ms": w, "speed_ms": scale * np.hypot(u, v)}
    for name, values in truth.items():
        assert wind.gates(name)[usable] == pytest.approx(values[usable], abs=within_ms), name
    assert wind.gates("direction_deg")[usable] == pytest.approx(192.0, abs=0.2)


@pytest.mark.parametrize(
    "mounting",
    [
        *({"tilt_toward": axis} for axis in AXES),
        {"beams": "three-leaning"},
        {"skew_deg": 4},
        {"skew_deg": -4, "tilt_toward": "-v"},
        {"w_corrected": False},
    ],
    ids=str,
)
def test_tilted_periods_come_out_as_the_true_wind_at_true_heights(mounting):
    wind = level(*tilted((-30, -6, 10, 25), **mounting), certificate(**mounting))
    assert_true(wind)
    assert np.all(wind.flags == Flag.LEVELLED)


@pytest.mark.parametrize("tilt_toward", ["u", "-v"])
def test_five_beams_are_levelled(tilt_toward):
    mounting = {"beams": "five", "tilt_toward": tilt_toward}
    assert_true(level(*tilted((-25, -6, 10, 15), **mounting), certificate(**mounting)))


def test_an_audit_and_a_site_factor_apply_to_levelled_wind_too():
    profiles, log = tilted((-20, 20))
    fast = {name: 1.03 * values for name, values in profiles.by_gate.items() if "_ms" in name}
    profiles = replace(profiles, by_gate=profiles.by_gate | fast)
    wind = level(profiles, log, certificate(), audited(1.03), site_factor=Estimate(1.1, 0.01))
    assert_true(wind, scale=1.1)


def test_each_beam_takes_its_own_calibration_and_each_period_its_own_mounting():
    profiles, log = tilted((-20, 20, 20), true_deg=np.array([16.5, 18]))
    on_v = certificate(tilt_toward="v", speed_factor=Estimate(1, 0.01))
    wind = level(profiles, log, certificate(timetable=listing(log[:2])), on_v)
    assert_true(wind.select(slice(2)), within_ms=0.04)
    assert periods(wind, Flag.TILTED) == [2]


def test_no_height_is_extrapolated_to_and_no_wide_gap_is_bridged():
    profiles, log = tilted((25, 25))
    profiles.flags[0, 5] = Flag.MAKER_ERROR
    profiles.by_gate["u_ms"][0, 5] += 0.4
    profiles.by_gate["u_ms"][1, 4:8] = np.nan  # between good gates at 60 and 110 m
    wind = level(profiles, log)
    assert_true(wind.select(slice(1)))
    # The leaning beam's gates lie at 0.79 of their labels, and the vertical beam's at 0.91.
    assert HEIGHT_M[wind.usable[0]].tolist() == list(range(30, 111, 10))
    assert HEIGHT_M[wind.usable[1]].tolist() == [30, 40, 110]


def test_what_cannot_be_levelled_is_left_empty_and_level_periods_keep_it():
    profiles, log = tilted((0.5, 20))
    wind = level(with_quantities(profiles, gust_speed_ms=14, sigma_w_ms=0.4, snr_w=20), log)
    assert wind.flags[:, 0].tolist() == [0, Flag.LEVELLED]
    for name in ("gust_speed_ms", "sigma_w_ms", "snr_w"):
        assert np.isnan(wind.gates(name)).mean(axis=1).tolist() == [0, 1]
    assert np.isnan(average(wind, 20).gates("gust_speed_ms")).all()


def test_the_uncertainty_grows_with_the_lean_and_covers_the_allowed_ground_echo():
    wind = level(*tilted((0, -6, -28, 22)))
    percent = 100 * wind.gates("speed_uncertainty_ms")[:, 5] / wind.gates("speed_ms")[:, 5]
    assert percent[:2] == pytest.approx(1, abs=0.06)
    assert 1.4 < percent[2] < 2.5
    # At 38.5° the leaning beam may lose 2.6 %. It gives twice U, which is 72 % of the speed.
    assert percent[3] == pytest.approx(np.hypot(2.6 * 2.03 * 0.72, 1.3), abs=0.4)


@pytest.mark.parametrize(
    ("stated", "left"),
    [
        ({"tilt_toward": "-u"}, [0, 1, 2]),
        ({"failed_checks": ("angles",)}, [2]),
        ({"doppler_limits_ms": (5.0, 20.0)}, [2]),
        ({"clock_error_s": 60.0}, [0, 1, 2]),
    ],
    ids=str,
)
def test_periods_in_doubt_stay_tilted(stated, left):
    wind = level(*tilted((-10, -8, 25)), certificate(**stated))
    assert periods(wind, Flag.TILTED) == left
    assert not wind.usable[left].any()


def test_what_the_calibration_left_out_is_not_levelled():
    profiles, log = tilted((-15, -15, 0, 15, 15))
    first, *others = listing(log, rain=1, timing=2)
    first = replace(first, gates_left_out_m=(130, 140, 150))
    wind = level(profiles, (), certificate(timetable=(first, *others)))
    flags = [Flag.LEVELLED, Flag.TILTED, Flag.MOVING, Flag.LEVELLED, Flag.LEVELLED]
    assert wind.flags[:, 0].tolist() == flags
    assert HEIGHT_M[wind.usable[0]].max() == 110


@pytest.mark.parametrize("log_is_shifted", [False, True])
def test_the_calibrations_clock_offset_is_applied_to_its_log_once(log_is_shifted):
    profiles, log = tilted((-15, 15, -15, 15))
    stated = certificate(timetable=listing(log[:2]), clock_offset_s=600.0)
    early = timedelta(seconds=0 if log_is_shifted else 600)
    log = [Stand(one.start - early, one.end - early, one.angle_deg) for one in log]
    assert_true(level(profiles, log, stated))


def test_a_period_on_which_log_and_certificate_disagree_is_not_used():
    profiles, log = tilted((0, 15))
    wind = level(profiles, [replace(log[0], angle_deg=15)], certificate(timetable=listing(log)))
    assert wind.flags[:, 0].tolist() == [Flag.MOVING, Flag.LEVELLED]


def test_levelled_wind_stays_usable_when_it_is_checked_with_its_tilt_log():
    profiles, log = tilted((-15, 15))
    wind = level(replace(profiles, by_period={"roll_deg": np.array([-15.0, 15])}), log)
    assert np.all(quality.check(wind, stands=log).profiles.flags == Flag.LEVELLED)


@settings(max_examples=25)
@given(st.lists(st.floats(-40, 40), min_size=1, max_size=4), st.floats(0, 1), st.integers(0, 99))
def test_any_angles_and_gaps_give_the_true_wind_or_none(angles_deg, share_missing, seed):
    profiles, log = tilted((0, *angles_deg))
    missing = np.random.default_rng(seed).random(profiles.flags.shape) < share_missing
    profiles.by_gate["w_ms"][missing] = np.nan
    wind = level(profiles, log)
    true_ms = np.array([np.hypot(*true_wind(HEIGHT_M, n)[:2]) for n in range(len(wind))])
    assert wind.gates("speed_ms")[wind.usable] == pytest.approx(true_ms[wind.usable], rel=0.01)


def test_levelling_is_refused_without_the_beams_directions():
    with pytest.raises(InputError, match="certificate of a tilt calibration"):
        level(*tilted((15,)), audited())
    with pytest.raises(InputError, match="which way"):
        level(*tilted((15,)), certificate(beams="three-leaning", first_beam_azimuth_deg=None))


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def flags_by_period(text):
    """The flags of procedures at each period's lowest gate."""
    rows = [row for row in csv.DictReader(io.StringIO(text)) if row["height_m"] == "20"]
    return [
        set(row["flags"].split()) & {"tilted", "moving", "transponder", "levelled"} for row in rows
    ]


def test_certificates_of_the_first_release_flag_and_level_their_own_periods(tmp_path):
    unpack(RELEASES[0], tmp_path)
    told = (tmp_path / "told.csv").read_text()
    (tmp_path / "wind.csv").write_text(
        told.replace("tilted", "").replace("moving", "").replace("transponder", "")
    )
    command = ["correct", tmp_path / "wind.csv"]
    for kind in ("calibration", "audit"):
        command += ["--certificate", *tmp_path.glob(f"certificates/*-{kind}")]
    # The station's own flags, up to its beam scan. It marks a move as tilted too.
    expected = [one - {"tilted"} if "moving" in one else one for one in flags_by_period(told)[:36]]
    assert flags_by_period(invoke(*command).stdout)[:36] == expected
    expected = [{"levelled"} if one == {"tilted"} else one for one in expected]
    assert flags_by_period(invoke(*command, "--level").stdout)[:36] == expected


@pytest.mark.slow
@pytest.mark.parametrize("beams", ["three", "three-leaning"])
def test_the_command_levels_by_the_mounting_that_calibrate_certified(tmp_path, beams):
    mounting = {"tilt_toward": "-v", "beams": beams, "w_corrected": beams != "three"}
    profiles, log = tilted((-20, -20, 10, 10) * 3, **mounting)
    wind, tilt, out = (tmp_path / name for name in ("wind.csv", "tilt.csv", "out.csv"))
    wind.write_text("".join(write_tidy(profiles)))
    tilt.write_text(write_tilt_log(log))
    options = "--tilt-toward", "-v", "--beams", beams, "--first-beam-azimuth", 40
    invoke("calibrate", wind, "--tilt-log", tilt, *options, "--out", tmp_path / "report")
    run = invoke(
        "correct", wind, "--certificate", tmp_path / "report", "--level", "--out", out, "--json"
    )
    assert json.loads(run.stdout)["periods_levelled"] == 12
    assert_true(read_profiles(out).profiles, within_ms=0.08)
