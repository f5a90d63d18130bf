"""Checks that refuse a tilt calibration: wrong mounting, too little wind or an implausible fit."""

from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.height_average import HeightAverage
from sodarcal.analysis.tilt.levelling import TILT_AZIMUTH_DEG, TRIAL_ZENITH_DEG, Campaign
from sodarcal.analysis.tilt.period_screening import SPELL_PERIODS, PeriodScreening, screen_periods
from sodarcal.analysis.tilt.result import USED, AngleEstimate, ExclusionReason, Reasons
from sodarcal.analysis.tilt.schedule import by_angle
from sodarcal.errors import NoResultError
from sodarcal.profiles import Floats

ODDS_TO_OVERRULE = 100  # by which another mounting must explain the data better
CALM_MS = 1.5  # below it, noise in the horizontal wind would pass for a beam angle
SINKING_MS = 1.5  # air does not keep this up for hours over ground that suits a SODAR
SINKING_AMID_RAIN_MS = 1.0
ODDS_OF_W_CORRECTION = 10  # most SODARs correct U and V for W
MAX_SPEED_FACTOR = 1.5
"""No SODAR in service has speeds that are out by this factor, either way."""


@dataclass(frozen=True)
class MountingCheck:
    """A first estimate of the beam angle, and whether U and V are corrected for W."""

    zenith_deg: float
    w_corrected: bool
    w_correction_sigma_deg: float
    """The uncertainty from not knowing whether U and V are corrected for W."""
    log_evidence: Floats  # for each of the screenings, from the data alone
    screenings: dict[bool, PeriodScreening]  # by whether U and V are taken to be corrected


def join_mountings(checks: list[MountingCheck]) -> MountingCheck:
    """The first run's check, with the evidence of all runs on the correction for W."""
    log_evidence = np.sum([check.log_evidence for check in checks], axis=0)
    return _detect_w_correction(log_evidence, checks[0].screenings)


def require_stated_mounting(campaign: Campaign, w_corrected: bool | None) -> MountingCheck:
    """Refuse a campaign that another direction of tilt, or none, explains far better.

    `campaign` is read as corrected for W. `w_corrected` is None to find that from the data.
    """
    campaign = _subsample(campaign)
    stated, variants = campaign.tilt_toward, {True: campaign, False: campaign.uncorrected()}
    if w_corrected is not None:
        del variants[not w_corrected]
    as_stated = {corrected: _screen(variant) for corrected, variant in variants.items()}
    log_evidence = [
        as_stated[key].log_evidence + one.log_steadiness for key, one in variants.items()
    ]
    mounting = _detect_w_correction(np.array(log_evidence), as_stated)

    screenings: dict[str, PeriodScreening] = {
        toward: _screen(replace(variants[w_corrected is not False], tilt_toward=toward))
        for toward in TILT_AZIMUTH_DEG.keys() - {stated}
    }
    screenings[stated] = as_stated[mounting.w_corrected]
    screenings["level"] = _screen(replace(campaign, angle_deg=np.zeros_like(campaign.angle_deg)))
    evidence = {name: screening.log_evidence for name, screening in sorted(screenings.items())}
    best = max(evidence, key=evidence.__getitem__)
    if evidence[best] - evidence[stated] < log(ODDS_TO_OVERRULE):
        return mounting
    if np.mean(screenings[best].reason == USED) <= 0.5:
        raise NoResultError(
            "Most periods are disturbed, whichever way the platform is taken to tilt. Either it "
            "rained through most of them, or the tilt log does not belong to these data."
        )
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


def require_wind(campaign: Campaign) -> None:
    """Refuse a campaign whose tilted periods had next to no wind along the tilt."""
    across, along, _ = robust.median(campaign.wind(campaign.reported_deg))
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


def require_common_height(average: HeightAverage, campaign: Campaign) -> None:
    """Refuse a profile so short that tilting moves the beams' gates out of each other's reach."""
    if not average.has_data.any():
        usable_m = campaign.height_m[np.isfinite(campaign.radial_ms).any(axis=(0, 1))]
        raise NoResultError(
            f"The usable gates, from {usable_m[0]:g} to {usable_m[-1]:g} m, have no height that "
            "every beam reaches at both ends of the swing. Record more gates, or tilt less."
        )


def require_plausible(
    estimate: AngleEstimate, campaign: Campaign, mean_w_ms: float, reason: Reasons
) -> None:
    """Refuse an absurd beam angle, and a fit that took the lightest rain for air."""
    sinking_ms = SINKING_AMID_RAIN_MS if np.any(reason == ExclusionReason.RAIN) else SINKING_MS
    if mean_w_ms < -sinking_ms:
        raise NoResultError(
            "It seems to have rained too much: even the periods that look driest sink at "
            f"{-mean_w_ms:.1f} m/s."
        )
    lowest, highest = TRIAL_ZENITH_DEG[[0, -1]]
    implausible = abs(log(campaign.speed_factor(estimate.zenith_deg))) > log(MAX_SPEED_FACTOR)
    if implausible or not lowest + 1 < estimate.zenith_deg < highest - 1:
        raise NoResultError(
            f"No plausible beam angle explains the data: they point to {estimate.zenith_deg:.0f}°, "
            f"and the SODAR assumed {campaign.reported_deg:.0f}°. Check the tilt log's angles and "
            "clock, the direction of the tilt and the layout of the beams."
        )


def _detect_w_correction(
    log_evidence: Floats, screenings: dict[bool, PeriodScreening]
) -> MountingCheck:
    """Decide whether U and V are corrected for W.

    With small tilts the vertical wind can fit either assumption. Under the wrong one, though, the
    wind speed jumps at each move.
    """
    chances = robust.normalise(
        log_evidence + np.array(list(screenings)) * log(ODDS_OF_W_CORRECTION)
    )
    best = int(np.argmax(chances))
    posteriors = [robust.normalise(screening.log_likelihood) for screening in screenings.values()]
    shares = np.cumsum(posteriors, axis=1)
    half_step_deg = np.diff(TRIAL_ZENITH_DEG)[0] / 2
    zenith_deg = np.array([np.interp(0.5, row, TRIAL_ZENITH_DEG + half_step_deg) for row in shares])
    corrected = list(screenings)[best]
    sigma_deg = float(np.sqrt(chances @ (zenith_deg - zenith_deg[best]) ** 2))
    return MountingCheck(
        screenings[corrected].zenith_deg, corrected, sigma_deg, log_evidence, screenings
    )


def _subsample(campaign: Campaign) -> Campaign:
    """Up to about `SPELL_PERIODS` periods, spread over the campaign and over its angles."""
    groups = [np.flatnonzero(same) for same in by_angle(campaign.angle_deg)]
    picked = np.zeros(len(campaign.angle_deg), bool)
    for group in groups:
        picked[group[:: ceil(len(group) * len(groups) / SPELL_PERIODS)]] = True
    return campaign.select(picked)


def _screen(campaign: Campaign) -> PeriodScreening:
    reached = np.isfinite(campaign.wind(campaign.reported_deg)[2])
    reached[~reached.any(axis=1)] = True  # every mounting must be judged on the same periods
    return screen_periods(
        campaign.trial_w(lambda w_ms: robust.median(np.where(reached, w_ms, np.nan)))
    )
