"""Finds each beam's angle and width from a scan, for each of the SODAR's tones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from statistics import median_low
from typing import Any

import numpy as np

from sodarcal.analysis.beam_scan.beam import MeasuredBeam, measure, unless_side_lobe
from sodarcal.analysis.beam_scan.labels import check_directions, true_labels
from sodarcal.analysis.beam_scan.pattern import MeasuredPattern, ScanGeometry
from sodarcal.errors import InputError, NoResultError
from sodarcal.physics.arrays import Array
from sodarcal.pulses import BEAMS, Pulses

Beams = Mapping[str, MeasuredBeam]
"""The beams that have pulses, by name."""


@dataclass(frozen=True, eq=False)
class BeamScan:
    """The result of a beam scan. `beams` holds at `frequency_hz`, if that is known."""

    geometry: ScanGeometry
    beams: Beams
    warnings: Sequence[str]
    frequency_hz: float | None = None
    tones: Mapping[float, Beams] = field(default_factory=dict)  # if the pulses name their tones

    def summary(self) -> dict[str, Any]:
        """The result in JSON's types."""

        def figures(frequency_hz: float | None, beams: Beams) -> dict[str, Any]:
            summaries = {name: beam.summary() for name, beam in beams.items()}
            return {"beams": summaries, "frequency_hz": frequency_hz}

        return figures(self.frequency_hz, self.beams) | {
            "tones": [figures(*tone) for tone in self.tones.items()],
            "geometry": asdict(self.geometry),
            "warnings": list(self.warnings),
        }


def analyse(
    pulses: Pulses,
    geometry: ScanGeometry,
    *,
    model: Array | None = None,
    frequency_hz: float | None = None,
) -> BeamScan:
    """Each beam's peak and width. `model` is the array as steered for the tilted beam.

    The model is only shown beside the result, and has no part in the fit. The main tone is the one
    at `frequency_hz`, or else the model's, or else the middle one.
    """
    if not np.isfinite([pulses.angle_deg, pulses.level_db]).all():
        raise InputError("each pulse's angle and level must be a finite number")
    if frequency_hz is not None and not 0 < frequency_hz < math.inf:
        raise InputError(f"the frequency must be above 0 Hz, not {frequency_hz:g}")
    if not set(pulses.beam) & set(BEAMS):
        raise NoResultError("there are no pulses")
    tones_hz = sorted(set(pulses.frequency_hz))
    main_hz = _main_tone(tones_hz, frequency_hz or (model.frequency_hz if model else None))
    measured_hz: Sequence[float | None] = tones_hz if tones_hz else (main_hz,)
    by_label = {hz: _measure_labels(pulses, hz, geometry) for hz in measured_hz}
    labels, tones, warnings = true_labels(by_label[main_hz]), {}, []
    if renamed := [f"{label} is really {name}" for name, label in labels.items() if name != label]:
        warnings.append(f"the names were corrected to fit the lobes: {', '.join(renamed)}")
    for hz, found in by_label.items():
        beams = {name: found[label] for name, label in labels.items() if label in found}
        tones[hz] = beams = {name: unless_side_lobe(beam, beams) for name, beam in beams.items()}
        own = [f"{name} beam: {text}" for name, beam in beams.items() for text in beam.warnings]
        where = f"at {hz:g} Hz, " if len(by_label) > 1 else ""
        warnings += [where + text for text in (*own, *check_directions(beams))]
    if not any(beam.zenith_deg for beams in tones.values() for beam in beams.values()):
        raise NoResultError("\n".join(warnings))
    if model:
        models = {"tilted": model, "vertical": replace(model, steer_deg=0)}
        tones[main_hz] = {
            name: replace(b, model=models[name]) for name, b in tones[main_hz].items()
        }
    warnings = [f"{text[0].upper()}{text[1:]}." for text in warnings]
    return BeamScan(geometry, tones[main_hz], warnings, main_hz, {hz: tones[hz] for hz in tones_hz})


def _main_tone(tones_hz: Sequence[float], wanted_hz: float | None) -> float | None:
    if not (tones_hz and wanted_hz):
        return median_low(tones_hz) if tones_hz else wanted_hz
    nearest_hz = min(tones_hz, key=lambda hz: abs(hz - wanted_hz))
    if not math.isclose(nearest_hz, wanted_hz, rel_tol=0.01):
        heard = ", ".join(f"{hz:g}" for hz in tones_hz)
        raise NoResultError(f"there are no pulses at {wanted_hz:g} Hz, only at {heard} Hz")
    return nearest_hz


def _measure_labels(pulses: Pulses, tone_hz: float | None, geometry: ScanGeometry) -> Beams:
    """One tone's lobe under each label that its pulses bear."""
    own = np.array(pulses.frequency_hz) == tone_hz if len(pulses.frequency_hz) else slice(None)
    columns = np.array([pulses.angle_deg, pulses.level_db], float)[:, own]
    labels, beams = np.array(pulses.beam)[own], {}
    for label in sorted(set(labels.tolist())):
        angle_deg, level_db = columns[:, labels == label]
        beams[label] = measure(MeasuredPattern.of(angle_deg, level_db, geometry), geometry)
    return beams
