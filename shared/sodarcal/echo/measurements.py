"""Summarises the SODAR's measured pulses, and how well they repeat (Piper 2010, §3.3.2)."""

from itertools import pairwise
from math import log10, sqrt
from statistics import fmean, median, stdev
from typing import Any

import numpy as np

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle import ON_TIME_S, PulseCycle, Tone
from sodarcal.echo.pulse_detection import ToneBurst, crossings
from sodarcal.echo.spectrogram import WINDOW_HOPS

UPSAMPLING = 8
WINDOW_RISE = 0.265 * WINDOW_HOPS
"""In hops: the 25 % to 75 % rise time that the spectrogram's window gives a sharp edge."""
TOLERANCE_BY_UNIT = {"Hz": 0.01, "s": 0.15}
"""Shares of nominal, beyond which a difference gives a warning."""
MAX_SCATTER_HZ = 1.0
"""A scatter equivalent to 0.04 m/s at 4500 Hz."""
ORDER_NOTES = {
    "spacing": "Not every beam is detected. The others are assumed to follow the first at even "
    "intervals; to be sure, give interval_s in the scenario or a microphone for each beam.",
    "assumed": "All pulses are equally loud, so the first one heard is taken for the first beam. "
    "If they are all the first beam's, max_height_m is beyond the pulse interval.",
}


def describe(
    cycle: PulseCycle | None, scenario: EchoScenario, hop_s: float, bursts: int
) -> dict[str, Any]:
    """Means and standard deviations of each tone's recent pulses. Shots and beams count from 1."""
    shots, period_s = (cycle.shots, cycle.period_s) if cycle else ([], 0.0)
    pulses = []
    for number, shot in enumerate(shots, 1):
        tones = sorted(shot.tones, key=lambda tone: (round(tone.offset_s / hop_s), tone.model.hz))
        offsets_s = [*(tone.offset_s for tone in tones[1:]), tones[0].offset_s + shot.gap_s]
        for tone, next_s in zip(tones, offsets_s, strict=True):
            place = {"shot": number, "interval_s": max(next_s - tone.offset_s, 0)}
            report = place | _tone(tone, shot.heard, scenario, hop_s, period_s)
            own = cycle and cycle.order == "microphones"
            beams = tone.model.microphones if own else shot.beams
            pulses += [{"beam": beam + 1} | report for beam in beams]
    turns = sum(a.beams != b.beams for a, b in pairwise([*shots, *shots[:1]]))
    summary = {
        "sounds_heard": bursts,
        "order": cycle.order if cycle else None,
        "cycle_s": period_s if cycle else None,
        "interval_s": period_s / max(turns, 1) if cycle else None,
        "nominal_interval_s": scenario.interval_s,
        "jitter_s": cycle.jitter_s if cycle else None,
        "pulses": pulses,
    }
    return summary | {"warnings": _warnings(summary, [p for p in pulses if p["count"]], scenario)}


def _tone(
    tone: Tone, heard: bool, scenario: EchoScenario, hop_s: float, period_s: float
) -> dict[str, Any]:
    bursts = list(tone.bursts.copy()) if heard else []
    shapes = [shape for burst in bursts if (shape := _shape(burst, hop_s))]
    apart_s = [later.centre_s - earlier.centre_s for earlier, later in pairwise(bursts)]
    measured = {
        ("frequency", "hz"): [burst.reading.hz for burst in bursts],
        ("length", "s"): [half + flank for half, flank in shapes],
        ("half_amplitude", "s"): [half for half, _ in shapes],
        ("flank", "s"): [flank for _, flank in shapes],
        ("level", "db"): [20 * log10(burst.amplitude) for burst in bursts],
        ("cycle", "s"): [s for s in apart_s if abs(s - period_s) < 2 * ON_TIME_S],
    }
    report: dict[str, Any] = {
        "count": len(bursts),
        "nominal_frequency_hz": scenario.nominal_hz(tone.model.hz),
        "nominal_length_s": scenario.pulse_s,
    }
    for (name, unit), values in measured.items():
        report[f"{name}_{unit}"] = fmean(values) if values else None
        report[f"{name}_sd_{unit}"] = stdev(values) if len(values) > 1 else None
    envelope = (tone.model.outline / tone.model.outline.max()).round(3)
    return report | {"envelope_step_s": hop_s, "envelope": envelope.tolist() if bursts else []}


def _shape(burst: ToneBurst, hop_s: float) -> tuple[float, float] | None:
    """The length at half amplitude, and that of one flank if it is a raised cosine."""
    coarse = np.pad(burst.outline, 2)
    envelope = np.fft.irfft(np.fft.rfft(coarse), UPSAMPLING * len(coarse))
    widths = []
    for share in (0.25, 0.5, 0.75):
        if not (edges := crossings(envelope, int(envelope.argmax()), share * envelope.max())):
            return None
        widths.append((edges[1] - edges[0]) / UPSAMPLING)
    rise = sqrt(max(((widths[0] - widths[2]) / 2) ** 2 - WINDOW_RISE**2, 0))
    return widths[1] * hop_s, 3 * rise * hop_s


def _warnings(
    summary: dict[str, Any], detected: list[dict[str, Any]], scenario: EchoScenario
) -> list[str]:
    order = summary["order"]
    confirmed = order == "spacing" and summary["nominal_interval_s"]  # it is compared below
    warnings = [ORDER_NOTES[order]] if order in ORDER_NOTES and not confirmed else []

    def compare(name: str, value: float | None, nominal: float | None, unit: str) -> None:
        if value and nominal and abs(off := value / nominal - 1) > TOLERANCE_BY_UNIT[unit]:
            warnings.append(
                f"The {name} is {value:.5g} {unit}, {100 * off:+.1f} % from nominal, {nominal:g}."
            )

    for nominal in sorted({pulse["nominal_frequency_hz"] for pulse in detected}):
        alike = [pulse for pulse in detected if pulse["nominal_frequency_hz"] == nominal]
        measured_hz = median(pulse["frequency_hz"] for pulse in alike)
        compare("frequency", measured_hz, nominal, "Hz")
        if (scatter_hz := min(pulse["frequency_sd_hz"] or 0 for pulse in alike)) > MAX_SCATTER_HZ:
            warnings.append(f"The frequency scatters by {scatter_hz:.1f} Hz from pulse to pulse.")
    unheard = set(scenario.other_frequencies_hz) - {p["nominal_frequency_hz"] for p in detected}
    warnings += [f"No pulse was found near {hz:g} Hz." for hz in sorted(unheard) if detected]
    if lengths := [pulse["length_s"] for pulse in detected if pulse["length_s"]]:
        compare("pulse's length", max(lengths), detected[0]["nominal_length_s"], "s")
    compare("interval", summary["interval_s"], summary["nominal_interval_s"], "s")
    return warnings
