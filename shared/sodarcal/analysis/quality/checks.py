"""Runs the checks in an order in which no fault misleads a later one, and words the findings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from sodarcal.analysis.quality import instrument, limits, neighbours
from sodarcal.analysis.quality.series import Mask, overlapping, when, where
from sodarcal.profiles import NOT_WIND, Flag, Floats, Profiles, Stand, to_times

NOT_BELIEVED = NOT_WIND | Flag.MAKER_ERROR | Flag.FILLED
"""No other flag that arrives with the data is consulted, so checking twice changes nothing."""

OF_PERIODS = {
    Flag.INSTRUMENT_FAULT: "The SODAR reports a fault of its own",
    Flag.TILTED: "The platform was tilted",
    Flag.MOVING: "The platform moved",
    Flag.TRANSPONDER: "The transponder was playing",
    Flag.RAIN: "A gauge or a sinking w shows rain",
    Flag.OFF_LEVEL: f"The SODAR stood more than {instrument.MAX_LEVEL_ERROR_DEG:g}° off level",
    Flag.CLOCK: "The SODAR's clock is wrong",
    Flag.THERMOMETER: "The SODAR's thermometer, which sets its speed of sound, is suspect",
}
OF_GATES = {
    Flag.MAKER_ERROR: "The SODAR's own codes reject",
    Flag.MAKER_WARNING: "The SODAR's own codes warn of",
    Flag.LOW_SIGNAL: "The echo is too weak or too seldom heard for",
    Flag.OUT_OF_RANGE: "A speed or its standard deviation is out of range for",
    Flag.FIXED_ECHO: "A lasting dent in the profile points to a fixed echo for",
    Flag.SPIKE: "The wind is a spike among its neighbours for",
    Flag.STUCK: "The wind is stuck at one value for",
    Flag.FILLED: "Interpolation has filled",
}


@dataclass(frozen=True)
class QualityFinding:
    flag: Flag
    text: str
    """One sentence: what, how many, and where or when."""


@dataclass(frozen=True, eq=False)
class QualityResult:
    profiles: Profiles
    """The same values, not copied, with more flags."""
    findings: list[QualityFinding]
    """One for each flag that is set anywhere, whether here or before."""


def check(
    profiles: Profiles,
    *,
    stands: Sequence[Stand] = (),
    rain: Sequence[tuple[datetime, datetime]] = (),
    temperature_c: Floats | None = None,
    now: datetime | None = None,
) -> QualityResult:
    """Flag what deserves suspicion.

    `stands` is a tilt log, `rain` the times in which a gauge saw rain, `temperature_c` another
    thermometer's reading for each period (NaN where it has none), and `now` the true time.
    """
    if not profiles.flags.size:
        return QualityResult(profiles, [])
    flagged = replace(profiles, flags=profiles.flags.copy())
    tilted, moving = instrument.tilted_and_moving(profiles, stands)
    unknown = ~_has(profiles, Flag.TILTED | Flag.MOVING).any(axis=1)
    _mark(flagged, Flag.TILTED, tilted & unknown)
    _mark(flagged, Flag.MOVING, moving & unknown)
    _check_wind(flagged, rain)
    details = {
        Flag.OFF_LEVEL: _check_level(flagged),
        Flag.CLOCK: _check_clock(flagged, now),
        Flag.THERMOMETER: _check_thermometer(flagged, temperature_c),
    }
    present = Flag(int(np.bitwise_or.reduce(flagged.flags, axis=None)))
    return QualityResult(
        flagged, [_finding(flagged, flag, details.get(flag, [])) for flag in present]
    )


def _has(profiles: Profiles, flags: Flag) -> Mask:
    return np.asarray(profiles.flags & flags.value != 0)


def _mark(profiles: Profiles, flag: Flag, mask: Mask) -> None:
    """`mask` is of periods or of gates."""
    profiles.flags[mask] |= np.uint32(flag.value)


def _check_wind(profiles: Profiles, rain: Sequence[tuple[datetime, datetime]]) -> None:
    speed_ms = profiles.gates("speed_ms").astype(np.float32)
    has_speed = np.isfinite(speed_ms)
    believed = ~_has(profiles, NOT_BELIEVED)

    def reject(flag: Flag, gates: Mask) -> None:
        _mark(profiles, flag, gates & believed & has_speed)
        believed[gates] = False
        speed_ms[~believed] = np.nan

    reject(Flag.LOW_SIGNAL, limits.low_signal(profiles))
    wet = overlapping(profiles, to_times(r[0] for r in rain), to_times(r[1] for r in rain))
    wet = (wet | limits.sinking(profiles, believed)) & ~_has(profiles, NOT_WIND).any(axis=1)
    reject(Flag.OUT_OF_RANGE, limits.out_of_range(profiles))
    _mark(profiles, Flag.RAIN, wet)
    believed[wet], speed_ms[wet] = False, np.nan
    reject(Flag.FIXED_ECHO, neighbours.fixed_echo(profiles, speed_ms))
    reject(Flag.STUCK, neighbours.stuck(profiles, speed_ms))
    reject(Flag.SPIKE, neighbours.spikes(profiles, speed_ms))


def _check_level(profiles: Profiles) -> list[str]:
    lean_deg = instrument.lean_deg(profiles)
    on_purpose = _has(profiles, Flag.TILTED | Flag.MOVING).any(axis=1)
    off = (lean_deg > instrument.MAX_LEVEL_ERROR_DEG) & ~on_purpose
    _mark(profiles, Flag.OFF_LEVEL, off)
    return [f"it leans by up to {lean_deg[off].max():.2f}°"] if off.any() else []


def _check_clock(profiles: Profiles, now: datetime | None) -> list[str]:
    causes = {
        "the dates are those of a clock that has lost its setting": instrument.clock_reset(
            profiles
        ),
        "the stamps lie in the future": instrument.in_the_future(profiles, now),
    }
    for periods in causes.values():
        _mark(profiles, Flag.CLOCK, periods)
    return [cause for cause, periods in causes.items() if periods.any()]


def _check_thermometer(profiles: Profiles, ours_c: Floats | None) -> list[str]:
    reading_c, causes = profiles.periods("temperature_c"), []
    if (wrong := instrument.implausible_temperature(profiles)).any():
        low, high = reading_c[wrong].min(), reading_c[wrong].max()
        causes.append(f"it reads {low:.1f}{f' to {high:.1f}' if high > low else ''} °C")
    if ours_c is not None:
        apart_k = abs(reading_c - ours_c)
        if (differs := apart_k > instrument.DISAGREEMENT_K).any():
            causes.append(f"it differs from ours by up to {apart_k[differs].max():.1f} °C")
        wrong |= differs
    _mark(profiles, Flag.THERMOMETER, wrong)
    return causes


def _finding(profiles: Profiles, flag: Flag, details: list[str]) -> QualityFinding:
    gates = _has(profiles, flag)
    if flag in OF_GATES:
        return QualityFinding(flag, f"{OF_GATES[flag]} {where(profiles, gates)}.")
    detail = f": {' and '.join(details)}" if details else ""
    return QualityFinding(flag, f"{OF_PERIODS[flag]} in {when(profiles, gates)}{detail}.")
