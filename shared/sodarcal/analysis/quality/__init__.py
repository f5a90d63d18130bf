"""Quality control that flags and never deletes. docs/quality.md gives each rule and its source."""

from sodarcal.analysis.quality.checks import Checked, Finding, check
from sodarcal.analysis.quality.gaps import fill_gaps

__all__ = ["Checked", "Finding", "check", "fill_gaps"]
