"""Certificates and a site factor as one correction (Piper 2010, §5.2; docs/certificate.md)."""

from sodarcal.analysis.correction.applicability import admit
from sodarcal.analysis.correction.speeds import Correction, CorrectionTerm, correct

__all__ = ["Correction", "CorrectionTerm", "admit", "correct"]
