"""Warnings about a tilt calibration, and the beam angle predicted from the array's geometry."""

from collections.abc import Iterator

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt import error_terms, joint, timing
from sodarcal.analysis.tilt.result import USED, Calibration, ExclusionReason, iso
from sodarcal.errors import InputError
from sodarcal.physics.air import ZERO_CELSIUS_K, sound_speed_ms
from sodarcal.physics.beams import steered_zenith_deg
from sodarcal.profiles import Flag, Profiles

FEW_PERIODS = 6  # with fewer, the uncertainty comes mostly from the prior
WEAK_WIND_MS = 4.0
UNUSUAL_W_MS = 0.5
FAR_FROM_REPORTED_DEG = 3.0  # a sixth of the wind speed: more often a set-up error than real
STEEP_BEAM_DEG = 50.0
THERMOMETERS_DIFFER_C = 5.0  # moves a phased array's beam by 0.16°
REMEDIES = {
    joint.SCATTER: "More periods or more wind will help.",
    error_terms.FLOW: "A wider swing will help.",
    error_terms.GAIN: "State the gain of a better inclinometer.",
    error_terms.SKEW: "Tilt into the wind, or square the antenna to the hinge "
    "and state a smaller skew.",
    error_terms.ECHO: "Choose angles at which no beam leans more than about 30° from the vertical.",
}


def predict(
    profiles: Profiles, row_spacing_m: float | None, temperature_c: float | None
) -> float | None:
    """The angle to which the array steers, or None if an input is unknown."""
    frequency_hz = float(robust.mean(profiles.periods("frequency_hz")))
    if temperature_c is None:
        temperature_c = float(robust.mean(profiles.periods("temperature_c")))
    if row_spacing_m is None or not frequency_hz > 0 or not temperature_c > -ZERO_CELSIUS_K:
        return None
    speed_ms = sound_speed_ms(temperature_c)
    if not row_spacing_m > speed_ms / frequency_hz / 4:
        raise InputError(
            f"Rows {row_spacing_m:g} m apart cannot steer a beam at {frequency_hz:g} Hz: "
            "the spacing must exceed a quarter of the wavelength."
        )
    return steered_zenith_deg(speed_ms, frequency_hz, row_spacing_m)


def warnings(
    result: Calibration, profiles: Profiles, mean_w_ms: float, temperature_c: float | None
) -> Iterator[str]:
    """The warnings for the user. `profiles` are those of `result.periods`."""
    periods, used = result.periods, result.periods.reason == USED
    for name, check in result.checks.items():
        if check.verdict == "fail":
            yield f"The check between {name} failed. {check.note}"
    if result.sigma_deg > result.target_sigma_deg:
        largest = max(result.budget, key=lambda part: part.sigma_deg)
        yield (
            f"Too imprecise: ±{result.sigma_deg:.2f}° against a target of "
            f"±{result.target_sigma_deg:g}°. The largest part is {largest.name}, "
            f"±{largest.sigma_deg:.2f}°. {REMEDIES.get(largest.name, '')}"
        ).strip()
    if result.checks["angles"].verdict == "cannot tell":
        yield f"The check between angles could not be made. {result.checks['angles'].note}"
    for number, run in enumerate(result.runs, 1):
        if run.why_left_out:
            yield f"Run {number}, from {iso(run.start)}, was left out. {run.why_left_out}"
    yield from _setup_warnings(result)
    if result.periods_used < FEW_PERIODS:
        yield (
            f"Only {result.periods_used} periods were used, too few to measure the scatter: "
            "the uncertainty assumes a typical site."
        )
    if (along_ms := robust.mean(np.abs(periods.along_ms[used]))) < WEAK_WIND_MS:
        yield f"The wind along the tilt was weak: {along_ms:.1f} m/s."
    if abs(mean_w_ms) > UNUSUAL_W_MS:
        yield (
            f"The vertical wind averaged {mean_w_ms:+.1f} m/s: sloping ground, a platform that "
            "is not level at zero or, if downward, steady drizzle."
        )
    if abs(result.zenith_deg - result.reported_zenith_deg) > FAR_FROM_REPORTED_DEG:
        yield (
            f"The result is far from the SODAR's own {result.reported_zenith_deg:.1f}°. Check the "
            "inclinometer, the direction of the tilt and the layout of the beams."
        )
    toward_beam_deg = periods.angle_deg[used] * (-1 if result.tilt_toward.startswith("-") else 1)
    if result.beams != "three":
        toward_beam_deg = np.abs(toward_beam_deg)
    if (steepest_deg := result.zenith_deg + toward_beam_deg.max()) > STEEP_BEAM_DEG:
        yield (
            f"The beam leaned {steepest_deg:.0f}° from the vertical, where it sinks into slower "
            "air about as fast as it gains from leaning. Lean it toward the vertical instead."
        )
    echo = np.any(result.gate_reason == ExclusionReason.FIXED_ECHO, axis=0)
    if echo.any():
        heights = ", ".join(f"{height:g}" for height in result.gate_height_m[echo])
        yield f"Gates at {heights} m were left out for a fixed echo."
    faulty = np.any(profiles.flags[used] & Flag.INSTRUMENT_FAULT.value, axis=1)
    if faulty.any():
        yield f"The SODAR reported a fault in {faulty.sum()} of the periods that were used."
    own_c = robust.mean(profiles.periods("temperature_c")[used])
    if temperature_c is not None and abs(own_c - temperature_c) > THERMOMETERS_DIFFER_C:
        yield f"The SODAR's thermometer read {own_c:.1f} °C in air of {temperature_c:.1f} °C."


def _setup_warnings(result: Calibration) -> Iterator[str]:
    """Warnings about the tilt log, the SODAR's processing and its mounting."""
    left_out = result.left_out
    mistimed, offset_s = left_out["periods"][ExclusionReason.TIMING], result.clock_offset_s
    if mistimed or offset_s is not None:
        cause = timing.CARRY_OVER if offset_s is None else timing.describe(offset_s)
        yield f"{cause} Periods left out for that: {mistimed}."
    window = ExclusionReason.DOPPLER_WINDOW
    gates, periods = left_out["gates"][window], left_out["periods"][window]
    if gates or periods:
        limits_ms = result.doppler_limits_ms
        limits = " and ".join(f"{limit:g} m/s {kind}" for kind, limit in limits_ms.items() if limit)
        yield (
            f"Radial speeds came near the limit of the SODAR's Doppler window or rain filter "
            f"({limits}). Left out for that: {gates} gates and {periods} whole periods."
        )
    if not result.w_corrected:
        yield (
            "The SODAR does not correct U and V for the vertical wind, and was calibrated as such. "
            "The angle is measured from its vertical beam, which must be truly vertical in use."
        )
    if (skew := result.skew) and abs(skew.angle_deg) > 3 * skew.sigma_deg:
        yield (
            f"The antenna is turned {abs(skew.angle_deg):.1f}° ± {skew.sigma_deg:.1f}° "
            f"{'clockwise' if skew.angle_deg > 0 else 'anticlockwise'} on the platform. "
            "The fit allows for that."
        )
