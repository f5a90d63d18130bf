"""A SODAR against a mast, over the periods that both measured."""

from sodarcal.analysis.comparison.result import Comparison, PassMarks, compare
from sodarcal.analysis.comparison.selection import Reference, Selection

__all__ = ["Comparison", "PassMarks", "Reference", "Selection", "compare"]
