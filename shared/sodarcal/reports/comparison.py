"""The report of a comparison with a mast."""

from pathlib import Path

from sodarcal.analysis.comparison import Comparison
from sodarcal.reports import certificate, comparison_figures, comparison_wording
from sodarcal.reports.provenance import Provenance


def write_report(comparison: Comparison, provenance: Provenance, out: Path) -> Path:
    """The page alone if `out` names an HTML file; else the page and its JSON, in that folder."""
    return certificate.write(
        out,
        certificate.document("comparison", provenance, result=comparison.summary),
        "comparison.html",
        comparison=comparison,
        figures=comparison_figures,
        words=comparison_wording,
    )
