"""Fills short gaps by interpolation in time (POWER report, §6.7.2, pass 3)."""

from dataclasses import replace

import numpy as np

from sodarcal.analysis.quality.neighbours import AGREEMENT_MS, AGREEMENT_SHARE
from sodarcal.profiles import ADVISORY, Flag, Floats, Profiles

MAX_PERIODS = 3
MAX_GAP_S = 1800.0  # more interpolated wind than this would spoil an hour's mean
INTERPOLATED = ("speed_ms", "u_ms", "v_ms", "w_ms")


def fill_gaps(profiles: Profiles, max_periods: int = MAX_PERIODS) -> Profiles:
    """Interpolate empty gates between two usable winds that agree, and flag them `FILLED`.

    Run `check` first, so that no spike is an end point. No value is replaced, no period added, and
    a gate that is flagged as unfit, such as one in rain, stays empty.
    """
    speed_ms, direction_deg = profiles.gates("speed_ms"), profiles.gates("direction_deg")
    empty = np.isnan(speed_ms) & (profiles.flags & (~ADVISORY).value == 0)
    measured = profiles.usable & (profiles.flags & Flag.FILLED.value == 0)
    rows = np.arange(len(profiles), dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(measured, rows, -1))
    after = np.minimum.accumulate(np.where(measured, rows, len(rows))[::-1])[::-1]
    bridged = (before >= 0) & (after < len(rows)) & (after - before <= max_periods + 1)
    row, gate = np.nonzero(empty & bridged)
    first, last = before[row, gate], after[row, gate]

    gap_s = (profiles.start[last] - profiles.end[first]) / np.timedelta64(1, "s")
    length_s = (profiles.end[row] - profiles.start[row]) / np.timedelta64(1, "s")
    short = gap_s < np.minimum(max_periods * length_s, MAX_GAP_S) + length_s / 2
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
