"""What stands beside the result: the angle that the array predicts, and cautions for the reader."""

from collections.abc import Iterator

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.result import USED, Calibration, Reason
from sodarcal.errors import InputError
from sodarcal.physics.air import ZERO_CELSIUS_K, sound_speed_ms
from sodarcal.physics.beams import steered_zenith_deg
from sodarcal.profiles import Flag, Floats, Profiles

FEW_PERIODS = 6  # with fewer, the uncertainty is mostly what is usual at other sites
WEAK_WIND_MS = 4.0
UNUSUAL_W_MS = 0.5
FAR_FROM_REPORTED_DEG = 3.0  # a sixth of the wind speed: more often a blunder than a beam
STEEP_BEAM_DEG = 50.0
SKEW_MATTERS = 0.2  # degrees of beam angle for each degree between the tilt and the antenna's axis
THERMOMETERS_DIFFER_C = 5.0  # moves a phased array's beam by 0.16°


def predict(
    profiles: Profiles, row_spacing_m: float | None, temperature_c: float | None
) -> float | None:
    """The angle to which the array steers, or None if something about it is unknown."""
    frequency_hz = float(robust.mean(profiles.periods("frequency_hz")))
    if temperature_c is None:
        temperature_c = float(robust.mean(profiles.periods("temperature_c")))
    if row_spacing_m is None or not frequency_hz > 0 or not temperature_c > -ZERO_CELSIUS_K:
        return None
    speed_ms = sound_speed_ms(temperature_c)
    if not row_spacing_m > speed_ms / frequency_hz / 4:
        raise InputError(
            f"Rows {row_spacing_m:g} m apart steer no beam at {frequency_hz:g} Hz: "
            "the spacing must exceed a quarter of the wavelength."
        )
    return steered_zenith_deg(speed_ms, frequency_hz, row_spacing_m)


def warnings(
    result: Calibration, profiles: Profiles, wind_ms: Floats, temperature_c: float | None
) -> Iterator[str]:
    """Cautions in plain words.

    `profiles` are those of `result.periods`. `wind_ms` is the used periods' wind across the tilt,
    along it and upward.
    """
    periods, used = result.periods, result.periods.reason == USED
    if not result.meets_target:
        yield (
            f"Too imprecise: ±{result.sigma_deg:.2f}° against a target of "
            f"±{result.target_sigma_deg:g}°. More periods, a wider swing or more wind will help."
        )
    if result.periods_used < FEW_PERIODS:
        yield (
            f"Only {result.periods_used} periods were used, too few to measure the scatter: "
            "the uncertainty assumes a usual site."
        )
    if (along_ms := robust.mean(np.abs(periods.along_ms[used]))) < WEAK_WIND_MS:
        yield f"The wind along the tilt was weak: {along_ms:.1f} m/s."
    # A skewed hinge turns some of the cross wind into the vertical beam, like a wrong beam angle.
    tan_off_axis = abs(wind_ms[0] @ wind_ms[1]) / (wind_ms[1] @ wind_ms[1])
    if (per_deg := tan_off_axis * np.tan(np.radians(result.zenith_deg))) > SKEW_MATTERS:
        yield (
            f"The wind blew {np.degrees(np.arctan(tan_off_axis)):.0f}° off the tilt, so each "
            "degree by which the antenna is turned on the platform shifts the result by about "
            f"{per_deg:.1f}°. The uncertainty leaves that out."
        )
    if abs(mean_w_ms := wind_ms[2].mean()) > UNUSUAL_W_MS:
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
            "air about as fast as it gains from leaning. Tilting both ways is more precise."
        )
    echo = np.any(result.gate_reason == Reason.FIXED_ECHO, axis=0)
    if echo.any():
        heights = ", ".join(f"{height:g}" for height in result.gate_height_m[echo])
        yield f"Gates at {heights} m were left out for a fixed echo."
    faulty = np.any(profiles.flags[used] & Flag.INSTRUMENT_FAULT.value, axis=1)
    if faulty.any():
        yield f"The SODAR reported a fault in {faulty.sum()} of the periods that were used."
    own_c = robust.mean(profiles.periods("temperature_c")[used])
    if temperature_c is not None and abs(own_c - temperature_c) > THERMOMETERS_DIFFER_C:
        yield f"The SODAR's thermometer read {own_c:.1f} °C in air of {temperature_c:.1f} °C."
