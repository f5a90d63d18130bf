"""Quality control that flags and never deletes. docs/quality.md gives each rule and its source."""

from sodarcal.analysis.quality.checks import QualityFinding, QualityResult, check
from sodarcal.analysis.quality.gaps import fill_gaps

__all__ = ["QualityFinding", "QualityResult", "check", "fill_gaps"]
