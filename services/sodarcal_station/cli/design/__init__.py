"""The commands that plan a calibration, or model a SODAR's acoustics."""
