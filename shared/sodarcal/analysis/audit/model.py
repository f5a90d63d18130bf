"""The audit's forward model: what a SODAR with given faults would report for each step."""

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.audit.plan import AuditSetup
from sodarcal.analysis.audit.readings import AuditReadings
from sodarcal.physics import doppler
from sodarcal.physics.beams import direction
from sodarcal.profiles import Floats, Mask

GAINS, BIASES = slice(0, 3), slice(3, 6)
SIMPLE_SHARE, RANGE_M, STRETCH, LEAK, OTHER_W = range(6, 11)
"""The indices of the faults in a vector. `docs/audit-method.md` defines them."""
PRIOR_MEAN = np.array([0, 0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0])
PRIOR_SIGMA = np.array([1, 1, 1, 10, 10, 10, 3, 100, 1, 3, 1])
"""Wide, so that a fault which the steps do not determine is reported as unknown, and widens the
uncertainty of the faults that it resembles.
"""

ACROSS_GATE = np.linspace(-1, 1, 5)
BENT_MS = 0.15
"""Where the profile leaves a straight line by this much between a gate's neighbours, the report
depends on how the SODAR weighs the gate. That is no fault, so such a gate is not judged."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """Radial speeds by the model, shaped (periods, channels, gates); NaN in silence."""

    played_ms: Floats  # at the gates' labelled heights
    sampled_ms: Floats  # at their real heights, and by the SODAR's Doppler equation
    reported_ms: Floats  # with the gains and biases too
    by_fault: Floats  # the derivatives of reported_ms, along a further axis
    valid: Mask  # the gate lies within the echo, and the profile is straight across it


def predict(readings: AuditReadings, setup: AuditSetup, faults: Floats) -> Prediction:
    """Predict the SODAR's reports for this vector of faults, with their derivatives."""
    channels, gate_m = readings.channels, readings.gate_m
    from_middle_m = readings.height_m - readings.height_m.mean()
    height_m = readings.height_m + faults[RANGE_M] + faults[STRETCH] * from_middle_m

    across = np.array([_played_ms(readings, setup, height_m + gate_m * at) for at in ACROSS_GATE])
    radial_ms = across[len(across) // 2]
    per_gate = np.tensordot(ACROSS_GATE, across, 1) / (ACROSS_GATE @ ACROSS_GATE)
    bend = np.abs(across - radial_ms - np.multiply.outer(ACROSS_GATE, per_gate)).max(axis=(0, 2))
    # A quarter of a gate may stick out, so that a small range error does not cost the end gates.
    margin_m = gate_m / 4
    inside = (height_m - margin_m >= setup.lowest_m) & (height_m + margin_m <= setup.max_height_m)

    sent_hz, sound_ms = setup.frequency_hz, setup.sound_speed_ms
    echo_hz = doppler.received_hz(sent_hz, radial_ms, sound_ms, setup.equation)
    two_way = doppler.radial_ms(sent_hz, echo_hz, sound_ms, "two-way")
    curve = doppler.radial_ms(sent_hz, echo_hz, sound_ms, "simple") - two_way
    w_ms = _wind_ms(readings, height_m)[:, None, :, 2]
    terms = {
        SIMPLE_SHARE: channels.from_beams @ curve,
        LEAK: channels.leak[:, None] * w_ms,
        OTHER_W: channels.other_w @ curve,
    }
    of_faults_ms = sum(faults[at] * term for at, term in terms.items())
    sampled_ms = channels.from_beams @ two_way + of_faults_ms

    gain, each = 1 + faults[GAINS, None], np.eye(3)[:, None, :]
    shear = channels.from_beams @ per_gate / gate_m
    by_fault = np.empty((*sampled_ms.shape, len(faults)))
    by_fault[..., GAINS], by_fault[..., BIASES] = sampled_ms[..., None] * each, each
    for at, term in (terms | {RANGE_M: shear, STRETCH: shear * from_middle_m}).items():
        by_fault[..., at] = gain * term
    played_ms = channels.from_beams @ _played_ms(readings, setup, readings.height_m)
    reported_ms = gain * sampled_ms + faults[BIASES, None]
    valid = np.broadcast_to(((bend < BENT_MS) & inside)[:, None], sampled_ms.shape)
    return Prediction(played_ms, sampled_ms, reported_ms, by_fault, valid)


def _played_ms(readings: AuditReadings, setup: AuditSetup, height_m: Floats) -> Floats:
    """The played radial speeds (periods, beams, gates), at these of the SODAR's heights."""
    beams = zip(setup.beams, readings.channels.height_scale, strict=True)
    played = [_wind_ms(readings, height_m * scale) @ direction(*beam) for beam, scale in beams]
    return np.stack(played, axis=1)


def _wind_ms(readings: AuditReadings, height_m: Floats) -> Floats:
    silence = np.full((len(height_m), 3), np.nan)
    return np.array([step.wind.at(height_m) if step.wind else silence for step in readings.steps])
