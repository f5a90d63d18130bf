"""The command that guides a calibration by hand."""
