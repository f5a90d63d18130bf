"""Certificates and a site factor as one correction (Piper 2010, §5.2; docs/certificate.md)."""

from sodarcal.analysis.correction.admission import admit
from sodarcal.analysis.correction.speeds import Correction, Term, correct

__all__ = ["Correction", "Term", "admit", "correct"]
