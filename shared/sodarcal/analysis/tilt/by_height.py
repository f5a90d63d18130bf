"""The beam angle from each height alone: a trend or a kink betrays clutter or uneven flow."""

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.levelling import TRIAL_ZENITH_DEG, Campaign
from sodarcal.analysis.tilt.pairwise import Pairwise
from sodarcal.analysis.tilt.result import AngleEstimate, HeightEstimate
from sodarcal.profiles import Floats

STEP_DEG = 0.5
USUAL_SCATTER_MS = 0.15  # at one height; stands in for the scatter while periods are few


def by_height(
    campaign: Campaign, zenith_deg: float, flow_ms: Floats, w_zero: Pairwise, full: Pairwise
) -> tuple[HeightEstimate, ...]:
    """One least-squares step from the joint estimate, with a bias of its own for each height."""
    below, above = (campaign.wind(zenith_deg + step)[2] for step in (-STEP_DEG, STEP_DEG))
    w_ms, per_deg = (below + above) / 2 - flow_ms[:, None], (above - below) / (2 * STEP_DEG)
    periods = np.isfinite(w_ms).sum(axis=0)
    w_ms -= robust.mean(w_ms, axis=0)
    per_deg -= robust.mean(per_deg, axis=0)

    information = np.nansum(per_deg**2, axis=0)
    shift_deg = -robust.ratio(np.nansum(per_deg * w_ms, axis=0), information)
    squares = np.nansum((w_ms + per_deg * shift_deg) ** 2, axis=0) + USUAL_SCATTER_MS**2
    sigma_deg = np.sqrt(robust.ratio(squares, information * np.maximum(periods - 2, 1)))

    # A height that only one end of the swing reaches says nothing about the angle.
    angle_deg = campaign.angle_deg[:, None] + 0 * w_ms
    swing_deg = np.fmax.reduce(angle_deg) - np.fmin.reduce(angle_deg)
    spanned = swing_deg > np.ptp(campaign.angle_deg) / 2
    return tuple(
        HeightEstimate(
            height_m=float(campaign.height_m[gate]),
            periods=int(periods[gate]),
            joint=AngleEstimate(zenith_deg + float(shift_deg[gate]), float(sigma_deg[gate])),
            w_zero=w_zero.at(gate),
            full=full.at(gate),
        )
        for gate in map(int, np.flatnonzero(spanned & (sigma_deg < np.ptp(TRIAL_ZENITH_DEG))))
    )
