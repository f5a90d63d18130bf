"""The certificate of a beam scan."""

from pathlib import Path

from sodarcal.analysis.beam_scan import BeamScan
from sodarcal.contract.results import BeamScanFigures
from sodarcal.reports import beam_scan_figures as figures
from sodarcal.reports import beam_scan_wording, certificate
from sodarcal.reports.provenance import Provenance


def write_certificate(scan: BeamScan, provenance: Provenance, folder: Path) -> Path:
    """Write `certificate.html` and `certificate.json` in `folder`; return the path of the page."""
    model = next(iter(scan.beams.values())).model
    document = certificate.document(
        "beam-scan",
        provenance,
        result=scan.summary(),
        array=model
        and {
            "elements": len(model.positions_m),
            "diameter_m": model.diameter_m,
            "frequency_hz": model.frequency_hz,
            "sound_speed_ms": model.sound_speed_ms,
        },
    )
    return certificate.write(
        folder,
        document,
        "beam_scan.html",
        result=BeamScanFigures.model_validate(document["result"]),
        words=beam_scan_wording,
        pattern_figures={name: figures.pattern(beam) for name, beam in scan.beams.items()},
    )
