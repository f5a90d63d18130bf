"""The certificate of a beam scan, and its plot of each beam's pattern."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sodarcal.analysis.beam_scan import BeamScan, MeasuredBeam
from sodarcal.analysis.beam_scan.labels import MAX_VERTICAL_DEG
from sodarcal.analysis.beam_scan.lobe import HALF_PRESSURE_DB
from sodarcal.reports import beam_scan_wording, certificate
from sodarcal.reports.figures import BLUE, GREY, INK, ORANGE, legend_above, svg_figure
from sodarcal.reports.provenance import Provenance

LOWEST_DB, HIGHEST_DB = -35, 8
MAX_MARKERS = 1500
"""The most pulses of each kind that are drawn, to keep the page small."""


def write_certificate(scan: BeamScan, provenance: Provenance, folder: Path) -> Path:
    """Write `certificate.html` and `certificate.json` in `folder`; return the path of the page."""
    model = next(iter(scan.beams.values())).model
    array = model and {
        "elements": len(model.positions_m),
        "diameter_m": model.diameter_m,
        "frequency_hz": model.frequency_hz,
        "sound_speed_ms": model.sound_speed_ms,
    }
    body = {"result": scan.summary(), "array": array, "uncertainty": list(_budgets(scan))}
    plots = {name: pattern(beam) for name, beam in scan.beams.items()}
    context = {"words": beam_scan_wording, "plots": plots, "max_vertical_deg": MAX_VERTICAL_DEG}
    return certificate.write("beam-scan", provenance, folder, body, **context)


def _budgets(scan: BeamScan) -> Iterator[dict[str, object]]:
    for name, beam in scan.beams.items():
        if (angle := beam.zenith_deg) and beam.fit and (peak := beam.fit.lobe.peak) is not None:
            lopsided_deg = beam.fit.lobe.lopsided_sigma_deg(peak)
            parts = certificate.scatter_and("asymmetry of the lobe", lopsided_deg, angle)
            yield certificate.budget(f"{name.title()} angle", "°", angle, parts)
        if width := beam.fwhm_deg:
            parts = certificate.scatter_and("", 0, width)[:1]
            yield certificate.budget(f"{name.title()} width", "°", width, parts)


@svg_figure(height_in=2.1, full_width=True)
def pattern(figure: Figure, beam: MeasuredBeam) -> None:
    """A beam's pulses, the lobe fitted to them, and the model's pattern."""
    figure.subplots_adjust(left=0.07, right=0.995, top=0.89, bottom=0.19)
    axes, direction_deg = figure.subplots(), beam.pattern.direction_deg
    top_db = beam.pattern.outline_db.max() if beam.peak_db is None else beam.peak_db
    level_db = np.clip(beam.pattern.level_db - top_db, LOWEST_DB, HIGHEST_DB)

    def mark(which: NDArray[np.bool_], marker: str, colour: str, label: str) -> None:
        if (count := int(which.sum())) > 0:
            shown = np.flatnonzero(which)[:: count // MAX_MARKERS + 1]
            points = direction_deg[shown], level_db[shown]
            axes.plot(*points, marker, color=colour, ms=3, mew=0.6, label=label, clip_on=False)

    if beam.fit:
        mark(beam.fit.used, ".", BLUE, "Used")
        mark(beam.fit.inside & ~beam.fit.used, "x", ORANGE, "Spoilt")
        mark(~beam.fit.inside, "+", GREY, "Off the main lobe")
    else:
        mark(np.isfinite(level_db), "+", GREY, "Pulses")
    _fitted_lobe(axes, beam, top_db)
    if beam.model:
        left, right = axes.get_xlim()
        across_deg = np.linspace(left, right, 400)
        axes.plot(across_deg, beam.model.cut_db(across_deg), "--", color=ORANGE, label="Model")
        axes.set_xlim(left, right)
    axes.set_ylim(LOWEST_DB, HIGHEST_DB)
    axes.set_xlabel("Angle from the array's axis, toward the mast (°)")
    axes.set_ylabel(f"Level (dB re {'peak' if beam.fit else 'highest'})")
    legend_above(axes, columns=6)


def _fitted_lobe(axes: Axes, beam: MeasuredBeam, top_db: float) -> None:
    if not (beam.fit and beam.zenith_deg):
        return
    lobe = beam.fit.lobe
    used_deg = beam.pattern.direction_deg[beam.fit.used]
    along_deg = np.linspace(used_deg[0], used_deg[-1], 100)
    axes.plot(along_deg, lobe.level_db(along_deg) - top_db, color=INK, lw=1, label="Fit")
    axes.vlines(beam.zenith_deg.value, LOWEST_DB, 0, INK, ":", lw=0.8, label="Peak and width")
    if beam.fwhm_deg and (peak := lobe.peak) is not None:
        edges_deg = [lobe.frame.direction_deg(t) for t in lobe.edges(peak) if t is not None]
        axes.plot(edges_deg, [-HALF_PRESSURE_DB] * 2, ":|", color=INK, lw=0.8)
