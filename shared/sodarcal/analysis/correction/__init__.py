"""Corrects wind speeds by certificates and a site factor (Piper 2010, §5.2; certificates.md)."""

from sodarcal.analysis.correction.applicability import check_applicability
from sodarcal.analysis.correction.speeds import Correction, correct

__all__ = ["Correction", "check_applicability", "correct"]
