"""Runs the quality checks, ordered so that no fault misleads a later one, and reports findings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from sodarcal.analysis.periods import in_intervals
from sodarcal.analysis.quality import instrument, limits, neighbours
from sodarcal.profiles import NOT_LEVEL, NOT_WIND, Flag, Floats, Mask, Profiles, Stand

INVALID = NOT_WIND | Flag.MAKER_ERROR | Flag.FILLED
"""The only incoming flags that the checks use, so that checking twice changes nothing."""

PERIOD_MESSAGES = {
    Flag.INSTRUMENT_FAULT: "The SODAR reports a fault of its own",
    Flag.TILTED: "The platform was tilted",
    Flag.MOVING: "The platform moved",
    Flag.LEVELLED: "The wind was levelled from a tilt",
    Flag.TRANSPONDER: "The transponder was playing",
    Flag.RAIN: "A gauge or a downward w shows rain",
    Flag.OFF_LEVEL: f"The SODAR stood more than {instrument.MAX_LEVEL_ERROR_DEG:g}° off level",
    Flag.CLOCK: "The SODAR's clock is wrong",
    Flag.THERMOMETER: "The SODAR's thermometer, which sets its speed of sound, is suspect",
}
GATE_MESSAGES = {
    Flag.MAKER_ERROR: "Error code from the SODAR",
    Flag.MAKER_WARNING: "Warning code from the SODAR",
    Flag.LOW_SIGNAL: "Low signal",
    Flag.OUT_OF_RANGE: "Wind or standard deviation out of range",
    Flag.FIXED_ECHO: "Fixed echo (a lasting dip in the profile)",
    Flag.SPIKE: "Spike",
    Flag.STUCK: "Wind stuck at one value",
    Flag.FILLED: "Filled by interpolation",
}

MAX_HEIGHTS_LISTED = 6
BATCH_PERIODS = 4000
"""Checking a year at once would take a third as much memory again as its values."""
MARGIN_PERIODS = neighbours.STUCK_SPEED_PERIODS + 2  # a spike is judged by two neighbours each way


@dataclass(frozen=True)
class QualityFinding:
    """A flag that is set, with a sentence on how often, where and when."""

    flag: Flag
    text: str


@dataclass(frozen=True, eq=False)
class QualityResult:
    """The profiles with more flags, and a finding for each flag that is set, here or before."""

    profiles: Profiles  # the values are not copied
    findings: list[QualityFinding]


def check(
    profiles: Profiles,
    *,
    stands: Sequence[Stand] = (),
    rain: Sequence[tuple[datetime, datetime]] = (),
    temperature_c: Floats | None = None,
    now: datetime | None = None,
) -> QualityResult:
    """Flag suspect periods and gates.

    `stands` is a tilt log, `rain` the times in which a gauge saw rain, `temperature_c` another
    thermometer's reading for each period (NaN where it has none), and `now` the true time.
    """
    if not profiles.flags.size:
        return QualityResult(profiles, [])
    flagged = replace(profiles, flags=profiles.flags.copy())
    tilted, moving = instrument.tilted_and_moving(profiles, stands)
    unknown = ~_has(profiles, NOT_LEVEL).any(axis=1)
    _mark(flagged, Flag.TILTED, tilted & unknown)
    _mark(flagged, Flag.MOVING, moving & unknown)
    for first in range(0, len(flagged), BATCH_PERIODS):
        _check_batch(flagged, slice(first, first + BATCH_PERIODS), rain)
    details = {
        Flag.INSTRUMENT_FAULT: _check_sensors(flagged),
        Flag.OFF_LEVEL: _check_level(flagged),
        Flag.CLOCK: _check_clock(flagged, now),
        Flag.THERMOMETER: _check_thermometer(flagged, temperature_c),
    }
    present = Flag(int(np.bitwise_or.reduce(flagged.flags, axis=None)))
    findings = [_finding(flagged, flag, details.get(flag, [])) for flag in present]
    return QualityResult(flagged, findings)


def _has(profiles: Profiles, flags: Flag) -> Mask:
    return np.asarray(profiles.flags & flags.value != 0)


def _mark(profiles: Profiles, flag: Flag, mask: Mask) -> None:
    """Set a flag in place. `mask` selects periods or gates."""
    profiles.flags[mask] |= np.uint32(flag.value)


def _check_batch(
    profiles: Profiles, rows: slice, rain: Sequence[tuple[datetime, datetime]]
) -> None:
    """Check some periods' wind, together with all the periods that their checks depend on."""
    near = profiles.start[max(0, rows.start - MARGIN_PERIODS) : rows.stop + MARGIN_PERIODS]
    first = np.searchsorted(profiles.start, near[0] - neighbours.ECHO_REACH)
    stop = np.searchsorted(profiles.start, near[-1] + neighbours.ECHO_REACH, "right")
    batch = replace(profiles.select(slice(first, stop)), flags=profiles.flags[first:stop].copy())
    _check_wind(batch, rain)
    profiles.flags[rows] = batch.flags[rows.start - first : rows.stop - first]


def _check_wind(profiles: Profiles, rain: Sequence[tuple[datetime, datetime]]) -> None:
    speed_ms = profiles.gates("speed_ms").astype(np.float32)
    has_speed = np.isfinite(speed_ms)
    valid = ~_has(profiles, INVALID)

    def reject(flag: Flag, gates: Mask) -> None:
        _mark(profiles, flag, gates & valid & has_speed)
        valid[gates] = False
        speed_ms[~valid] = np.nan

    reject(Flag.LOW_SIGNAL, limits.low_signal(profiles))
    wet = in_intervals(profiles, rain) | limits.sinking(profiles, valid)
    wet &= ~_has(profiles, NOT_WIND).any(axis=1)
    reject(Flag.OUT_OF_RANGE, limits.out_of_range(profiles))
    _mark(profiles, Flag.RAIN, wet)
    valid[wet], speed_ms[wet] = False, np.nan
    reject(Flag.FIXED_ECHO, neighbours.fixed_echo(profiles, speed_ms))
    reject(Flag.STUCK, neighbours.stuck(profiles, speed_ms))
    reject(Flag.SPIKE, neighbours.spikes(profiles, speed_ms))


def _check_sensors(profiles: Profiles) -> list[str]:
    readings = limits.impossible_readings(profiles)
    for wrong in readings.values():
        _mark(profiles, Flag.INSTRUMENT_FAULT, wrong)
    return [f"an impossible {name}" for name in readings]


def _check_level(profiles: Profiles) -> list[str]:
    lean_deg = instrument.lean_deg(profiles)
    on_purpose = _has(profiles, NOT_LEVEL).any(axis=1)
    off = (lean_deg > instrument.MAX_LEVEL_ERROR_DEG) & ~on_purpose
    _mark(profiles, Flag.OFF_LEVEL, off)
    return [f"it leans by up to {lean_deg[off].max():.2f}°"] if off.any() else []


def _check_clock(profiles: Profiles, now: datetime | None) -> list[str]:
    reset, future = instrument.clock_reset(profiles), instrument.in_the_future(profiles, now)
    _mark(profiles, Flag.CLOCK, reset | future)
    causes = {"the dates suggest a reset": reset, "the timestamps are in the future": future}
    return [cause for cause, periods in causes.items() if periods.any()]


def _check_thermometer(profiles: Profiles, reference_c: Floats | None) -> list[str]:
    reading_c, causes = profiles.periods("temperature_c"), []
    if (wrong := instrument.implausible_temperature(profiles)).any():
        low, high = reading_c[wrong].min(), reading_c[wrong].max()
        causes.append(f"it reads {low:.1f}{f' to {high:.1f}' if high > low else ''} °C")
    if reference_c is not None:
        apart_k = abs(reading_c - reference_c)
        if (differs := apart_k > instrument.DISAGREEMENT_K).any():
            causes.append(f"it differs from ours by up to {apart_k[differs].max():.1f} °C")
        wrong |= differs
    _mark(profiles, Flag.THERMOMETER, wrong)
    return causes


def _finding(profiles: Profiles, flag: Flag, details: list[str]) -> QualityFinding:
    gates = _has(profiles, flag)
    periods = gates.any(axis=1)
    ends = np.array([profiles.start[periods][0], profiles.end[periods][-1]])
    first, last = (time.replace("T", " ") for time in np.datetime_as_string(ends, "m"))
    when = f"{periods.sum():,} of {_counted(len(profiles), 'period')}, from {first} to {last} UTC"
    if flag in PERIOD_MESSAGES:
        detail = f": {' and '.join(details)}" if details else ""
        return QualityFinding(flag, f"{PERIOD_MESSAGES[flag]} in {when}{detail}.")
    height_m = profiles.height_m[gates.any(axis=0)]
    heights = ", ".join(f"{height:g}" for height in height_m)
    if len(height_m) > MAX_HEIGHTS_LISTED:
        heights = f"{height_m[0]:g} to {height_m[-1]:g}"
    count = _counted(int(np.count_nonzero(gates)), "gate")
    return QualityFinding(flag, f"{GATE_MESSAGES[flag]}: {count} at {heights} m in {when}.")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
