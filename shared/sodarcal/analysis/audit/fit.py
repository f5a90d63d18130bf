"""Fits all of a SODAR's faults at once to the clean audit steps, so that none masks another.

Besides each gate's own scatter, a step has errors that all of its heights share: one for each
beam, one for all beams, and an error of scale. Their sizes are unknown, and a dozen steps do not
fix them, so the fit averages over them instead of picking the best.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.audit import model
from sodarcal.analysis.audit.plan import AuditSetup
from sodarcal.analysis.audit.readings import AuditReadings
from sodarcal.analysis.audit.result import BeamResponse, SpeedResponse
from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats, Mask

WRONG_MS = 0.5
"""A gate further than this from the expected speed is not measuring the played echo."""
OUTLIER_SIGMAS = 5.0
MIN_SIN_ZENITH = 0.25
"""sin θ, for the part of U's rounding that reaches the beam."""
MAX_SHARED_MS = 1.0
SCALE_ERRORS = np.geomspace(3e-4, 2e-2, 5)  # one kelvin in the SODAR's thermometer is 0.0018
TYPICAL_SHARED = np.array([[0.03, 0.03, 0.002]])
"""Shared errors for the first passes, which only search for the gates' real heights."""
SEARCH_PASSES = 4
PRIOR_GATES = 5
"""The weight, in gates, of the overall scatter in the scatter of one beam in one step."""
KNOWN_SHARE = 0.3
"""A fault is reported as unknown unless the data bring its σ below this share of the prior's."""


@dataclass(frozen=True, eq=False)
class FaultFit:
    """The fitted vector of faults, its covariance, and the reports that it predicts."""

    faults: Floats
    covariance: Floats
    prediction: model.Prediction
    gate_variance: Floats  # of a gate's own error, shaped (periods, channels, 1)
    shared_variance: Floats  # of the error that a step's heights share: (periods, channels, gates)
    transponder_bias_ms: float

    def mean_of(self, indices: int | slice, among: Mask | None = None) -> Estimate:
        """One fault, or the mean of several."""
        index = np.atleast_1d(np.arange(len(self.faults))[indices])
        index = index if among is None else index[among]
        block = self.covariance[np.ix_(index, index)]
        if np.any(np.sqrt(block.diagonal()) > KNOWN_SHARE * model.PRIOR_SIGMA[index]):
            return Estimate()
        return Estimate(float(self.faults[index].mean()), float(np.sqrt(block.mean())))


def fit(readings: AuditReadings, setup: AuditSetup) -> FaultFit:
    """Fit the faults, by a few quick passes and a last one over all sizes of shared error."""
    floor_ms = readings.rounding_ms / np.sqrt(12)
    own, common = (np.geomspace(low * floor_ms, MAX_SHARED_MS, 9) for low in (MIN_SIN_ZENITH, 1))
    faults = model.PRIOR_MEAN
    for _ in range(SEARCH_PASSES):
        faults = _improve(readings, setup, faults, TYPICAL_SHARED).faults
    return _improve(readings, setup, faults, np.array(list(product(own, common, SCALE_ERRORS))))


def _improve(
    readings: AuditReadings, setup: AuditSetup, faults: Floats, shared_sigmas: Floats
) -> FaultFit:
    """One Gauss-Newton pass, averaged over the rows of `shared_sigmas` by their evidence."""
    prediction = model.predict(readings, setup, faults)
    judged = prediction.valid & readings.clean[:, None, None]
    residual = np.where(judged, readings.radial_ms - prediction.reported_ms, np.nan)
    used, variance = _scatter(residual, readings.rounding_ms)

    period, channel, _ = np.nonzero(used)
    steps, step = np.unique(readings.step_index[period], return_inverse=True)
    of_step = step[:, None] == np.arange(len(steps))
    of_beam = (3 * step + channel)[:, None] == np.arange(3 * len(steps))
    shared = [of_beam, of_step, of_step * prediction.sampled_ms[used][:, None]]
    sigma = np.sqrt(np.broadcast_to(variance, used.shape)[used])
    design = np.hstack([prediction.by_fault[used], *shared]) / sigma[:, None]
    target = (residual[used] + prediction.by_fault[used] @ (faults - model.PRIOR_MEAN)) / sigma

    count = len(faults)
    of_faults = np.broadcast_to(model.PRIOR_SIGMA, (len(shared_sigmas), count))
    of_shared = np.repeat(shared_sigmas, [block.shape[1] for block in shared], axis=1)
    prior = np.hstack([of_faults, of_shared])
    # In units of the priors the normal equations stay well conditioned.
    normal = design.T @ design * prior[:, :, None] * prior[:, None, :] + np.eye(prior.shape[1])
    right = design.T @ target * prior
    unit = np.broadcast_to(np.eye(prior.shape[1], count), (*prior.shape, count))
    solved = np.linalg.solve(normal, np.concatenate([right[..., None], unit], axis=2))
    evidence = (np.sum(solved[..., 0] * right, axis=1) - np.linalg.slogdet(normal)[1]) / 2
    weight = robust.normalise(evidence)

    each = solved[:, :count, 0]
    mean = weight @ each
    between = (each - mean).T * weight @ (each - mean)
    spread = np.tensordot(weight, solved[:, :count, 1:], 1) + between
    faults = model.PRIOR_MEAN + mean * model.PRIOR_SIGMA
    prediction = model.predict(readings, setup, faults)
    own, common, scale_error = weight @ shared_sigmas**2
    covariance = spread * np.outer(model.PRIOR_SIGMA, model.PRIOR_SIGMA)
    shared_variance = own + common + scale_error * prediction.sampled_ms**2
    return FaultFit(faults, covariance, prediction, variance, shared_variance, setup.bias_sigma_ms)


def _scatter(residual: Floats, rounding_ms: float) -> tuple[Mask, Floats]:
    """The gates that are not outliers, and their variance within their beam and period."""
    apart = np.abs(residual - robust.median(residual)[..., None])
    used = apart <= np.maximum(OUTLIER_SIGMAS * robust.scatter(apart)[..., None], WRONG_MS)

    gates = used.sum(axis=2, keepdims=True)
    kept = np.where(used, residual, 0)
    own = used * (kept - kept.sum(axis=2, keepdims=True) / np.maximum(gates, 1))
    squares, freedom = np.sum(own**2, axis=2, keepdims=True), np.maximum(gates - 1, 0)
    general = squares.sum() / freedom.sum() if freedom.any() else rounding_ms**2
    variance = (squares + PRIOR_GATES * general) / (freedom + PRIOR_GATES)
    variance = np.maximum(variance, rounding_ms**2 / 12)
    # Gates overlap, so the errors of neighbours are correlated.
    scaled = own / np.sqrt(variance)
    correlation = np.sum(scaled[..., 1:] * scaled[..., :-1]) / max(freedom.sum(), 1)
    return used, variance * (1 + 2 * max(correlation, 0))


TRANSPONDER_SLOPE = 0.001  # half a kelvin in the thermometer for its speed of sound
MIN_STEPS = 4
MIN_SPREAD_MS = 0.1  # of the speeds played; with less, no slope can be fitted


def mean_response(fit: FaultFit, among: Mask) -> SpeedResponse:
    """The mean slope and bias of these channels."""
    slope = widened(fit.mean_of(model.GAINS, among).scaled(1, plus=1), TRANSPONDER_SLOPE)
    return SpeedResponse(slope, widened(fit.mean_of(model.BIASES, among), fit.transponder_bias_ms))


def widened(estimate: Estimate, transponder_sigma: float) -> Estimate:
    """The estimate with the transponder's own uncertainty added, which no scatter shows."""
    return Estimate(estimate.value, math.hypot(estimate.sigma, transponder_sigma))


def beam_responses(readings: AuditReadings, fit: FaultFit) -> tuple[BeamResponse, ...]:
    """The slope and bias of each beam, overall and at each height."""
    prediction = fit.prediction
    used = prediction.valid & readings.clean[:, None, None] & np.isfinite(readings.radial_ms)
    # A step that was held for several periods shares its errors between them too.
    repeats = np.bincount(readings.step_index)[readings.step_index, None, None]
    variance = fit.gate_variance + repeats * fit.shared_variance

    def line(channel: int, gate: int) -> SpeedResponse:
        at = used[:, channel, gate], channel, gate
        steps, sampled_ms = set(readings.step_index[at[0]]), prediction.sampled_ms[at]
        if len(steps) < MIN_STEPS or sampled_ms.std() < MIN_SPREAD_MS:
            return SpeedResponse(Estimate(), Estimate())
        slope, bias = _line(sampled_ms, readings.radial_ms[at], np.sqrt(variance[at]))
        return SpeedResponse(
            widened(slope, TRANSPONDER_SLOPE), widened(bias, fit.transponder_bias_ms)
        )

    return tuple(
        BeamResponse(
            name=name,
            leaning=bool(readings.channels.leaning[channel]),
            whole=mean_response(fit, np.arange(3) == channel),
            by_height={float(z): line(channel, gate) for gate, z in enumerate(readings.height_m)},
        )
        for channel, name in enumerate(readings.channels.names)
    )


def _line(sampled_ms: Floats, reported_ms: Floats, sigma_ms: Floats) -> tuple[Estimate, Estimate]:
    """Weighted least squares, with a larger σ where this height scatters more than the others."""
    design = np.stack([sampled_ms, np.ones_like(sampled_ms)], axis=1) / sigma_ms[:, None]
    covariance = np.linalg.inv(design.T @ design)
    values = covariance @ design.T @ (reported_ms / sigma_ms)
    misfit = np.sum((reported_ms / sigma_ms - design @ values) ** 2) / (len(sampled_ms) - 2)
    slope, bias = map(Estimate, values.tolist(), np.sqrt(covariance.diagonal() * max(misfit, 1)))
    return slope, bias
