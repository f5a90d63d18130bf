"""Slope and bias of each beam, as a whole and at each height."""

import math

import numpy as np

from sodarcal.analysis.audit.fit import FaultFit
from sodarcal.analysis.audit.model import BIASES, GAINS
from sodarcal.analysis.audit.readings import AuditReadings, Mask
from sodarcal.analysis.audit.result import BeamResponse, SpeedResponse
from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats

TRANSPONDER_SLOPE = 0.001
"""Half a kelvin in the thermometer that gives the transponder its speed of sound."""
TRANSPONDER_BIAS_MS = 0.003
FEWEST_STEPS = 4
LEAST_SPREAD_MS = 0.1
"""Of the speeds played. With less there is no slope to find."""


def whole(fit: FaultFit, among: Mask) -> SpeedResponse:
    """The mean line of these channels."""
    return SpeedResponse(
        slope=widened(fit.mean_of(GAINS, among).scaled(1, plus=1), TRANSPONDER_SLOPE),
        bias_ms=widened(fit.mean_of(BIASES, among), TRANSPONDER_BIAS_MS),
    )


def widened(estimate: Estimate, transponder_sigma: float) -> Estimate:
    """With the transponder's own uncertainty, which no scatter shows."""
    return Estimate(estimate.value, math.hypot(estimate.sigma, transponder_sigma))


def beams(readings: AuditReadings, fit: FaultFit) -> tuple[BeamResponse, ...]:
    model = fit.prediction
    used = model.fair & readings.clean[:, None, None] & np.isfinite(readings.radial_ms)
    # A step that was held for several periods shares its errors between them too.
    repeats = np.bincount(readings.step_index)[readings.step_index, None, None]
    variance = fit.gate_variance + repeats * fit.shared_variance

    def line(channel: int, gate: int) -> SpeedResponse:
        at = used[:, channel, gate], channel, gate
        if len(set(readings.step_index[at[0]])) < FEWEST_STEPS:
            return SpeedResponse(Estimate(), Estimate())
        return _line(model.heard_ms[at], readings.radial_ms[at], np.sqrt(variance[at]))

    return tuple(
        BeamResponse(
            name=name,
            leaning=bool(readings.channels.leaning[channel]),
            whole=whole(fit, np.arange(3) == channel),
            by_height={float(z): line(channel, gate) for gate, z in enumerate(readings.height_m)},
        )
        for channel, name in enumerate(readings.channels.names)
    )


def _line(heard_ms: Floats, reported_ms: Floats, sigma_ms: Floats) -> SpeedResponse:
    """Weighted least squares; wider where this height scatters more than the others."""
    if heard_ms.std() < LEAST_SPREAD_MS:
        return SpeedResponse(Estimate(), Estimate())
    design = np.stack([heard_ms, np.ones_like(heard_ms)], axis=1) / sigma_ms[:, None]
    covariance = np.linalg.inv(design.T @ design)
    values = covariance @ design.T @ (reported_ms / sigma_ms)
    misfit = np.sum((reported_ms / sigma_ms - design @ values) ** 2) / (len(heard_ms) - 2)
    slope, bias = map(Estimate, values.tolist(), np.sqrt(covariance.diagonal() * max(misfit, 1)))
    return SpeedResponse(widened(slope, TRANSPONDER_SLOPE), widened(bias, TRANSPONDER_BIAS_MS))
