"""Which periods and gates enter the fit, and the reason for each that does not."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.tilt import checks, gates
from sodarcal.analysis.tilt.column import Column
from sodarcal.analysis.tilt.disturbance import judge
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.analysis.tilt.result import USED, Reason, Reasons
from sodarcal.analysis.tilt.schedule import SMALLEST_SWING_DEG
from sodarcal.errors import NoResultError
from sodarcal.profiles import Floats, Profiles


@dataclass(frozen=True, eq=False)
class Selection:
    campaign: Campaign
    """All periods, without the gates that are left out."""
    reason: Reasons
    gate_reason: Reasons
    rough_zenith_deg: float
    column: Column
    """Of the periods that are used, at the rough angle."""


def select(profiles: Profiles, campaign: Campaign, logged_rain: NDArray[np.bool_]) -> Selection:
    """Leave out what the logs rule out, then bad gates, then silent and disturbed periods."""
    angle_deg = campaign.angle_deg
    reason = np.full(len(profiles), USED, np.array(list(Reason)).dtype)
    reason[logged_rain] = Reason.RAIN
    reason[np.isnan(angle_deg)] = Reason.MOVING

    left = _survivors(reason, angle_deg)
    gate_reason = np.full(profiles.flags.shape, USED, reason.dtype)
    gate_reason[left] = gates.screen(
        profiles.select(left), campaign.radial_ms[left], angle_deg[left]
    )
    good = gate_reason == USED
    campaign = replace(campaign, radial_ms=np.where(good[:, None], campaign.radial_ms, np.nan))
    reason[left & (good.sum(axis=1) < 2)] = Reason.LOW_SIGNAL

    left = _survivors(reason, angle_deg)
    candidates = campaign.select(left)
    zenith_deg = checks.require_stated_mounting(candidates)
    checks.require_wind(candidates)
    column = Column.of(candidates.wind(zenith_deg)[2], candidates.angle_deg)
    checks.require_common_height(column, candidates)
    reason[left] = np.where(column.heard, USED, Reason.LOW_SIGNAL)

    heard = _survivors(reason, angle_deg)
    reason[heard] = judge(candidates.trial_w(column.mean)[:, column.heard]).reason

    used = _survivors(reason, angle_deg)
    gate_reason = np.where(used[:, None], gate_reason, reason[:, None])
    return Selection(campaign, reason, gate_reason, zenith_deg, column.select(used[left]))


def _survivors(reason: Reasons, angle_deg: Floats) -> NDArray[np.bool_]:
    """The periods that are still in, provided that they span two platform angles."""
    used = np.asarray(reason == USED)
    if used.sum() < 2 or np.ptp(angle_deg[used]) < SMALLEST_SWING_DEG:
        held = np.isfinite(angle_deg)
        lost = ", ".join(f"{n} for {why}" for why, n in Counter(reason[held & ~used]).most_common())
        raise NoResultError(
            "Too few periods: a calibration needs usable ones at two platform angles. "
            f"Of {held.sum()} held periods, these were left out: {lost}."
        )
    return used
