"""Comparison of a SODAR with a mast, over the periods that both measured."""

from sodarcal.analysis.comparison.result import Comparison, ComparisonPassMarks, compare
from sodarcal.analysis.comparison.selection import PairCriteria, Reference

__all__ = ["Comparison", "ComparisonPassMarks", "PairCriteria", "Reference", "compare"]
