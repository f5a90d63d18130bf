"""All faults fitted at once to the clean steps, so that none is blamed for another.

Besides each gate's own scatter, a step has errors that all of its heights share: one for each
beam, one for all beams, and a wobble of scale. Their sizes are unknown, and a dozen steps do not
fix them, so the fit averages over them instead of picking the best.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.audit.model import PRIOR_MEAN, PRIOR_SIGMA, Prediction, predict
from sodarcal.analysis.audit.readings import AuditReadings, Mask
from sodarcal.analysis.audit.settings import AuditSetup
from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats

WRONG_MS = 0.5
"""A gate further than this from what is expected has followed something else than the echo."""
WILD_SIGMAS = 5.0
LOWEST_LEAN = 0.25
"""sin θ, for the part of U's rounding that reaches the beam."""
LARGEST_SHARED_MS = 1.0
WOBBLES = np.geomspace(3e-4, 2e-2, 5)
"""A kelvin in the SODAR's thermometer is 0.0018."""
TYPICAL_SHARED = np.array([[0.03, 0.03, 0.002]])
"""Good enough for the passes that only look for the gates' real heights."""
SEARCH_PASSES = 4
BORROWED_GATES = 5
"""The scatter of one beam in one step is steadied with this many gates' worth of the general."""
KNOWN_SHARE = 0.3
"""A fault whose σ the data do not bring below this share of the prior's is left without a value."""


@dataclass(frozen=True, eq=False)
class FaultFit:
    faults: Floats
    covariance: Floats
    prediction: Prediction
    gate_variance: Floats
    """(periods, channels, 1): of a gate's own error."""
    shared_variance: Floats
    """(periods, channels, gates): of the error that a step's heights share."""

    def mean_of(self, places: int | slice, among: Mask | None = None) -> Estimate:
        """One fault, or the mean of several."""
        index = np.atleast_1d(np.arange(len(self.faults))[places])
        index = index if among is None else index[among]
        block = self.covariance[np.ix_(index, index)]
        if np.any(np.sqrt(block.diagonal()) > KNOWN_SHARE * PRIOR_SIGMA[index]):
            return Estimate()
        return Estimate(float(self.faults[index].mean()), float(np.sqrt(block.mean())))


def fit(readings: AuditReadings, setup: AuditSetup) -> FaultFit:
    floor_ms = readings.rounding_ms / np.sqrt(12)
    own, common = (np.geomspace(low * floor_ms, LARGEST_SHARED_MS, 9) for low in (LOWEST_LEAN, 1))
    faults = PRIOR_MEAN
    for _ in range(SEARCH_PASSES):
        faults = _improve(readings, setup, faults, TYPICAL_SHARED).faults
    return _improve(readings, setup, faults, np.array(list(product(own, common, WOBBLES))))


def _improve(
    readings: AuditReadings, setup: AuditSetup, faults: Floats, shared_sigmas: Floats
) -> FaultFit:
    """One Gauss-Newton pass, averaged over the rows of `shared_sigmas` by their evidence."""
    model = predict(readings, setup, faults)
    judged = model.fair & readings.clean[:, None, None]
    residual = np.where(judged, readings.radial_ms - model.reported_ms, np.nan)
    used, variance = _scatter(residual, readings.rounding_ms)

    period, channel, _ = np.nonzero(used)
    steps, step = np.unique(readings.step_index[period], return_inverse=True)
    of_step = step[:, None] == np.arange(len(steps))
    shared = [
        (3 * step + channel)[:, None] == np.arange(3 * len(steps)),
        of_step,
        of_step * model.heard_ms[used][:, None],
    ]
    sigma = np.sqrt(np.broadcast_to(variance, used.shape)[used])
    design = np.hstack([model.by_fault[used], *shared]) / sigma[:, None]
    target = (residual[used] + model.by_fault[used] @ (faults - PRIOR_MEAN)) / sigma

    count = len(faults)
    prior = np.hstack(
        [
            np.broadcast_to(PRIOR_SIGMA, (len(shared_sigmas), count)),
            np.repeat(shared_sigmas, [block.shape[1] for block in shared], axis=1),
        ]
    )
    # In units of the priors the normal equations stay well conditioned.
    normal = design.T @ design * prior[:, :, None] * prior[:, None, :] + np.eye(prior.shape[1])
    right = design.T @ target * prior
    unit = np.broadcast_to(np.eye(prior.shape[1], count), (*prior.shape, count))
    solved = np.linalg.solve(normal, np.concatenate([right[..., None], unit], axis=2))
    evidence = (np.sum(solved[..., 0] * right, axis=1) - np.linalg.slogdet(normal)[1]) / 2
    weight = np.exp(evidence - evidence.max())
    weight /= weight.sum()

    each = solved[:, :count, 0]
    mean = weight @ each
    spread = np.tensordot(weight, solved[:, :count, 1:], 1) + (each - mean).T * weight @ (
        each - mean
    )
    faults = PRIOR_MEAN + mean * PRIOR_SIGMA
    model = predict(readings, setup, faults)
    own, common, wobble = weight @ shared_sigmas**2
    return FaultFit(
        faults=faults,
        covariance=spread * np.outer(PRIOR_SIGMA, PRIOR_SIGMA),
        prediction=model,
        gate_variance=variance,
        shared_variance=own + common + wobble * model.heard_ms**2,
    )


def _scatter(residual: Floats, rounding_ms: float) -> tuple[Mask, Floats]:
    """The gates that are not wild, and their variance about the rest of their beam and period."""
    apart = np.abs(residual - robust.median(residual)[..., None])
    used = apart <= np.maximum(WILD_SIGMAS * robust.scatter(apart)[..., None], WRONG_MS)

    gates = used.sum(axis=2, keepdims=True)
    kept = np.where(used, residual, 0)
    own = used * (kept - kept.sum(axis=2, keepdims=True) / np.maximum(gates, 1))
    squares, freedom = np.sum(own**2, axis=2, keepdims=True), np.maximum(gates - 1, 0)
    general = squares.sum() / freedom.sum() if freedom.any() else rounding_ms**2
    variance = (squares + BORROWED_GATES * general) / (freedom + BORROWED_GATES)
    variance = np.maximum(variance, rounding_ms**2 / 12)
    # Gates overlap, so neighbours err alike and count for less than two.
    scaled = own / np.sqrt(variance)
    alike = np.sum(scaled[..., 1:] * scaled[..., :-1]) / max(freedom.sum(), 1)
    return used, variance * (1 + 2 * max(alike, 0))
