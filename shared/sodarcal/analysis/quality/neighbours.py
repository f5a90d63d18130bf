"""Judges a gate by its neighbours in time and height, and fills short gaps from them.

The checks (stuck, fixed echo and spike) take speeds that are NaN where already rejected.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.periods import count_within, follows
from sodarcal.profiles import ADVISORY, Flag, Floats, Mask, Profiles

Speeds = NDArray[np.float32]

AGREEMENT_MS = 3.0
AGREEMENT_SHARE = 0.2
"""Neighbouring winds agree if their vectors differ by less than 3 m/s and a fifth of the slower."""
MIN_NEIGHBOURS = 3
JUMP_TOLERANCES = 2.0
"""The jump, in those tolerances, that marks a whole profile as a spike. Squalls can do less."""

STUCK_PERIODS = 4  # with the same speed and direction
STUCK_SPEED_PERIODS = 12  # with the same speed alone, which can repeat by chance at 0.1 m/s steps
CALM_MS = 0.5

ECHO_WIND_MS = 4.0  # in lighter wind, real profiles have dips too
ECHO_DEFICIT = 0.12
END_DEFICIT = 0.25
"""The lowest and highest gates can only be extrapolated to, and a forest bends the profile."""
ENDS = (np.s_[:1, 1:2, 2:3], np.s_[-1:, -2:-1, -3:-2])
ECHO_SPANS = (1, 2)
"""Gates to either side: a pulse is longer than a gate, so an echo spreads over up to three."""
ECHO_REACH = np.timedelta64(12, "h")  # a real dip does not stay at one height for most of a day
ECHO_PERIODS = 12
DEEP_DEFICIT, DEEP_PERIODS = 0.35, 3
"""Real wind is never this much slower than at both neighbouring gates, period after period."""


def stuck(profiles: Profiles, speed_ms: Speeds) -> Mask:
    """The gates that repeat the same wind for too many periods."""
    direction_deg = profiles.gates("direction_deg")
    same_speed = speed_ms[1:] == speed_ms[:-1]
    same_wind = same_speed & (direction_deg[1:] == direction_deg[:-1]) & (speed_ms[1:] > CALM_MS)
    return _in_runs(same_wind, STUCK_PERIODS) | _in_runs(same_speed, STUCK_SPEED_PERIODS)


def _in_runs(repeats: Mask, periods: int) -> Mask:
    """The rows in a run of `periods` equal ones, given whether each row equals the next."""
    found = np.zeros((len(repeats) + 1, repeats.shape[1]), bool)
    if (starts := len(found) - periods + 1) > 0:
        begins = repeats[:starts].copy()
        for lag in range(1, periods - 1):
            begins &= repeats[lag : lag + starts]
        for lag in range(periods):
            found[lag : lag + starts] |= begins
    return found


def fixed_echo(profiles: Profiles, speed_ms: Speeds) -> Mask:
    """The gates with a lasting dip in the profile, since a still object has no Doppler shift."""
    judged, dipped = np.zeros((2, *speed_ms.shape), bool)
    log_height = np.log(np.maximum(profiles.height_m, 1.0)).astype(np.float32)

    def on_log_profile(here: slice, one: slice, other: slice) -> Speeds:
        with np.errstate(invalid="ignore", divide="ignore"):
            share = (log_height[here] - log_height[one]) / (log_height[other] - log_height[one])
            return np.asarray((1 - share) * speed_ms[:, one] + share * speed_ms[:, other])

    def judge(here: slice, expected_ms: Speeds, deficit: float) -> None:
        windy = (expected_ms > ECHO_WIND_MS) & np.isfinite(speed_ms[:, here])
        judged[:, here] |= windy
        dipped[:, here] |= windy & (speed_ms[:, here] < (1 - deficit) * expected_ms)

    for span in ECHO_SPANS:
        here = np.s_[span:-span]
        judge(here, on_log_profile(here, np.s_[: -2 * span], np.s_[2 * span :]), ECHO_DEFICIT)
    for end, near, far in ENDS if len(log_height) > 2 else ():
        judge(end, np.minimum(on_log_profile(end, near, far), speed_ms[:, near]), END_DEFICIT)
    dips, checked = (count_within(mask, profiles.start, ECHO_REACH) for mask in (dipped, judged))
    around_ms, deep = np.minimum(speed_ms[:, :-2], speed_ms[:, 2:]), np.zeros_like(dipped)
    deep[:, 1:-1] = dipped[:, 1:-1] & (speed_ms[:, 1:-1] < (1 - DEEP_DEFICIT) * around_ms)
    soon = count_within(deep, profiles.start, ECHO_REACH) >= DEEP_PERIODS
    return np.asarray((soon | (dips >= ECHO_PERIODS)) & (2 * dips > checked))


def spikes(profiles: Profiles, speed_ms: Speeds) -> Mask:
    """The gates that disagree with most neighbours, or jump for one period and return."""
    bearing = np.radians(profiles.gates("direction_deg"), dtype=np.float32)
    east, north = speed_ms * np.sin(bearing), speed_ms * np.cos(bearing)

    def apart(one: tuple[slice, ...], other: tuple[slice, ...]) -> NDArray[np.float32]:
        """The difference in tolerances; by speed alone where a direction is missing."""
        vector_ms = np.sqrt((east[one] - east[other]) ** 2 + (north[one] - north[other]) ** 2)
        tolerance_ms = AGREEMENT_MS + AGREEMENT_SHARE * np.minimum(speed_ms[one], speed_ms[other])
        return np.asarray(np.fmax(vector_ms, abs(speed_ms[one] - speed_ms[other])) / tolerance_ms)

    agree, differ = np.zeros((2, *speed_ms.shape), np.uint8)
    in_time = []
    for lag in (1, 2):
        earlier, later = np.s_[:-lag, :], np.s_[lag:, :]
        lower, upper = np.s_[:, :-lag], np.s_[:, lag:]
        in_time.append(apart(earlier, later))
        in_time[-1][~follows(profiles, lag)] = np.nan
        by_pair = (in_time[-1], (earlier, later)), (apart(lower, upper), (lower, upper))
        for distance, pair in by_pair:
            for side in pair:
                agree[side] += distance <= 1
                differ[side] += distance > 1
    found = (differ >= MIN_NEIGHBOURS) & (differ > 3 * agree)
    step, across = in_time
    found[1:-1] |= (step[:-1] > JUMP_TOLERANCES) & (step[1:] > JUMP_TOLERANCES) & (across <= 1)
    return np.asarray(found)


MAX_GAP_PERIODS = 3
MAX_GAP_S = 1800.0  # more interpolated wind than this would spoil an hour's mean
INTERPOLATED = ("speed_ms", "u_ms", "v_ms", "w_ms", "speed_uncertainty_ms")


def fill_gaps(profiles: Profiles) -> Profiles:
    """Interpolate empty gates between two usable winds that agree, and flag them `FILLED`.

    Run `check` first, so that no spike is an end point. No value is replaced, no period added, and
    a gate flagged as unfit, such as one in rain, stays empty (Coelingh and others, §6.7.2, pass 3).
    """
    speed_ms, direction_deg = profiles.gates("speed_ms"), profiles.gates("direction_deg")
    empty = np.isnan(speed_ms) & (profiles.flags & (~ADVISORY).value == 0)
    measured = profiles.usable & (profiles.flags & Flag.FILLED.value == 0)
    rows = np.arange(len(profiles), dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(measured, rows, -1))
    after = np.minimum.accumulate(np.where(measured, rows, len(rows))[::-1])[::-1]
    bridged = (before >= 0) & (after < len(rows)) & (after - before <= MAX_GAP_PERIODS + 1)
    row, gate = np.nonzero(empty & bridged)
    first, last = before[row, gate], after[row, gate]

    gap_s = (profiles.start[last] - profiles.end[first]) / np.timedelta64(1, "s")
    length_s = (profiles.end[row] - profiles.start[row]) / np.timedelta64(1, "s")
    short = gap_s < np.minimum(MAX_GAP_PERIODS * length_s, MAX_GAP_S) + length_s / 2
    turn_deg = (direction_deg[last, gate] - direction_deg[first, gate] + 180) % 360 - 180
    one_ms, other_ms = speed_ms[first, gate], speed_ms[last, gate]
    change_ms = abs(other_ms * np.exp(1j * np.radians(np.nan_to_num(turn_deg))) - one_ms)
    keep = short & (change_ms <= AGREEMENT_MS + AGREEMENT_SHARE * np.minimum(one_ms, other_ms))
    if not keep.any():
        return profiles
    row, gate, first, last = row[keep], gate[keep], first[keep], last[keep]
    start = profiles.start
    share = (start[row] - start[first]) / (start[last] - start[first])

    def filled(values: Floats, between: Floats) -> Floats:
        values, old = values.copy(), values[row, gate]
        values[row, gate] = np.where(np.isnan(old), between.round(2), old)
        return values

    by_gate = dict(profiles.by_gate)
    for name in by_gate.keys() & INTERPOLATED:
        between = (1 - share) * by_gate[name][first, gate] + share * by_gate[name][last, gate]
        by_gate[name] = filled(by_gate[name], between)
    turned_deg = (direction_deg[first, gate] + share * turn_deg[keep]).round(2) % 360
    by_gate["direction_deg"] = filled(direction_deg, turned_deg)
    flags = profiles.flags.copy()
    flags[row, gate] |= np.uint32(Flag.FILLED.value)
    return replace(profiles, by_gate=by_gate, flags=flags)
