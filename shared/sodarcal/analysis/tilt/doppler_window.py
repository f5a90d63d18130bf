"""Finds the gates whose radial speed is too near the limit of the SODAR's Doppler window.

Pulses beyond the Doppler window are lost, so the mean of the rest shrinks before it reaches the
limit. A rain filter that drops falling pulses does the same on one side. The limit may be stated,
and is also sought in the counts of pulses, which fall as a beam's speed nears it.
"""

from collections.abc import Mapping
from math import erf

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.levelling import TILT_AZIMUTH_DEG, Campaign
from sodarcal.analysis.tilt.result import TiltSettings
from sodarcal.analysis.tilt.schedule import by_angle
from sodarcal.profiles import Floats, Mask

MARGIN_SIGMAS = 2.3  # of one pulse's speed. The mean then shrinks by under 0.03 σ
PULSE_NOISE_MS, TURBULENCE = 0.3, 0.07  # give that σ where the files have no σw
TRIAL_LIMITS_MS = np.arange(1.0, 25, 0.1)
LOG_ODDS = 8.0  # by which a limit must explain the counts better than none
MIN_COUNT_NOISE = 0.05
STRENGTHS = (0.5, 0.7, 0.85, 0.97)  # of a full count: the bounds of the classes of signal

# A normal distribution that is cut off `_CUT` σ above its centre: the share that is kept, and how
# many σ the mean of that lies below the cut.
_CUT = np.linspace(-2.5, 4, 66)
_KEPT = np.array([(1 + erf(cut / np.sqrt(2))) / 2 for cut in _CUT])
_CLEARANCE = _CUT + np.exp(-(_CUT**2) / 2) / np.sqrt(2 * np.pi) / _KEPT


def find(
    campaign: Campaign, signals: Mapping[str, Floats], settings: TiltSettings
) -> tuple[dict[str, float | None], Mask]:
    """The narrowest limit of the `leaning` and `vertical` beams, and the gates too near a limit.

    `signals` has the counts of pulses and σw. They and the mask are shaped (samples, gates).
    """
    antenna, wind_ms = campaign.antenna, campaign.reported_ms
    assumed = antenna.directions(campaign.assumed_deg, TILT_AZIMUTH_DEG[campaign.tilt_toward])
    radial_ms = assumed @ wind_ms
    sigma_ms = _pulse_sigma_ms(np.linalg.norm(wind_ms, axis=1), signals["sigma_w_ms"])
    counts = np.array([signals[f"samples_{axis}"] for axis in "uvw"])
    log_counts = np.log(np.where(counts > 0, counts, np.nan))
    stated_ms = {
        "leaning": settings.doppler_limit_ms,
        "vertical": settings.vertical_doppler_limit_ms or settings.doppler_limit_ms,
    }

    limits_ms: dict[str, list[float]] = {kind: [] for kind in stated_ms}
    too_fast = np.zeros(sigma_ms.shape, bool)
    for channel, shares in enumerate(antenna.channels):
        beams = np.flatnonzero(shares)
        kind = "vertical" if np.isnan(antenna.azimuth_deg[beams[0]]) else "leaning"
        # The weather moves all counts alike, so each is compared with the best of the others.
        others = np.fmax.reduce(np.delete(log_counts, channel, axis=0))
        pair = log_counts[channel], others
        for sign in (1, -1):
            speed_ms = np.max(sign * radial_ms[:, beams], axis=1)
            found_ms = _limit_from_counts(speed_ms, sigma_ms, *pair, campaign.angle_deg)
            for limit_ms in filter(None, (stated_ms[kind], found_ms)):
                limits_ms[kind].append(limit_ms)
                too_fast |= speed_ms > limit_ms - MARGIN_SIGMAS * sigma_ms
    return {kind: min(found, default=None) for kind, found in limits_ms.items()}, too_fast


def _pulse_sigma_ms(speed_ms: Floats, sigma_w_ms: Floats) -> Floats:
    """σ of one pulse's speed: σw, but at least the typical value, as a window narrows σw too."""
    column_ms, own_ms = robust.median(speed_ms), robust.median(sigma_w_ms)
    typical_ms = column_ms * robust.median(robust.ratio(own_ms, column_ms))
    sigma_ms = np.fmax(own_ms, typical_ms)
    sigma_ms = np.where(sigma_ms > 0, sigma_ms, np.hypot(PULSE_NOISE_MS, TURBULENCE * column_ms))
    return np.broadcast_to(np.maximum(sigma_ms, PULSE_NOISE_MS)[:, None], speed_ms.shape)


def _limit_from_counts(
    speed_ms: Floats, sigma_ms: Floats, own: Floats, others: Floats, angle_deg: Floats
) -> float | None:
    """The limit that best explains a beam's log count relative to the others', if one is needed.

    The fit has a separate level for each gate, platform angle and class of signal strength. Each
    class also has its own noise, since weak counts scatter far more.
    """
    deficit = own - others
    known = np.isfinite(speed_ms + deficit)
    if not known.any():
        return None
    typical_top_ms, reach_ms = np.quantile(speed_ms[known], 0.95), (speed_ms + 3 * sigma_ms)[known]
    trials = TRIAL_LIMITS_MS
    limits_ms = np.append(np.inf, trials[(trials > typical_top_ms) & (trials < reach_ms.max())])
    clearance = (limits_ms[:, None] - speed_ms[known]) / sigma_ms[known]
    residuals = deficit[known] - np.interp(clearance, _CLEARANCE, np.log(_KEPT))

    sample, gate = np.nonzero(known)
    strength = np.digitize(others[known] - np.quantile(others[known], 0.9), np.log(STRENGTHS))
    classes = strength[:, None] == np.unique(strength)
    angles = np.transpose(by_angle(angle_deg))[sample]
    levels = np.column_stack([gate[:, None] == np.unique(gate), angles, classes])
    residuals -= residuals @ np.linalg.pinv(1.0 * levels).T @ levels.T
    by_class = [np.sqrt(np.mean(residuals[:, one] ** 2, axis=1)).min() for one in classes.T]
    noise = classes @ np.maximum(by_class, max(by_class[-1], MIN_COUNT_NOISE))
    score = -2.5 * np.log1p((residuals / noise) ** 2 / 4).sum(axis=1)  # Student's t
    best = int(np.argmax(score))
    return round(float(limits_ms[best]), 1) if score[best] - score[0] > LOG_ODDS else None
