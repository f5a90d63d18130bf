"""Screening of range gates: low signal, fixed echoes and outliers.

Makers' signal scales differ and some files have none, so the tests use the radial speeds, each
compared with the value expected from its neighbours in height.
"""

from collections.abc import Mapping

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt import schedule
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.analysis.tilt.result import USED, ExclusionReason, Reasons
from sodarcal.profiles import Floats, Mask

SIGNAL_MEASURES = ("snr_u", "snr_v", "snr_w", "samples_u", "samples_v", "samples_w")
WEAK_SHARE = 0.4  # of the campaign's median signal, whatever its scale
NOISE_MS = 1.0  # radial scatter about the profile, beyond which a gate holds only noise
NEIGHBOURHOOD_M = 40.0  # above and below a gate; wider than an echo, narrower than a jet
NEIGHBOURS = (2, 6)  # the minimum and maximum number of gates in it, on each side
ECHO_PULL = 0.15  # share of the speed that a fixed echo removes; a curved profile removes less
ECHO_VISIBLE_MS = 0.8  # a slower radial speed is too near zero to be pulled toward it
ECHO_PERIODS = 3  # at one platform angle, to distinguish an echo from chance
OUTLIER_SIGMAS = 5.0
OUTLIER_FLOOR_MS = 0.5
OUTLIER_SHARE = 0.2  # of the expected speed, which spares the nose of a low-level jet


def screen(campaign: Campaign, signals: Mapping[str, Floats]) -> Reasons:
    """Why each gate is left out, or `USED`. The result and each signal are (periods, gates).

    Each run is screened alone, as its signal differs. A faint fixed echo may show only in them all.
    """
    together, runs = _screen(campaign, signals), campaign.runs
    if len(runs) == 1:
        return together
    alone = [_screen(campaign.select(run), {n: s[run] for n, s in signals.items()}) for run in runs]
    return np.where(together == ExclusionReason.FIXED_ECHO, together, np.concatenate(alone))


def _screen(campaign: Campaign, signals: Mapping[str, Floats]) -> Reasons:
    radial_ms, angle_deg = campaign.radial_ms, campaign.angle_deg
    weak = _weak(signals, present=np.isfinite(radial_ms.sum(axis=1)))
    radial_ms = np.where(weak[:, None], np.nan, radial_ms)
    expected_ms = _expected(radial_ms, campaign.height_m)
    echo = _fixed_echo(radial_ms, expected_ms, angle_deg)
    if echo.any():  # the middle of a deep echo shows only once its edges are removed
        radial_ms = np.where(echo, np.nan, radial_ms)
        expected_ms = _expected(radial_ms, campaign.height_m)
        echo |= _fixed_echo(radial_ms, expected_ms, angle_deg)

    residual_ms = radial_ms - expected_ms
    scatter_ms = robust.scatter(residual_ms, axis=0)
    noise = np.any(scatter_ms > NOISE_MS, axis=0)
    least_ms = np.hypot(OUTLIER_FLOOR_MS, OUTLIER_SHARE * expected_ms)
    tolerance_ms = np.fmax(OUTLIER_SIGMAS * robust.median(scatter_ms)[:, None], least_ms)
    outlier = np.any(np.abs(residual_ms) > tolerance_ms, axis=1)
    reasons = ExclusionReason.LOW_SIGNAL, ExclusionReason.FIXED_ECHO, ExclusionReason.OUTLIER
    return np.select([weak | (noise & ~echo), echo, outlier], reasons, USED)


def _weak(signals: Mapping[str, Floats], present: Mask) -> Mask:
    weak = ~present
    for name in SIGNAL_MEASURES:
        signal = np.where(present, signals[name], np.nan)
        typical = robust.median(signal.ravel())
        weak |= (typical > 0) & (signal < WEAK_SHARE * typical)
    return weak


def _expected(radial_ms: Floats, height_m: Floats) -> Floats:
    """Each gate's speed on a line through its neighbours, by Siegel's repeated medians."""
    expected_ms, log_height = np.empty_like(radial_ms), np.log(height_m)
    side = int(np.clip(round(NEIGHBOURHOOD_M / np.median(np.diff(height_m))), *NEIGHBOURS))
    for gate, here in enumerate(log_height):
        first = max(0, min(gate - side, len(height_m) - 2 * side - 1))
        near = slice(first, first + 2 * side + 1)
        speed, offset = radial_ms[..., near], log_height[near] - here
        slopes = robust.ratio(speed[..., None] - speed[..., None, :], offset[:, None] - offset)
        shear = robust.median(robust.median(slopes))
        expected_ms[..., gate] = robust.median(speed - shear[..., None] * offset)
    return expected_ms


def _fixed_echo(radial_ms: Floats, expected_ms: Floats, angle_deg: Floats) -> Mask:
    """The gates at which a still object keeps pulling a beam's speed toward zero."""
    pull = 1 - radial_ms / np.where(np.abs(expected_ms) > ECHO_VISIBLE_MS, expected_ms, np.nan)
    echo = np.zeros(radial_ms.shape[-1], bool)
    for seen in (pull, *(pull[same] for same in schedule.by_angle(angle_deg))):
        typical = robust.median(seen, axis=0)
        count = np.isfinite(seen).sum(axis=0)
        steady = typical * np.sqrt(count) > OUTLIER_SIGMAS * robust.scatter(seen - typical, axis=0)
        echo |= np.any((typical > ECHO_PULL) & steady & (count >= ECHO_PERIODS), axis=0)
    return echo
