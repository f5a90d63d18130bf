"""Bayesian linear regression of the levelled vertical wind, with noise of unknown size.

The noise is a slow drift plus white noise. A dozen samples cannot fix the size of each, so every
fit is made for a grid of noise models, and the fits are weighted by their probability.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sodarcal.analysis import robust
from sodarcal.profiles import Floats, Mask

TYPICAL_NOISE_MS = np.array([0.05, 0.07, 0.01])  # of the drift, the air and a beam, in ten minutes
NOISE_LOG_SIGMA = 0.8  # sites differ from the typical by a factor of about two
NOISY_SIDE_WIDTH = 2.0
DRIFT_TIME = 8.0  # the drift's correlation time, in tens of minutes
VAGUE_SIGMA = 30.0
"""Prior standard deviation of a coefficient that the data alone should determine, in its unit."""

# The noise models: every mix of these sizes, in steps of NOISE_LOG_SIGMA from the typical ones.
_STEPS = np.array(list(product(np.linspace(-2, 2, 5), np.linspace(-2.25, 3, 8), (-1.5, 0, 1, 2))))
VARIANCES = (TYPICAL_NOISE_MS * np.exp(NOISE_LOG_SIGMA * _STEPS)) ** 2
"""The variances of the drift, the air and each beam, shaped (models, 3)."""


def _student(steps: Floats) -> Floats:
    """Log density of Student's t with three degrees of freedom: some sites are far from typical."""
    return np.asarray(-2 * np.sum(np.log1p(steps**2 / 3), axis=1))


LOG_SITES = _student(_STEPS)  # how common each noise model is
LOG_PRIOR = _student(np.where(_STEPS > 0, _STEPS / [1, NOISY_SIDE_WIDTH, 1], _STEPS))
"""The prior is wider toward high turbulence, so that σ is not too small at noisy sites."""


@dataclass(frozen=True, eq=False)
class ErrorTerm:
    """A cause of vertical wind other than noise, whose coefficients have a prior about zero."""

    name: str
    columns: Floats
    """What one prior standard deviation of each coefficient adds, shaped (samples, any)."""
    scales: tuple[tuple[float, float], ...] = ((1.0, 1.0),)
    """A prior with long tails, as multiples of that standard deviation and their probabilities."""

    def as_normal(self) -> ErrorTerm:
        """The term with a normal prior of the same rms, which is much quicker to fit."""
        rms = np.sqrt(sum(scale**2 * chance for scale, chance in self.scales))
        return ErrorTerm(self.name, rms * self.columns)


@dataclass(frozen=True, eq=False)
class Regression:
    """The fit of each target. A model is a noise model with a scale for each term."""

    log_posterior: Floats  # shaped (models, targets), up to a constant
    coefficients: Floats  # shaped (models, columns, targets), as multiples of the terms' columns
    covariance: Floats  # of the coefficients, shaped (models, columns, columns)
    scales: Floats  # their prior standard deviations, shaped (models, columns)


@dataclass(frozen=True, eq=False)
class NoisePrior:
    """The known part of each sample's noise, and the factors of its unknown parts."""

    time: Floats  # in tens of minutes
    known: Floats  # the variance due to the scatter between heights
    drift: Floats  # multiplies the drift's variance; constant within a run
    air: Floats  # multiplies the variance of the air's white noise
    beam: Floats  # multiplies the variance of a beam's white noise

    def covariance(self, variances: Floats) -> Floats:
        """The covariance between the samples, for one row of `VARIANCES`."""
        drift, air, beam = variances
        decay = np.exp(-np.abs(self.time[:, None] - self.time) / DRIFT_TIME)
        white = np.diag(self.known + air * self.air + beam * self.beam)
        return np.asarray(drift * decay * np.sqrt(np.outer(self.drift, self.drift)) + white)

    def select(self, samples: Mask) -> NoisePrior:
        return NoisePrior(*(values[samples] for values in vars(self).values()))

    def regress(self, terms: Sequence[ErrorTerm], targets: Floats) -> Regression:
        """Generalised least squares of each of the targets, shaped (samples, targets)."""
        design = np.column_stack([term.columns for term in terms])
        normal, projected, squares = self._products(design, targets)
        scales, log_weight = prior_scales(terms)
        prior = np.eye(design.shape[1]) / scales[:, None, None] ** 2
        covariance = np.linalg.inv(normal + prior)
        coefficients = covariance @ projected
        log_volume = np.linalg.slogdet(covariance)[1] / 2 - np.log(scales).sum(axis=1)[:, None]
        misfit = squares - np.einsum("smca,mca->sma", coefficients, projected)
        log_posterior = (log_weight[:, None] + LOG_PRIOR + log_volume)[..., None] - misfit / 2
        return Regression(
            np.concatenate(log_posterior),
            np.concatenate(coefficients),
            np.concatenate(covariance),
            np.repeat(scales, len(VARIANCES), axis=0),
        )

    def coefficient(
        self, column: Floats, terms: Sequence[ErrorTerm], target: Floats
    ) -> tuple[float, float]:
        """The coefficient of `column` when fitted with the terms, and its standard deviation."""
        mean, covariance = self.coefficients(column[:, None], terms, target)
        return mean.item(), covariance.item() ** 0.5

    def coefficients(
        self, columns: Floats, terms: Sequence[ErrorTerm], target: Floats
    ) -> tuple[Floats, Floats]:
        """The coefficients of `columns` when fitted with the terms, and their covariance."""
        fit, own = self.regress([free(columns), *terms], target[:, None]), slice(columns.shape[1])
        weights, values = robust.normalise(fit.log_posterior[:, 0]), fit.coefficients[:, own, 0]
        shift = values - weights @ values
        spread = fit.covariance[:, own, own] + shift[:, None] * shift[..., None]
        return VAGUE_SIGMA * (weights @ values), VAGUE_SIGMA**2 * np.tensordot(weights, spread, 1)

    def _products(self, design: Floats, targets: Floats) -> tuple[Floats, Floats, Floats]:
        """XᵀC⁻¹X, XᵀC⁻¹y and yᵀC⁻¹y + ln det C for each noise model, by a Kalman filter."""
        width, drifts = design.shape[1], np.outer(self.drift, VARIANCES[:, 0])
        rows = np.column_stack([design, targets])
        drift, variance = np.zeros((len(VARIANCES), rows.shape[1])), np.zeros(len(VARIANCES))
        products = np.zeros((len(VARIANCES), width, rows.shape[1]))
        squares = np.zeros((len(VARIANCES), targets.shape[1]))
        decays = np.exp(-np.diff(self.time, prepend=-np.inf) / DRIFT_TIME)
        whites = self.known[:, None] + np.column_stack([self.air, self.beam]) @ VARIANCES[:, 1:].T
        for row, decay, drift_variance, white in zip(rows, decays, drifts, whites, strict=True):
            variance = decay**2 * variance + (1 - decay**2) * drift_variance
            innovation = row - decay * drift
            total = (variance + white)[:, None]  # the innovation's variance
            drift = row - innovation * white[:, None] / total
            variance = variance * white / total[:, 0]
            products += (innovation[:, :width] / total)[..., None] * innovation[:, None]
            squares += innovation[:, width:] ** 2 / total + np.log(total)
        return products[..., :width], products[..., width:], squares


def free(columns: Floats) -> ErrorTerm:
    """A term with a vague prior, which the data alone determine."""
    return ErrorTerm("", VAGUE_SIGMA * columns.reshape(len(columns), -1))


def prior_scales(terms: Sequence[ErrorTerm]) -> tuple[Floats, Floats]:
    """Each mix of the terms' scales, shaped (mixes, columns), and its log probability."""
    mixes = np.array(list(product(*(term.scales for term in terms))))
    widths = [term.columns.shape[1] for term in terms]
    return np.repeat(mixes[..., 0], widths, axis=1), np.log(mixes[..., 1]).sum(axis=1)
