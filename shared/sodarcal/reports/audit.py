"""The certificate of a transponder audit."""

from dataclasses import asdict
from pathlib import Path

from sodarcal.analysis.audit import AuditEvaluation
from sodarcal.contract.results import AuditFigures
from sodarcal.reports import audit_figures as figures
from sodarcal.reports import audit_wording, certificate
from sodarcal.reports.provenance import Provenance


def write_certificate(audit: AuditEvaluation, provenance: Provenance, folder: Path) -> Path:
    """Write `certificate.html` and `certificate.json` in `folder`; return the path of the page."""
    start, end = audit.readings.span
    document = certificate.document(
        "audit",
        provenance,
        result=audit.summary(),
        campaign={"start": start, "end": end, **asdict(audit.setup)},
        pass_marks=asdict(audit.marks),
    )
    return certificate.write(
        folder,
        document,
        "audit.html",
        result=AuditFigures.model_validate(document["result"]),
        words=audit_wording,
        speed_figure=figures.by_speed(audit),
        height_figure=figures.by_height(audit),
        profile_figure=figures.profiles(audit),
        noise_figure=figures.noise(audit),
    )
