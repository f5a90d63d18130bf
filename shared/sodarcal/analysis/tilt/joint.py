"""Fits the beam angle and error terms so that tilt-corrected vertical wind is independent of tilt.

That (levelled) wind is modelled as the sum of the terms of `error_terms.py` and the noise of
`regression.py`. A wrong beam angle adds a part that neither explains.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt import error_terms
from sodarcal.analysis.tilt.height_average import HeightAverage
from sodarcal.analysis.tilt.levelling import TRIAL_ZENITH_DEG, Campaign
from sodarcal.analysis.tilt.pairwise import Pairwise
from sodarcal.analysis.tilt.regression import VARIANCES, ErrorTerm, NoisePrior, free
from sodarcal.analysis.tilt.result import AngleEstimate, Contribution, HeightEstimate, TiltSettings
from sodarcal.profiles import Floats, Mask

SCATTER = "scatter of the vertical wind"
NEGLIGIBLE = 1e-6
FINE_TRIALS = 61
DERIVATIVE_STEP_DEG = 0.25


@dataclass(frozen=True, eq=False)
class Samples:
    """The inputs of the joint fit, for each sample."""

    trial_w_ms: Floats  # shaped (trials, samples)
    across_ms: Floats
    along_ms: Floats
    noise: NoisePrior
    terms: list[ErrorTerm]

    @classmethod
    def of(
        cls, campaign: Campaign, average: HeightAverage, rough_deg: float, settings: TiltSettings
    ) -> Self:
        """Build them for a beam angle of about `rough_deg`."""
        across_ms, along_ms, _ = average.mean(campaign.wind(rough_deg))
        beam_gain = np.sum(campaign.upward_gain(rough_deg) ** 2, axis=1)
        air, beam = average.relative_scatter / campaign.duration, beam_gain / campaign.duration
        noise = NoisePrior(campaign.time, average.variance, np.ones_like(air), air, beam)
        terms = error_terms.all_terms(campaign, average, rough_deg, settings)
        # A larger trial angle shrinks the vertical wind, and with it the noise. Without the
        # division, that would pull a long campaign toward large angles.
        trial_w_ms = campaign.trial_w(average.mean) / campaign.trial_w_gain(rough_deg)
        samples, runs = cls(trial_w_ms, across_ms, along_ms, noise, terms), campaign.runs
        return samples._weighted_by_run(runs, rough_deg) if len(runs) > 1 else samples

    def _weighted_by_run(self, runs: list[Mask], rough_deg: float) -> Self:
        """A copy whose noise is scaled to each run's scatter, so that a noisy run counts less."""
        per_deg, w_ms = self.sensitivity(rough_deg), self.w_ms(rough_deg)
        flow = error_terms.flow_columns(self.across_ms, self.along_ms)
        variances = []
        for run in runs:
            terms = free(per_deg[run]), ErrorTerm(error_terms.FLOW, flow[run])
            found = self.noise.select(run).regress(terms, w_ms[run, None])
            variances.append(robust.normalise(found.log_posterior[:, 0]) @ VARIANCES[:, :2].sum(1))
        factor = variances / np.exp(np.log(variances).mean()) @ runs
        return replace(self, noise=replace(self.noise, drift=factor, air=factor * self.noise.air))

    def w_ms(self, zenith_deg: Floats | float) -> Floats:
        """The vertical wind, interpolated between trial angles: ([angles,] samples)."""
        return np.transpose([np.interp(zenith_deg, TRIAL_ZENITH_DEG, w) for w in self.trial_w_ms.T])

    def sensitivity(self, zenith_deg: float) -> Floats:
        """The vertical wind left for each degree by which the true angle exceeds `zenith_deg`."""
        below, above = self.w_ms(zenith_deg + np.array([-DERIVATIVE_STEP_DEG, DERIVATIVE_STEP_DEG]))
        return np.asarray((below - above) / (2 * DERIVATIVE_STEP_DEG))


@dataclass(frozen=True, eq=False)
class JointSolution:
    """The beam angle from the joint fit, with its uncertainty budget."""

    estimate: AngleEstimate  # the posterior's median and rms error
    budget: list[Contribution]
    explained_ms: Floats  # what the error terms add to each sample's vertical wind


def fit(samples: Samples) -> JointSolution:
    """Find the beam angle's posterior on a coarse grid, then on a fine one around its peak."""
    coarse, _ = _posterior(samples, TRIAL_ZENITH_DEG)
    plausible, step = TRIAL_ZENITH_DEG[coarse > NEGLIGIBLE], np.diff(TRIAL_ZENITH_DEG)[0]
    ends = np.clip([plausible[0] - step, plausible[-1] + step], *TRIAL_ZENITH_DEG[[0, -1]])
    zenith_deg = np.linspace(ends[0], ends[1], FINE_TRIALS)
    probability, explained_ms = _posterior(samples, zenith_deg)
    # The median, because a poor schedule leaves a long tail toward large angles.
    median = float(np.interp(0.5, np.cumsum(probability) - probability / 2, zenith_deg))
    estimate = AngleEstimate(median, float(np.sqrt(probability @ (zenith_deg - median) ** 2)))
    return JointSolution(estimate, _budget(samples, estimate), explained_ms)


def _posterior(samples: Samples, zenith_deg: Floats) -> tuple[Floats, Floats]:
    """Each angle's probability, and what the terms explain."""
    found = samples.noise.regress(samples.terms, samples.w_ms(zenith_deg).T)
    # No angle is favoured, the SODAR's own included: the prior is flat in ln(speed factor).
    posterior = robust.normalise(found.log_posterior - np.log(np.tan(np.radians(zenith_deg))))
    coefficients = np.einsum("ma,mca->c", posterior, found.coefficients)
    design = np.column_stack([term.columns for term in samples.terms])
    return posterior.sum(axis=0), design @ coefficients


def _budget(samples: Samples, estimate: AngleEstimate) -> list[Contribution]:
    """Split σ into budget rows, using the fit linearised at the estimate.

    There the variance is exactly the sum of the noise's part and of each coefficient's, which is
    its covariance with the angle over its prior standard deviation, squared. A term also gets the
    variance that comes from not knowing its scale.
    """
    angle, w_ms = free(samples.sensitivity(estimate.zenith_deg)), samples.w_ms(estimate.zenith_deg)
    found = samples.noise.regress([angle, *samples.terms], w_ms[:, None])
    weights = robust.normalise(found.log_posterior[:, 0])
    shift = found.coefficients[:, 0, 0] - weights @ found.coefficients[:, 0, 0]
    total = weights @ (found.covariance[:, 0, 0] + shift**2)
    by_column = weights @ (found.covariance[:, 0] / found.scales) ** 2
    shares, first = {}, 1
    for term in samples.terms:
        _, scale = np.unique(found.scales[:, first], return_inverse=True)
        by_scale = np.bincount(scale, weights * shift) ** 2 / (np.bincount(scale, weights) + 1e-30)
        last = first + term.columns.shape[1]
        shares[term.name], first = (by_column[first:last].sum() + by_scale.sum()) / total, last
    shares = {SCATTER: max(1 - sum(shares.values()), 0), **shares}
    unit_deg = estimate.sigma_deg / np.sqrt(sum(shares.values()))
    return [
        Contribution(name, "A" if name == SCATTER else "B", float(unit_deg * np.sqrt(share)))
        for name, share in shares.items()
    ]


STEP_DEG = 0.5
TYPICAL_SCATTER_MS = 0.15  # at one height; used as a prior while there are few periods


def by_height(
    campaign: Campaign, zenith_deg: float, flow_ms: Floats, w_zero: Pairwise, full: Pairwise
) -> tuple[HeightEstimate, ...]:
    """The beam angle from each height alone, where a trend shows clutter or uneven flow.

    It is one least-squares step from the joint estimate, with a separate bias for each height.
    """
    below, above = (campaign.wind(zenith_deg + step)[2] for step in (-STEP_DEG, STEP_DEG))
    w_ms, per_deg = (below + above) / 2 - flow_ms[:, None], (above - below) / (2 * STEP_DEG)
    periods = np.isfinite(w_ms).sum(axis=0)
    w_ms -= robust.mean(w_ms, axis=0)
    per_deg -= robust.mean(per_deg, axis=0)

    information = np.nansum(per_deg**2, axis=0)
    shift_deg = -robust.ratio(np.nansum(per_deg * w_ms, axis=0), information)
    squares = np.nansum((w_ms + per_deg * shift_deg) ** 2, axis=0) + TYPICAL_SCATTER_MS**2
    sigma_deg = np.sqrt(robust.ratio(squares, information * np.maximum(periods - 2, 1)))

    # A height reached at only one end of the swing gives no information about the angle.
    angle_deg = campaign.angle_deg[:, None] + 0 * w_ms
    swing_deg = np.fmax.reduce(angle_deg) - np.fmin.reduce(angle_deg)
    spanned = swing_deg > np.ptp(campaign.angle_deg) / 2
    estimates = []
    for gate in map(int, np.flatnonzero(spanned & (sigma_deg < np.ptp(TRIAL_ZENITH_DEG)))):
        height_m, count = float(campaign.height_m[gate]), int(periods[gate])
        joint = AngleEstimate(zenith_deg + float(shift_deg[gate]), float(sigma_deg[gate]))
        estimates.append(HeightEstimate(height_m, count, joint, w_zero.at(gate), full.at(gate)))
    return tuple(estimates)
