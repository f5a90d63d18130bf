"""Analyses that turn measurements into results, without reading or writing files."""
