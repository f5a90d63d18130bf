"""Air, sound and beam geometry: equations only, with no input or output."""

LEVEL_DEG = 1.0
"""A platform within this angle of zero is level: on a station, in a tilt log and in the analysis.

It is over three times the usual tolerance of a move, so a parked platform is always level.
"""
