"""Calibrate a SODAR without a mast."""
