"""Quality limits on a gate's own values, and a test for falling rain."""

import numpy as np

from sodarcal.profiles import Mask, Profiles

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

SINKING_MS = -1.5
"""Drops fall at 2 to 9 m/s. Air seldom sinks this fast through a column for a whole period."""
MIN_SINKING_GATES = 2


def out_of_range(profiles: Profiles) -> Mask:
    """The gates with a speed or a standard deviation outside its limits."""
    speed_ms = profiles.gates("speed_ms")
    wrong = (speed_ms > MAX_SPEED_MS) | (speed_ms < 0) | (abs(profiles.gates("w_ms")) > MAX_W_MS)
    is_asc = _is_asc(profiles)
    for name in ("sigma_u_ms", "sigma_v_ms", "sigma_w_ms", "sigma_speed_ms"):
        if (sigma_ms := profiles.by_gate.get(name)) is not None:
            wrong |= (sigma_ms > MAX_SIGMA_MS) | (is_asc & (sigma_ms < MIN_SIGMA_MS))
    return np.asarray(wrong)


def low_signal(profiles: Profiles) -> Mask:
    """The gates whose signal is too weak by their maker's measures."""
    return _weak_by_asc(profiles) | (profiles.gates("quality_percent") < MIN_QUALITY_PERCENT)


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
