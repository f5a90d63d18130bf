"""The joint estimate: the beam angle at which the vertical wind does not follow the tilt.

The levelled vertical wind is modelled as w = p·across + q·along + c + drift + noise, where p and
q are the slope of the flow and the inclinometer's zero, and c is a bias. A dozen periods cannot
say how large drift and noise are, so the likelihood is averaged over all plausible sizes.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.column import Column
from sodarcal.analysis.tilt.levelling import TRIAL_ZENITH_DEG, Campaign
from sodarcal.analysis.tilt.result import Estimate
from sodarcal.profiles import Floats

SLOPE = 0.04  # prior standard deviation of p and q: 2.3°
BIAS_MS = 0.2  # and of c
USUAL_NOISE_MS = np.array([0.05, 0.07, 0.01])  # of the drift, of the air, and of each beam
NOISE_LOG_SIGMA = 0.8  # sites differ from the usual by a factor of about two
BENEFIT_OF_DOUBT = 2.0  # widens that for air that is noisier than usual
DRIFT_PERIODS = 8.0  # correlation time
SYSTEMATIC_DEG = 0.05  # what no number of periods averages away, such as the inclinometer's gain
NEGLIGIBLE = 1e-6
FINE_TRIALS = 61

# The noise models: every mix of these sizes, in steps of NOISE_LOG_SIGMA from the usual ones.
_STEPS = np.array(list(product(np.linspace(-2, 2, 5), np.linspace(-2.25, 3, 8), (-1.5, 0, 1, 2))))
DRIFT_VARIANCE, AIR_VARIANCE, BEAM_VARIANCE = (
    USUAL_NOISE_MS * np.exp(NOISE_LOG_SIGMA * _STEPS)
).T ** 2


def _student(steps: Floats) -> Floats:
    """Student's t with three degrees of freedom: some sites are far from the usual."""
    return np.asarray(-2 * np.sum(np.log1p(steps**2 / 3), axis=1))


LOG_SITES = _student(_STEPS)
"""How common each noise model is."""
LOG_PRIOR = _student(np.where(_STEPS > 0, _STEPS / [1, BENEFIT_OF_DOUBT, 1], _STEPS))
"""What the fit assumes. It believes in restless air more readily, lest σ flatter such a site."""


@dataclass(frozen=True, eq=False)
class Series:
    """What the fit needs of each period."""

    beat: Floats
    trial_w_ms: Floats
    """Shaped (trials, periods)."""
    across_ms: Floats
    along_ms: Floats
    variance: Floats
    """The part of the noise that is known, from the scatter between heights."""
    roughness: Floats
    """Multiplies the variance of the air's noise."""
    noise_gain: Floats

    @classmethod
    def of(cls, campaign: Campaign, column: Column, rough_zenith_deg: float) -> Series:
        across_ms, along_ms, _ = campaign.wind(rough_zenith_deg)
        return cls(
            beat=campaign.beat,
            trial_w_ms=campaign.trial_w(column.mean),
            across_ms=column.mean(across_ms),
            along_ms=column.mean(along_ms),
            variance=column.variance,
            roughness=column.roughness,
            noise_gain=campaign.noise_gain(rough_zenith_deg),
        )

    def w_ms(self, zenith_deg: Floats) -> Floats:
        """The vertical wind between the trial angles, shaped (angles, periods)."""
        return np.transpose([np.interp(zenith_deg, TRIAL_ZENITH_DEG, w) for w in self.trial_w_ms.T])

    @property
    def design(self) -> Floats:
        """What multiplies p, q, c and the drift."""
        return np.column_stack([self.across_ms, self.along_ms, np.ones((len(self.beat), 2))])


def fit(series: Series) -> tuple[Estimate, Floats]:
    """The beam angle's posterior median and rms error, and each period's p·across + q·along + c."""
    coarse, _ = _posterior(series, TRIAL_ZENITH_DEG)
    plausible, step = TRIAL_ZENITH_DEG[coarse > NEGLIGIBLE], np.diff(TRIAL_ZENITH_DEG)[0]
    ends = np.clip([plausible[0] - step, plausible[-1] + step], *TRIAL_ZENITH_DEG[[0, -1]])
    zenith_deg = np.linspace(ends[0], ends[1], FINE_TRIALS)
    probability, flow = _posterior(series, zenith_deg)
    # The median, because a poor schedule leaves a long tail toward large angles.
    median = np.interp(0.5, np.cumsum(probability) - probability / 2, zenith_deg)
    variance = probability @ (zenith_deg - median) ** 2 + SYSTEMATIC_DEG**2
    return Estimate(float(median), float(np.sqrt(variance))), series.design[:, :3] @ flow


def _posterior(series: Series, zenith_deg: Floats) -> tuple[Floats, Floats]:
    """Generalised least squares by a Kalman filter, for every noise model and angle at once."""
    state = np.zeros((len(_STEPS), 4, len(zenith_deg)))  # p, q, c, drift
    covariance = np.tile(np.diag([SLOPE, SLOPE, BIAS_MS, 0]) ** 2, (len(_STEPS), 1, 1))
    # No angle is favoured, the SODAR's own included: the prior is flat in ln(speed factor).
    log_posterior = LOG_PRIOR[:, None] - np.log(np.tan(np.radians(zenith_deg)))
    memories = np.exp(-np.diff(series.beat, prepend=-np.inf) / DRIFT_PERIODS)
    noises = (
        series.variance[:, None]
        + series.roughness[:, None] * AIR_VARIANCE
        + series.noise_gain[:, None] * BEAM_VARIANCE
    )

    for w_ms, row, memory, noise in zip(
        series.w_ms(zenith_deg).T, series.design, memories, noises, strict=True
    ):
        state[:, 3] *= memory
        covariance *= np.outer([1, 1, 1, memory], [1, 1, 1, memory])
        covariance[:, 3, 3] += (1 - memory**2) * DRIFT_VARIANCE

        surprise = w_ms - row @ state
        shared = covariance @ row
        variance = (shared @ row + noise)[:, None]
        log_posterior -= 0.5 * (surprise**2 / variance + np.log(variance))
        gain = (shared / variance)[..., None]
        state += gain * surprise[:, None]
        covariance -= gain * shared[:, None]

    posterior = robust.normalise(log_posterior)
    return posterior.sum(axis=0), np.einsum("ma,mka->k", posterior, state[:, :3])
