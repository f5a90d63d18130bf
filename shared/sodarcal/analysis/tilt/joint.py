"""The joint estimate: the beam angle at which the vertical wind does not follow the tilt.

The levelled vertical wind is modelled as the sum of the terms of `terms.py` and the noise of
`noise.py`. A wrong beam angle adds a part that neither explains.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt import error_terms
from sodarcal.analysis.tilt.height_average import HeightAverage
from sodarcal.analysis.tilt.levelling import TRIAL_ZENITH_DEG, Campaign
from sodarcal.analysis.tilt.regression import ErrorTerm, NoisePrior, free
from sodarcal.analysis.tilt.result import AngleEstimate, Contribution, TiltSettings
from sodarcal.profiles import Floats

SCATTER = "scatter of the vertical wind"
NEGLIGIBLE = 1e-6
FINE_TRIALS = 61
NUDGE_DEG = 0.25


@dataclass(frozen=True, eq=False)
class Samples:
    """What the fit needs of each sample."""

    trial_w_ms: Floats
    """Shaped (trials, samples)."""
    across_ms: Floats
    along_ms: Floats
    noise: NoisePrior
    terms: list[ErrorTerm]

    @classmethod
    def of(
        cls,
        campaign: Campaign,
        column: HeightAverage,
        rough_zenith_deg: float,
        settings: TiltSettings,
    ) -> Samples:
        across_ms, along_ms, _ = column.mean(campaign.wind(rough_zenith_deg))
        beam_gain = np.sum(campaign.upward_gain(rough_zenith_deg) ** 2, axis=1)
        return cls(
            trial_w_ms=campaign.trial_w(column.mean),
            across_ms=across_ms,
            along_ms=along_ms,
            noise=NoisePrior(
                time=campaign.time,
                known=column.variance,
                air=column.roughness / campaign.duration,
                beam=beam_gain / campaign.duration,
            ),
            terms=error_terms.of(campaign, column, rough_zenith_deg, settings),
        )

    def w_ms(self, zenith_deg: Floats | float) -> Floats:
        """The vertical wind between the trial angles, shaped ([angles,] samples)."""
        return np.transpose([np.interp(zenith_deg, TRIAL_ZENITH_DEG, w) for w in self.trial_w_ms.T])

    def lever(self, zenith_deg: float) -> Floats:
        """The vertical wind that is left for each degree by which the true angle exceeds this."""
        below, above = self.w_ms(zenith_deg + np.array([-NUDGE_DEG, NUDGE_DEG]))
        return np.asarray((below - above) / (2 * NUDGE_DEG))


@dataclass(frozen=True, eq=False)
class JointSolution:
    estimate: AngleEstimate
    """The posterior's median and rms error."""
    budget: list[Contribution]
    explained_ms: Floats
    """What the terms add to each sample's vertical wind."""


def fit(series: Samples) -> JointSolution:
    coarse, _ = _posterior(series, TRIAL_ZENITH_DEG)
    plausible, step = TRIAL_ZENITH_DEG[coarse > NEGLIGIBLE], np.diff(TRIAL_ZENITH_DEG)[0]
    ends = np.clip([plausible[0] - step, plausible[-1] + step], *TRIAL_ZENITH_DEG[[0, -1]])
    zenith_deg = np.linspace(ends[0], ends[1], FINE_TRIALS)
    probability, explained_ms = _posterior(series, zenith_deg)
    # The median, because a poor schedule leaves a long tail toward large angles.
    median = float(np.interp(0.5, np.cumsum(probability) - probability / 2, zenith_deg))
    estimate = AngleEstimate(median, float(np.sqrt(probability @ (zenith_deg - median) ** 2)))
    return JointSolution(estimate, _budget(series, estimate), explained_ms)


def _posterior(series: Samples, zenith_deg: Floats) -> tuple[Floats, Floats]:
    """Each angle's probability, and what the terms explain."""
    found = series.noise.regress(series.terms, series.w_ms(zenith_deg).T)
    # No angle is favoured, the SODAR's own included: the prior is flat in ln(speed factor).
    posterior = robust.normalise(found.log_posterior - np.log(np.tan(np.radians(zenith_deg))))
    coefficients = np.einsum("ma,mca->c", posterior, found.coefficients)
    design = np.column_stack([term.columns for term in series.terms])
    return posterior.sum(axis=0), design @ coefficients


def _budget(series: Samples, estimate: AngleEstimate) -> list[Contribution]:
    """Divide σ as the fit does when it is linearised at the estimate.

    There the variance is exactly the sum of the noise's part and of each coefficient's, which is
    its covariance with the angle over its prior standard deviation, squared. A term also gets the
    variance that comes from not knowing its scale.
    """
    at_deg = estimate.zenith_deg
    found = series.noise.regress(
        [free(series.lever(at_deg)), *series.terms], series.w_ms(at_deg)[:, None]
    )
    weights = robust.normalise(found.log_posterior[:, 0])
    shift = found.coefficients[:, 0, 0] - weights @ found.coefficients[:, 0, 0]
    total = weights @ (found.covariance[:, 0, 0] + shift**2)
    by_column = weights @ (found.covariance[:, 0] / found.scales) ** 2
    shares, first = {}, 1
    for term in series.terms:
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
