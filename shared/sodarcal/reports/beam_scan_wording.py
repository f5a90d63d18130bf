"""A beam scan's figures as text, shared by the terminal and the certificate."""

from sodarcal.contract.results import BeamScanFigures, ScannedBeam
from sodarcal.pulses import BEAMS

ANGLE, WIDTH = "Zenith angle", "Width at −6 dB"


def degrees(value: float | None, sigma: float | None = None) -> str:
    """An angle, with its σ if there is one."""
    if value is None:
        return "–"
    text = f"{value:z.2f}°".replace("-", "−")
    return text if sigma is None else f"{text} ± {max(sigma, 0.01):.2f}°"


def _column(beam: ScannedBeam) -> dict[str, str]:
    """A beam's column of the table of results, by the rows' labels."""
    width = degrees(beam.fwhm_deg, beam.fwhm_sigma_deg)
    cells = {
        ANGLE: degrees(beam.zenith_deg, beam.sigma_deg),
        WIDTH: f"{width}, extrapolated" if beam.fwhm_extrapolated else width,
    }
    if model := beam.model:
        cells["The model's steering angle"] = degrees(model.get("steer_deg"))
        cells["The model's peak"] = degrees(model.get("zenith_deg"))
        cells["The model's width"] = degrees(model.get("fwhm_deg"))
    return cells | {
        "Directions scanned": "{:z.1f}° to {:z.1f}°".format(*beam.scanned_deg).replace("-", "−"),
        "Level at the peak": "–" if beam.peak_db is None else f"{beam.peak_db:.1f} dB",
        "Pulses used": f"{beam.pulses_used:,} of {beam.pulses:,}",
        "Left out as spoilt": f"{beam.pulses_left_out.get('spoilt', 0):,}",
        "Off the main lobe": f"{beam.pulses_left_out.get('off_lobe', 0):,}",
    }


def table(figures: BeamScanFigures) -> dict[str, list[str]]:
    """The table of results: for each row's label, a cell for each beam."""
    tone = {"At the frequency": f"{figures.frequency_hz:g} Hz"} if figures.frequency_hz else {}
    columns = [_column(beam) | tone for beam in figures.beams.values()]
    labels = dict.fromkeys(label for column in columns for label in column)
    return {label: [column.get(label, "–") for column in columns] for label in labels}


def tone_table(figures: BeamScanFigures) -> list[list[str]]:
    """A heading, and a row for each tone. It is empty unless the SODAR sends several."""
    rows = [["Tone", *(f"{name.title()} {of}" for name in BEAMS for of in ("angle", "width"))]]
    for tone in figures.tones:
        columns = (_column(tone.beams[name]) if name in tone.beams else {} for name in BEAMS)
        cells = (column.get(label, "–") for column in columns for label in (ANGLE, WIDTH))
        rows.append([f"{tone.frequency_hz:g} Hz", *cells])
    return rows if len(figures.tones) > 1 else []
