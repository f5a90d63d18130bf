"""The certificate of a transponder audit, and its four plots."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sodarcal.analysis.audit import AuditEvaluation
from sodarcal.analysis.audit.evaluate import TRANSPONDER_RANGE_M
from sodarcal.analysis.audit.fit import TRANSPONDER_SLOPE
from sodarcal.analysis.audit.plan import LEAST_BIAS_SIGMA_MS
from sodarcal.estimate import Estimate
from sodarcal.physics import doppler
from sodarcal.reports import audit_wording, certificate
from sodarcal.reports.figures import BLUE, GREY, INK, ORANGE, PALE, legend_above, svg_figure
from sodarcal.reports.provenance import Provenance

BEAM_STYLES = (("o", BLUE), ("s", ORANGE), ("^", INK))


def write_certificate(audit: AuditEvaluation, provenance: Provenance, folder: Path) -> Path:
    """Write `certificate.html` and `certificate.json` in `folder`; return the path of the page."""
    start, end = audit.readings.span
    campaign = {"start": start, "end": end, **asdict(audit.setup)}
    campaign["zenith_by_tone_deg"] = [
        max(audit.setup.zenith_deg(hz)) for hz in audit.setup.tones_hz
    ]
    body: dict[str, Any] = {
        "result": audit.summary(),
        "campaign": campaign,
        "pass_marks": asdict(audit.marks),
    }
    body["uncertainty"] = [
        certificate.budget(name, unit, one, _parts(one, fixed, carrier))
        for name, unit, one, fixed, carrier in (
            ("Slope", "", audit.slope, TRANSPONDER_SLOPE, 0.0),
            ("Bias", " m/s", audit.bias_ms, LEAST_BIAS_SIGMA_MS, audit.setup.carrier_sigma_ms),
            ("Range error", " m", audit.range_error_m, TRANSPONDER_RANGE_M, 0.0),
        )
        if np.isfinite(one.sigma)
    ]
    plots = {plot.__name__: plot(audit) for plot in (by_speed, by_height, profiles, noise)}
    return certificate.write("audit", provenance, folder, body, words=audit_wording, plots=plots)


def _parts(total: Estimate, fixed: float, carrier: float) -> list[tuple[str, str, float]]:
    scatter, _ = certificate.scatter_and("", float(np.hypot(fixed, carrier)), total)
    return [scatter, ("the transponder", "B", fixed), ("the carrier, on this ground", "B", carrier)]


@svg_figure(height_in=2.1, full_width=True)
def by_speed(figure: Figure, audit: AuditEvaluation) -> None:
    """The error of each steady wind, with what the other Doppler equation would do."""
    figure.subplots_adjust(left=0.092, right=0.995, top=0.89, bottom=0.19)
    axes, readings = figure.subplots(), audit.readings
    steady = readings.clean & [step.test != "profiles" for step in readings.steps]
    played = audit.played_ms[steady]
    error = np.ma.masked_invalid(readings.radial_ms[steady] - played)
    if not error.count():
        return _placeholder(axes, "No steady wind was reported")
    played_ms = np.ma.masked_invalid(played).mean(axis=2)
    for channel, (beam, (marker, colour)) in enumerate(zip(audit.beams, BEAM_STYLES, strict=True)):
        errors = error[:, channel]
        points = played_ms[:, channel], errors.mean(axis=1), errors.std(axis=1)
        x, y, spread = (values.filled(np.nan) for values in points)
        label = f"Beam {beam.name}"
        axes.errorbar(x, y, spread, fmt=marker, color=colour, elinewidth=0.7, label=label)
    setup = audit.setup
    if len(setup.beams) == 3:
        speed_ms = np.linspace(played_ms.min(), played_ms.max())
        sent_hz, sound_ms = setup.frequency_hz, setup.sound_speed_ms
        echo_hz = doppler.received_hz(sent_hz, speed_ms, sound_ms, setup.equation)
        lines: dict[doppler.Equation, str] = {"two-way": "-", "simple": "--"}
        for equation, line in lines.items():
            read_ms = doppler.radial_ms(sent_hz, echo_hz, sound_ms, equation)
            label = f"By the {equation} equation"
            axes.plot(speed_ms, read_ms - speed_ms, line, color=GREY, lw=0.8, label=label)
    axes.set(xlabel="Played, along the beam (m/s)", ylabel="Reported − played (m/s)")
    return legend_above(axes, 5)


@svg_figure(height_in=2.3, full_width=True)
def by_height(figure: Figure, audit: AuditEvaluation) -> None:
    """Slope and bias, against the pass marks of a whole beam."""
    figure.subplots_adjust(left=0.092, right=0.995, top=0.9, bottom=0.18, wspace=0.06)
    if all(np.isnan(line.slope.value) for beam in audit.beams for line in beam.by_height.values()):
        text = "Too few steps were reported for a slope at any height"
        return _placeholder(figure.subplots(), text)
    slope, bias = figure.subplots(1, 2, sharey=True)
    for index, (beam, (marker, colour)) in enumerate(zip(audit.beams, BEAM_STYLES, strict=True)):
        height_m = audit.readings.height_m + (index - 1) * audit.readings.gate_m / 5
        lines = beam.by_height.values()
        slopes = [line.slope.scaled(100, plus=-100) for line in lines]
        style: dict[str, Any] = {"fmt": marker, "color": colour, "ms": 2.5, "elinewidth": 0.6}
        for axes, estimates in ((slope, slopes), (bias, [line.bias_ms for line in lines])):
            values, sigmas = np.transpose([(one.value, one.sigma) for one in estimates])
            axes.errorbar(values, height_m, xerr=sigmas, label=f"Beam {beam.name}", **style)
    for axes, mark in ((slope, audit.marks.slope_percent), (bias, audit.marks.bias_ms)):
        axes.axvspan(-mark, mark, color=PALE, alpha=0.6, lw=0, zorder=0)
        axes.axvline(0, color=GREY, lw=0.6)
    slope.set(xlabel="Slope error (%)", ylabel="Height (m)")
    bias.set(xlabel="Bias (m/s)")
    return legend_above(slope, 3)


@svg_figure(height_in=2.3)
def profiles(figure: Figure, audit: AuditEvaluation) -> None:
    """The changing profiles on the first beam."""
    figure.subplots_adjust(left=0.19, right=0.99, top=0.9, bottom=0.18)
    axes, readings = figure.subplots(), audit.readings
    periods = [index for index, step in enumerate(readings.steps) if step.test == "profiles"]
    if not periods:
        return _placeholder(axes, "Not tested")
    channel, height_m = readings.channels.leaning.argmax(), readings.height_m
    played = axes.plot(audit.played_ms[periods, channel].T, height_m, color=GREY, lw=0.9)
    reported = axes.plot(readings.radial_ms[periods, channel].T, height_m, "o", color=BLUE, ms=2.2)
    played[0].set_label("Played")
    reported[0].set_label("Reported")
    axes.set(xlabel=f"Along beam {audit.beams[channel].name} (m/s)", ylabel="Height (m)")
    return legend_above(axes, 2)


@svg_figure(height_in=2.3)
def noise(figure: Figure, audit: AuditEvaluation) -> None:
    """The share of gates that are reported, and correct, at each level of noise."""
    figure.subplots_adjust(left=0.17, right=0.98, top=0.9, bottom=0.18)
    axes = figure.subplots()
    if not (noisy := [step for step in audit.steps if step.noise_db is not None]):
        return _placeholder(axes, "Not tested")
    rows = sorted((step.noise_db, step.reported_percent, step.right_percent) for step in noisy)
    level_db, reported, right = zip(*rows, strict=True)
    axes.plot(level_db, reported, "s--", color=GREY, mfc="none", ms=6, lw=0.9, label="Reported")
    axes.plot(level_db, right, "o-", color=BLUE, label="Correct")
    axes.axvline(audit.marks.least_noise_db, color=ORANGE, lw=0.9, ls=":", label="Pass mark")
    axes.set(xlabel="Noise over the echo (dB)", ylabel="Gates (%)", ylim=(-4, 104))
    return legend_above(axes, 3)


def _placeholder(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=axes.transAxes)
