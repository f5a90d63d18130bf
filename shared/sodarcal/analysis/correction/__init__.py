"""Applies certificates to a SODAR's data. See `docs/certificates.md`."""

from sodarcal.analysis.correction.applicability import check_applicability
from sodarcal.analysis.correction.levelling import level
from sodarcal.analysis.correction.procedures import flag_procedures
from sodarcal.analysis.correction.speeds import Correction, correct

__all__ = ["Correction", "check_applicability", "correct", "flag_procedures", "level"]
