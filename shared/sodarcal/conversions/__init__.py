"""Conversions between the station's messages and settings, and the types of the analysis."""
