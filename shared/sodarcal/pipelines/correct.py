"""Corrects SODAR files by their certificates, and summarises what was applied."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sodarcal import atomic_write
from sodarcal.analysis import correction, quality
from sodarcal.estimate import Estimate
from sodarcal.formats.certificates import read_certificate
from sodarcal.formats.tidy import write_tidy
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.reports.provenance import is_simulator


def correct_files(
    inputs: SodarInputs,
    certificate_paths: Sequence[Path],
    site_factor: Estimate | None = None,
    fill_gaps: bool = False,
    simulated: bool = False,
    out: Path | None = None,
) -> tuple[correction.Correction, dict[str, Any]]:
    """Return the correction and its summary. With `out`, also write the data as tidy CSV."""
    certificates = [read_certificate(path) for path in certificate_paths]
    if out:
        inputs.check_outputs(out, other_inputs=[Path(one.source) for one in certificates])

    profiles = inputs.read_flagged().profiles
    simulated = simulated or is_simulator(profiles.instrument)
    warnings = correction.check_applicability(profiles, certificates, simulated=simulated)
    filled = quality.fill_gaps(profiles) if fill_gaps else profiles
    gates_filled = int((filled.flags != profiles.flags).sum())
    result = correction.correct(filled, certificates, site_factor)
    warnings += result.warnings
    if fill_gaps:
        inputs.notify("Note", [f"Gates filled by interpolation: {gates_filled:,}."])
    inputs.notify("Note", ["These data are simulated."] if simulated else [])
    inputs.notify("Warning", warnings)

    if out:
        atomic_write.write_all({out: atomic_write.text(write_tidy(result.profiles))})
    return result, {
        "instrument": profiles.instrument,
        "simulated": simulated,
        "certificates": [one.source for one in certificates],
        "periods": len(profiles),
        "gates_usable": int(filled.usable.sum()),
        "gates_filled": gates_filled,
        "factor": result.total.factor,
        "sigma_percent": result.total.sigma_percent,
        "budget": [asdict(term) for term in result.terms],
        "warnings": warnings,
        "out": out,
    }
