"""Converts periods that were held at a tilt to the true wind at true heights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.correction import speeds
from sodarcal.analysis.correction.speeds import DECIMALS, REPORTED, UNCERTAINTY, Correction
from sodarcal.analysis.quality import limits
from sodarcal.analysis.quality.instrument import stand_index
from sodarcal.analysis.tilt import USED, ExclusionReason, doppler_window, gate_screening
from sodarcal.analysis.tilt.error_terms import ECHO_LEAN_DEG, ECHO_SCALES, W_BIAS_MS
from sodarcal.analysis.tilt.levelling import TILT_AZIMUTH_DEG, Antenna, Campaign
from sodarcal.analysis.tilt.result import TiltSettings
from sodarcal.certificates import AuditCertificate, CalibrationCertificate, Certificate
from sodarcal.errors import InputError
from sodarcal.profiles import ADVISORY, Flag, Floats, Mask, Profiles

BATCH_PERIODS = 1000  # bounds the memory that the screening takes
MOUNTING_SHARE = 0.01
"""Times sin Δ, the share of the speed that errors of platform angle, skew and height may add."""
MAX_W_MS, MAX_SLOPE = 0.3, 0.1
"""A levelled W beyond the first plus this share of the speed suggests rain or a wrong angle."""
MAX_STRONG_ECHO_SHARE = 0.03
"""After a failed check of the angles, a period that strong ground echo would bias more is left."""


def level(
    correction: Correction,
    reported: Profiles,
    angle_deg: Floats,
    certificates: Sequence[Certificate],
) -> Correction:
    """Replace a correction's tilted periods by their true wind, where that can be had.

    `reported` and `angle_deg` are from `flag_procedures`.
    """
    audit, by_axis = speeds.by_kind(certificates)
    if not by_axis:
        raise InputError("levelling needs the certificate of a tilt calibration")
    if not np.all(reported.height_m > 0) or len(reported.height_m) < 2:
        raise InputError("levelling needs gates at two or more heights above the antenna")
    factors = [speeds.angle_factor(one, audit).value for _, one in sorted(by_axis.items())]
    old = correction.profiles
    by_gate = {name: values.copy() for name, values in old.by_gate.items()}
    flags = old.flags.copy()
    for calibration in by_axis.values():
        sound = _sound_gates(reported, calibration, is_only=len(by_axis) == 1)
        periods = np.flatnonzero(sound.any(axis=1) & np.isfinite(angle_deg))
        for first in range(0, len(periods), BATCH_PERIODS):
            rows = periods[first : first + BATCH_PERIODS]
            campaign = _campaign(reported.select(rows), angle_deg[rows], calibration, audit)
            campaign = _screened(campaign.without(~sound[rows]), reported.select(rows), calibration)
            wind_ms, sigma_ms = _true_wind(campaign, calibration, factors[0], factors[-1])
            done = np.isfinite(sigma_ms).any(axis=1)
            rows = rows[done]
            wind = _quantities(old.select(rows), wind_ms[:, done], sigma_ms[done], sound[rows])
            for name in by_gate.keys() - {REPORTED}:
                by_gate[name][rows] = wind.get(name, np.nan)
            advisory = np.bitwise_or.reduce(flags[rows] & ADVISORY.value, axis=1, keepdims=True)
            flags[rows] = advisory | Flag.LEVELLED.value
    return replace(correction, profiles=replace(old, by_gate=by_gate, flags=flags))


def _sound_gates(profiles: Profiles, calibration: CalibrationCertificate, is_only: bool) -> Mask:
    """The tilted gates that neither their flags, their signal nor the calibration rejects.

    Periods that it does not list need its mounting to be the only one, and its timing to be sound.
    """
    timetable, height_m = calibration.timetable, profiles.height_m
    listed = [~np.isin(height_m, row.gates_left_out_m) & (row.reason is None) for row in timetable]
    mistimed = any(row.reason == ExclusionReason.TIMING for row in timetable)
    unlisted = np.full(len(height_m), is_only and not mistimed and not calibration.clock_error_s)
    accepted = np.array([*listed, unlisted])[stand_index(profiles, timetable)]
    accepted &= profiles.flags & (~ADVISORY).value == Flag.TILTED
    return np.asarray(accepted & ~limits.low_signal(profiles) & ~limits.out_of_range(profiles))


def _campaign(
    profiles: Profiles,
    angle_deg: Floats,
    calibration: CalibrationCertificate,
    audit: AuditCertificate | None,
) -> Campaign:
    """The radial speeds, with the audit applied."""
    if calibration.beams == "three-leaning" and calibration.first_beam_azimuth_deg is None:
        raise InputError(
            f"{calibration.source} does not say which way the three leaning beams point, which "
            "levelling needs; run `sodarcal calibrate` on its files again"
        )
    antenna = Antenna.of(calibration.beams, calibration.first_beam_azimuth_deg or 0)
    assumed_deg = np.column_stack([profiles.periods(f"zenith_{axis}_deg") for axis in "uv"])
    reported_deg = calibration.reported_zenith_deg
    assumed_deg[~((assumed_deg > 0) & (assumed_deg < 45))] = reported_deg
    wind_ms = np.stack([profiles.gates(f"{axis}_ms") for axis in "uvw"], axis=-1)
    if not calibration.w_corrected:
        wind_ms[..., :2] -= wind_ms[..., 2:] / np.tan(np.radians(assumed_deg))[:, None]
    radial_ms = antenna.radials(speeds.with_audit(wind_ms, audit).swapaxes(1, 2), assumed_deg)
    unused = np.zeros(len(profiles))
    return Campaign(
        antenna=antenna,
        tilt_toward=calibration.tilt_toward,
        height_m=profiles.height_m,
        time=unused,
        duration=unused,
        angle_deg=angle_deg,
        assumed_deg=assumed_deg,
        reported_deg=reported_deg,
        radial_ms=radial_ms,
    )


def _screened(
    campaign: Campaign, profiles: Profiles, calibration: CalibrationCertificate
) -> Campaign:
    """Without the gates that a calibration would leave out."""
    names = (*gate_screening.SIGNAL_MEASURES, "sigma_w_ms")
    signals = {name: profiles.gates(name) for name in names}
    leaning_ms, vertical_ms = calibration.doppler_limits_ms
    settings = TiltSettings(doppler_limit_ms=leaning_ms, vertical_doppler_limit_ms=vertical_ms)
    _, too_fast = doppler_window.find(campaign, signals, settings)
    return campaign.without(too_fast | (gate_screening.screen(campaign, signals) != USED))


def _true_wind(
    campaign: Campaign, calibration: CalibrationCertificate, u_factor: float, v_factor: float
) -> tuple[Floats, Floats]:
    """The wind (UVW, periods, heights) in the level antenna's axes, and the σ that the tilt adds.

    Both are NaN out of the beams' reach, and in periods that cannot be trusted.
    """
    # A campaign has one speed factor, so the other beam's goes into its assumed angle.
    factors = np.array([u_factor, v_factor])
    factor = factors[campaign.along]
    sine = np.sin(np.radians(campaign.assumed_deg)) * factor / factors
    skewed = replace(
        campaign.antenna, azimuth_deg=campaign.antenna.azimuth_deg + calibration.skew_deg
    )
    campaign = replace(campaign, antenna=skewed, assumed_deg=np.degrees(np.arcsin(sine)))
    zenith_deg = np.degrees(np.arcsin(np.sin(np.radians(campaign.reported_deg)) / factor))
    across_ms, along_ms, w_ms = wind_ms = campaign.wind(zenith_deg)
    speed_ms = np.hypot(across_ms, along_ms)

    echo_ms = calibration.ground_echo_percent / 100 * _echo_error_ms(campaign, zenith_deg, wind_ms)
    column_ms = robust.median(speed_ms)
    trusted = abs(robust.median(w_ms)) <= MAX_W_MS + MAX_SLOPE * column_ms
    if "angles" in calibration.failed_checks:
        echo_ms *= ECHO_SCALES[-1][0]
        trusted &= robust.median(echo_ms) <= MAX_STRONG_ECHO_SHARE * column_ms
    tilt = np.sin(np.radians(campaign.angle_deg))[:, None]
    sigma_ms = np.hypot(echo_ms, tilt * np.hypot(W_BIAS_MS, MOUNTING_SHARE * speed_ms))

    toward = np.radians(TILT_AZIMUTH_DEG[campaign.tilt_toward] - calibration.skew_deg)
    level_ms = (along_ms + 1j * across_ms) * np.exp(1j * toward)
    kept = np.where(trusted, 1, np.nan)[:, None]
    return kept * np.array([level_ms.imag, level_ms.real, w_ms]), kept * sigma_ms


def _echo_error_ms(campaign: Campaign, zenith_deg: float, wind_ms: Floats) -> Floats:
    """The error of the speed if a beam loses all of its own at `ECHO_LEAN_DEG`, and none level."""
    beams, channels = campaign.beams(zenith_deg), campaign.antenna.channels
    beyond_deg = np.maximum(campaign.lean_deg(zenith_deg) - zenith_deg, 0)
    loss = (beyond_deg / max(ECHO_LEAN_DEG - zenith_deg, 10)) ** 2
    lost_ms = channels @ (loss[..., None] * beams) @ wind_ms.swapaxes(0, 1)
    error_ms = np.linalg.solve(channels @ beams, lost_ms).swapaxes(0, 1)
    bearing = np.arctan2(wind_ms[0], wind_ms[1])
    return np.asarray(abs(error_ms[0] * np.sin(bearing) + error_ms[1] * np.cos(bearing)))


def _quantities(old: Profiles, wind_ms: Floats, sigma_ms: Floats, sound: Mask) -> dict[str, Floats]:
    """What levelled periods hold. `old` has them corrected as if level, with the site's factor.

    The antenna's bearing is taken from the SODAR's own directions, so that the two agree.
    """
    old_ms = np.where(sound, old.gates("v_ms") + 1j * old.gates("u_ms"), np.nan)
    turns = -np.exp(1j * np.radians(old.gates("direction_deg"))) * old_ms.conj()
    total = np.nansum(turns, axis=1, keepdims=True)
    bearing = np.exp(1j * np.where(total == 0, np.nan, np.angle(total)))
    site_factor = np.nan_to_num(old.periods("site_factor"), nan=1)[:, None]
    level_ms = site_factor * (wind_ms[1] + 1j * wind_ms[0])
    speed_ms, compass_ms = abs(level_ms), level_ms * bearing
    share = robust.median(robust.ratio(old.gates(UNCERTAINTY), old.gates("speed_ms")))[:, None]
    wind = {"u_ms": level_ms.imag, "v_ms": level_ms.real, "w_ms": wind_ms[2]}
    wind |= {"speed_ms": speed_ms, "vector_speed_ms": speed_ms}
    wind |= {"east_ms": compass_ms.imag, "north_ms": compass_ms.real}
    wind[UNCERTAINTY] = np.hypot(np.nan_to_num(share) * speed_ms, site_factor * sigma_ms)
    direction_deg = (np.angle(-compass_ms, deg=True) % 360).round(2) % 360
    return {name: one.round(DECIMALS) for name, one in wind.items()} | {
        "direction_deg": direction_deg
    }
