"""Comparison of a SODAR with a mast, over the periods that both measured."""

from sodarcal.analysis.comparison.bins import StatedUncertainty
from sodarcal.analysis.comparison.result import Comparison, ComparisonPassMarks, compare, summarise
from sodarcal.analysis.comparison.selection import PairCriteria, Reference

__all__ = [
    "Comparison",
    "ComparisonPassMarks",
    "PairCriteria",
    "Reference",
    "StatedUncertainty",
    "compare",
    "summarise",
]
