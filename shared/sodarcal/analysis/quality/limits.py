"""Quality limits on a gate's own values, and a test for falling rain."""

import re

import numpy as np

from sodarcal.profiles import Mask, Profiles
from sodarcal.ranges import impossible

# From table 6-1 of the POWER project's report (Coelingh and others, chapter 6).
MAX_SPEED_MS = 35.0
MAX_W_MS = 15.0
MAX_SIGMA_MS = 10.0

# The rest of the table is on the scales of AeroVironment and ASC.
MIN_SIGMA_MS = 0.02
MIN_SNR = 2.0
NO_INTENSITY_MV = 4.0
MIN_RETURNS = 0.5  # share of the pulses that gave an echo, over the three beams together
MIN_RETURNS_OF_A_BEAM = 0.25  # not in the table: the total alone could hide one weak beam

MIN_QUALITY_PERCENT = 90.0  # Triton's own rating; it reports values however low that is
MIN_AQ500_SNR = 3.0  # in a public file, speeds below this scatter nearly twice as much as the rest

WIND = re.compile(r"(gust_)?(speed_ms|direction_deg)|(u|v|w|east|north)_ms")
NOT_JUDGED = re.compile("unfitted_|rass_|sound_speed|temperature_c")
"""Sensors that are absent, or have codes or a check of their own."""

SINKING_MS = -1.5
"""Drops fall at 2 to 9 m/s. Air seldom sinks this fast through a column for a whole period."""
MIN_SINKING_GATES = 2


def out_of_range(profiles: Profiles) -> Mask:
    """The gates with a wind or a standard deviation outside its limits."""
    wrong = (profiles.gates("speed_ms") > MAX_SPEED_MS) | (abs(profiles.gates("w_ms")) > MAX_W_MS)
    for name in filter(WIND.fullmatch, profiles.by_gate):
        wrong |= impossible(name, profiles.by_gate[name])
    is_asc = _is_asc(profiles)
    for name in ("sigma_u_ms", "sigma_v_ms", "sigma_w_ms", "sigma_speed_ms"):
        if (sigma_ms := profiles.by_gate.get(name)) is not None:
            wrong |= (sigma_ms > MAX_SIGMA_MS) | (is_asc & (sigma_ms < MIN_SIGMA_MS))
    return np.asarray(wrong)


def impossible_readings(profiles: Profiles) -> dict[str, Mask]:
    """The periods or gates in which another quantity than the wind is impossible, by its name."""
    readings = {**profiles.by_period, **profiles.by_gate}
    names = (name for name in readings if not (WIND.fullmatch(name) or NOT_JUDGED.match(name)))
    return {name: wrong for name in names if (wrong := impossible(name, readings[name])).any()}


def low_signal(profiles: Profiles) -> Mask:
    """The gates whose signal is too weak by their maker's measures."""
    weak = _weak_by_asc(profiles) | (profiles.gates("quality_percent") < MIN_QUALITY_PERCENT)
    if profiles.beams == "three-leaning":  # of those makers, only the AQ500 has an SNR
        weak |= profiles.gates("snr") < MIN_AQ500_SNR
    return weak


def _weak_by_asc(profiles: Profiles) -> Mask:
    """ASC's limits. Files omit the number of pulses sent, so it is taken as the most returned."""
    is_asc = _is_asc(profiles)
    weak = np.zeros(profiles.flags.shape, bool)
    if not is_asc.any():
        return weak
    returns = [profiles.gates(f"samples_{beam}") for beam in "uvw"]
    pulses = np.fmax.reduce([np.fmax.reduce(count, axis=1) for count in returns])[:, None]
    for beam, count in zip("uvw", returns, strict=True):
        weak |= count < MIN_RETURNS_OF_A_BEAM * pulses
        weak |= profiles.gates(f"snr_{beam}") < MIN_SNR
        weak |= profiles.gates(f"intensity_{beam}_mv") <= NO_INTENSITY_MV
    weak |= sum(returns) < MIN_RETURNS * len(returns) * pulses
    return np.asarray(weak & is_asc)


def sinking(profiles: Profiles, valid: Mask) -> Mask:
    """The periods in which half of the valid gates have a downward w like that of rain."""
    w_ms = profiles.gates("w_ms")
    falling = np.count_nonzero(valid & (w_ms < SINKING_MS), axis=1)
    measured = np.count_nonzero(valid & np.isfinite(w_ms), axis=1)
    return np.asarray((falling >= MIN_SINKING_GATES) & (2 * falling >= measured))


def _is_asc(profiles: Profiles) -> Mask:
    """The periods from an ASC SODAR, shaped (periods, 1). Only ASC data have `components`."""
    return np.isfinite(profiles.periods("components"))[:, None]
