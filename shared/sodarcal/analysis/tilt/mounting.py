"""Checks that the wind followed the tilt as the tilt log and the stated mounting say it should."""

from dataclasses import replace
from math import log

import numpy as np

from sodarcal.analysis.tilt import robust
from sodarcal.analysis.tilt.antenna import TILT_AZIMUTH_DEG
from sodarcal.analysis.tilt.disturbance import SPELL_PERIODS, judge
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.errors import NoResultError

ODDS_TO_OVERRULE = 100  # by which another mounting must explain the data better
CALM_MS = 1.5  # below it, noise in the horizontal wind would pass for a beam angle
LEVEL_DEG = 1.0  # a stand within this of zero is a level one


def require_stated_mounting(campaign: Campaign) -> None:
    """Refuse a campaign that another direction of tilt, or no tilt at all, explains far better."""
    # The windiest periods tell most, and one spell of them is plenty.
    wind_ms = robust.median(np.linalg.norm(campaign.radial_ms, axis=1))
    campaign = campaign.select(np.argsort(np.argsort(-wind_ms)) < SPELL_PERIODS)
    stated = campaign.tilt_toward
    rivals: dict[str, Campaign] = {
        toward: replace(campaign, tilt_toward=toward) for toward in TILT_AZIMUTH_DEG
    }
    rivals["level"] = replace(campaign, angle_deg=np.zeros_like(campaign.angle_deg))
    evidence = {name: _log_evidence(rival) for name, rival in rivals.items()}
    best = max(evidence, key=evidence.__getitem__)
    if evidence[best] - evidence[stated] < log(ODDS_TO_OVERRULE):
        return
    if evidence[best] - evidence["level"] < log(ODDS_TO_OVERRULE):
        raise NoResultError(
            "The SODAR's vertical wind does not follow the logged tilt. Either the SODAR levels "
            "its own output (switch that off), or it did not tilt when the log says: check that "
            "the platform moved, and that both clocks agree."
        )
    if best[-1] == stated[-1]:
        raise NoResultError(
            "The wind follows the tilt with the opposite sign: the inclinometer is reversed, or "
            f"the tilt log's clock is out by a stand. The data fit a tilt toward {best}, "
            f"not {stated}."
        )
    raise NoResultError(
        f"The platform tilts along the SODAR's other axis: the data fit a tilt toward {best}, "
        f"not {stated}."
    )


def require_wind(campaign: Campaign, zenith_deg: float) -> None:
    """Refuse a campaign whose tilted periods had next to no wind along the tilt."""
    across, along, _ = robust.median(campaign.wind(zenith_deg))
    leverage = np.sin(np.radians(campaign.angle_deg)) ** 2
    across_ms, along_ms = np.sqrt(robust.mean(np.array([across, along]) ** 2, leverage))
    if along_ms < CALM_MS and across_ms > 2 * CALM_MS:
        raise NoResultError(
            f"The wind blew across the tilt, with only {along_ms:.1f} m/s along it. Turn the "
            "platform so that it tilts into the wind, or wait for the wind to turn."
        )
    if along_ms < CALM_MS:
        raise NoResultError(
            f"The air was too calm: {along_ms:.1f} m/s along the tilt. A result needs "
            f"{CALM_MS:g} m/s, and a precise one 5 m/s or more."
        )


def _log_evidence(campaign: Campaign) -> float:
    reach = campaign.wind(campaign.reported_deg)[2] * 0
    reach[np.isnan(reach).all(axis=1)] = 0  # every rival has to explain every period
    return judge(campaign.trial_w(lambda w_ms: robust.median(w_ms + reach))).log_evidence
